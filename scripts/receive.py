from pathlib import Path
from typing import Annotated

import typer

from derotate.scripts.options import (
    DEFAULT_DESIGN,
    AsJson,
    DesignArgument,
    ModelOption,
    ReceiverOption,
    Settings,
    SimulatorOption,
    read_design,
)
from derotate.scripts.output import print_json, tell


def run(
    symbols_file: Annotated[
        Path,
        typer.Option("--input", help="A .npz or .mat file with samples, channel, pilots and perhaps qam."),
    ],
    out: Annotated[Path, typer.Option("--out", help="The .npy file for the equalised symbols.")],
    source: DesignArgument = DEFAULT_DESIGN,
    receiver: ReceiverOption = None,
    model: ModelOption = "golden",
    simulator: SimulatorOption = "verilator",
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Run your own OFDM symbols through a receiver."""
    from derotate.common.files import refuse_overwrite
    from derotate.studies.receive import receive_file

    design = read_design(source, settings, receiver)
    refuse_overwrite(out, Path(source))
    reception = receive_file(design, symbols_file, out, model, simulator)
    count = len(reception.symbols)
    overflows = 0 if reception.overflow is None else int(reception.overflow.sum())
    if overflows:
        tell(
            f"{overflows} of {count} symbols overflowed a fixed-point format. "
            "Scale samples and channel together to about unit power, or widen the formats."
        )
    evm_db = reception.pilot_evm_db
    if as_json:
        fit = {"pilot_evm_db": evm_db, "misfit": reception.misfit}
        print_json({"symbols": count, "overflows": overflows, "out": out, **fit})
        return
    print(f"{out}: {count} equalised symbols from receiver {design.receiver}, model {model}.")
    if evm_db is None:
        lack = "no symbol has two pilots with a channel" if design.channel.known else "the channel is unknown"
        print(f"Pilots: nothing to fit, since {lack}.")
    else:
        print(f"Pilots: EVM {evm_db:+.1f} dB at the input{'; they do not fit' * bool(reception.misfit)}.")

from pathlib import Path
from typing import Annotated

import typer

from derotate.scripts.options import (
    DEFAULT_DESIGN,
    AsJson,
    DesignArgument,
    Force,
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
        typer.Option(
            "--input", help="A recording, or a .npz or .mat file with waveform, samples, grid or equalised."
        ),
    ],
    out: Annotated[
        Path | None, typer.Option("--out", help="The .npy file for the equalised symbols.")
    ] = None,
    soft_bits: Annotated[
        Path | None, typer.Option("--soft-bits", help="The .npy file for the soft bits; positive means 0.")
    ] = None,
    file_format: Annotated[
        str | None, typer.Option("--format", help="A recording's, as for decode; else by name.")
    ] = None,
    sample_rate_hz: Annotated[
        float | None, typer.Option("--sample-rate", metavar="HZ", help="Else the file's own, or the link's.")
    ] = None,
    start: Annotated[
        int,
        typer.Option("--start", metavar="SAMPLE", help="Where the waveform's first slot or frame begins."),
    ] = 0,
    source: DesignArgument = DEFAULT_DESIGN,
    receiver: ReceiverOption = None,
    model: ModelOption = "golden",
    simulator: SimulatorOption = "verilator",
    settings: Settings = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Run your own waveform, OFDM symbols or resource grid through a receiver."""
    from derotate.common.errors import InputError
    from derotate.common.outputs import output_files
    from derotate.studies.receive import receive_parts

    if not (out or soft_bits):
        raise InputError("give --out for the equalised symbols, or --soft-bits, or both.")
    design = read_design(source, settings, receiver)
    count = overflows = measured = 0
    noise_sum = 0.0
    with output_files([out, soft_bits], [source, symbols_file], force):
        for reception in receive_parts(
            design,
            symbols_file,
            out,
            model,
            simulator,
            soft_bits=soft_bits,
            file_format=file_format,
            sample_rate_hz=sample_rate_hz,
            start=start,
        ):
            count += len(reception.symbols)
            overflows += 0 if reception.overflow is None else int(reception.overflow.sum())
            if reception.noise_variance is not None:  # It is zero for a symbol with no pass.
                noise_sum += float(reception.noise_variance.sum())
                measured += int((reception.noise_variance > 0).sum())
    noise = None if reception.noise_variance is None else noise_sum / max(measured, 1)
    if overflows:
        tell(
            f"{overflows} of {count} symbols overflowed a fixed-point format. "
            "Scale samples and channel together to about unit power, or widen the formats."
        )
    evm_db = reception.pilot_evm_db
    if as_json:
        fit = {"pilot_evm_db": evm_db, "misfit": reception.misfit, "noise_variance": noise}
        print_json({"symbols": count, "overflows": overflows, "out": out, "soft_bits": soft_bits, **fit})
        return
    for file, content in (
        (out, f"{count} equalised symbols"),
        (soft_bits, f"the soft bits of {count} symbols"),
    ):
        if file:
            print(f"{file}: {content} from receiver {design.receiver}, model {model}.")
    if noise is not None:
        print(f"Noise: a mean variance of {noise:.3g} where |H| = 1, as the last pass measured it.")
    if evm_db is None:
        print("Pilots: nothing to fit, since the channel is unknown or no symbol has two of them.")
    else:
        print(f"Pilots: EVM {evm_db:+.1f} dB at the input{'; they do not fit' * bool(reception.misfit)}.")

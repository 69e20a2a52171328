"""A user's own symbols or waveform through any receiver in any model."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError
from derotate.common.files import array_output, refuse_overwrite
from derotate.design.schema import Design
from derotate.golden.blocks.demapper import ordered_soft_bits
from derotate.link.batch import Reception
from derotate.studies.models import check_model, make_receiver
from derotate.studies.receive.findings import Findings
from derotate.studies.receive.inputs import open_input

__all__ = ["receive_file", "receive_parts"]


@dataclass(frozen=True, kw_only=True)
class FileReception(Reception):
    """A receiver's result for a user's file, with how well the file's arrays agree."""

    pilot_evm_db: float | None
    """The input's error on pilots and training, after each symbol's common phase, over their power. None
    where there is nothing to fit: the channel is unknown, or no symbol has two known values."""
    misfit: str | None
    """The likely cause, if the arrays or the references do not belong together."""


def receive_file(
    design: Design, source: Path, out: Path, model: str = "golden", simulator: str = "verilator"
) -> FileReception:
    """Receive a file, save the equalised symbols and return the whole result. Warns if pilots do not fit.

    Args:
        design: The link and the receiver.
        source: A .npz or .mat file of M symbols, as `read_symbols` takes it, or a waveform of them,
            or their `grid`, or `equalised` and `weights`.
        out: The .npy file to write: (M, N) complex doubles in FFT order, at unit constellation energy.
        model: `golden`, `fixed` or `rtl`.
        simulator: `verilator` or `icarus`, for `rtl`.

    Raises:
        InputError: A file cannot be read or written, or the model cannot run the design.
    """
    parts = list(receive_parts(design, source, out, model, simulator))
    if len(parts) == 1:
        return parts[0]
    whole = Reception.joined(
        [Reception(*(vars(p)[name] for name in Reception.__match_args__)) for p in parts]
    )
    return FileReception(**vars(whole), pilot_evm_db=parts[0].pilot_evm_db, misfit=parts[-1].misfit)


def receive_parts(
    design: Design,
    source: Path,
    out: Path | None = None,
    model: str = "golden",
    simulator: str = "verilator",
    *,
    soft_bits: Path | None = None,
    file_format: str | None = None,
    sample_rate_hz: float | None = None,
    start: int = 0,
) -> Iterator[FileReception]:
    """Do as `receive_file`, but yield a waveform's result in parts, so that memory stays flat.

    `design`, `source`, `out`, `model` and `simulator` are those of `receive_file`. The files appear once the
    last part has been taken.

    Args:
        soft_bits: A .npy file to write: one vector of single floats, log P(0)/P(1) for each bit of the data
            elements, in the standard's order before descrambling.
        file_format: A recording's, as `--format`.
        sample_rate_hz: The waveform's, in place of the file's own or the link's.
        start: The waveform's sample at which the first frame begins, at the file's own rate. With one, any
            samples after the last whole frame are left out.
    """
    outputs = [path for path in (out, soft_bits) if path]
    for path in outputs:
        refuse_overwrite(path, source, *design.files)
        if path.suffix.lower() != ".npy":
            raise InputError(f"{path}: the result is written as a NumPy array, so the name must end in .npy.")
    if out and soft_bits and out.resolve() == soft_bits.resolve():
        raise InputError(f"{out}: is named for both the symbols and the soft bits. Give each its own file.")
    check_model(design, model)
    given = open_input(source, design, file_format, sample_rate_hz, start)
    for path in outputs:
        refuse_overwrite(path, *(given.recording.files if given.recording else ()))
    link, receiver = design.link, make_receiver(given.design, model, simulator)
    # The bit-true model gives the RTL's bits, without a simulation for each trial.
    findings = Findings(
        source, given.design, make_receiver(given.design, "fixed") if model == "rtl" else receiver
    )
    # Opened first, so that a path that cannot be written is found before a long simulation.
    with ExitStack() as stack:
        add_symbols = out and stack.enter_context(
            array_output(out, np.complex128, link.fft_size, *link.layer_axis)
        )
        add_soft_bits = soft_bits and stack.enter_context(array_output(soft_bits, np.float32))
        for batch in given.batches(findings, receiver):
            reception = receiver(batch)
            if add_symbols:
                add_symbols(reception.symbols)
            if add_soft_bits:
                add_soft_bits(ordered_soft_bits(link, batch, reception))
            yield FileReception(**vars(reception), pilot_evm_db=findings.pilot_evm_db, misfit=findings.misfit)

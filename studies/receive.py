"""A user's own symbols through any receiver in any model."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError
from derotate.common.files import atomic_output, refuse_overwrite
from derotate.design.schema import Design
from derotate.golden.recordings import read_symbols
from derotate.link.batch import Reception
from derotate.link.pilot_fit import misfit, pilot_evm_db
from derotate.studies.models import check_model, make_receiver

__all__ = ["receive_file"]

# Soft decisions take a weak channel for a noisy one, in every model.
_QUIETEST_POWER = 0.1


@dataclass(frozen=True, kw_only=True)
class FileReception(Reception):
    """A receiver's result for a user's file, with how well the file's arrays agree."""

    pilot_evm_db: float | None
    """The input's error on pilots and training, after each symbol's common phase, over their power. None
    where there is nothing to fit: the channel is unknown, or no symbol has two known values."""
    misfit: str | None
    """The likely cause, if the arrays do not belong together."""


def receive_file(
    design: Design, source: Path, out: Path, model: str = "golden", simulator: str = "verilator"
) -> FileReception:
    """Receive the symbols in a file, and save the equalised ones. Warns if the pilots do not fit.

    Args:
        design: The link and the receiver.
        source: A .npz or .mat file of M symbols, as `read_symbols` takes it.
        out: The .npy file to write: (M, N) complex doubles in FFT order, at unit constellation energy.
        model: `golden`, `fixed` or `rtl`.
        simulator: `verilator` or `icarus`, for `rtl`.

    Raises:
        InputError: A file cannot be read or written, or the model cannot run the design.
    """
    refuse_overwrite(out, source, *design.files)
    if out.suffix.lower() != ".npy":
        raise InputError(f"{out}: the symbols are written as a NumPy array, so the name must end in .npy.")
    check_model(design, model)
    batch = read_symbols(source, design.link)
    evm_db = pilot_evm_db(batch) if design.channel.known else None
    if cause := misfit(design.link, batch, evm_db):
        finding = "" if evm_db is None else f"the pilots do not fit (EVM {evm_db:+.1f} dB). Likely cause: "
        warnings.warn(f"{source}: {finding}{cause}.", stacklevel=2)
    level = float(np.mean(np.abs(batch.samples) ** 2))
    if 0 < level < _QUIETEST_POWER:
        warnings.warn(
            f"the samples' power is {level:.2g}, and the receivers are designed for about 1. "
            "Scale samples and channel together.",
            stacklevel=2,
        )
    receiver = make_receiver(design, model, simulator)
    # Opened first, so that a path that cannot be written is found before a long simulation.
    with atomic_output(out) as handle:
        reception = receiver(batch)
        np.save(handle, reception.symbols.astype(complex, copy=False), allow_pickle=False)
    return FileReception(**vars(reception), pilot_evm_db=evm_db, misfit=cause)

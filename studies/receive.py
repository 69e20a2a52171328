"""A user's own symbols through any receiver in any model."""

import warnings
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError
from derotate.common.files import atomic_output, refuse_overwrite
from derotate.design.schema import Design
from derotate.golden.recordings import read_symbols
from derotate.link.batch import Reception
from derotate.studies.models import check_model, make_receiver

__all__ = ["receive_file"]

# Soft decisions take a weak channel for a noisy one, in every model.
_QUIETEST_POWER = 0.1


def receive_file(
    design: Design, source: Path, out: Path, model: str = "golden", simulator: str = "verilator"
) -> Reception:
    """Receive the symbols in a .npz or .mat file, and save the equalised ones, (M, N), as a .npy file."""
    refuse_overwrite(out, source, *design.files)
    if out.suffix.lower() != ".npy":
        raise InputError(f"{out}: the symbols are written as a NumPy array, so the name must end in .npy.")
    check_model(design, model)
    batch = read_symbols(source, design.link)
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
    return reception

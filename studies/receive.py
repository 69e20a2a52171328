"""A user's own symbols through any receiver in any model."""

from pathlib import Path

import numpy as np

from derotate.golden.design.schema import Design
from derotate.golden.files import atomic_output, refuse_overwrite
from derotate.golden.interface import Reception
from derotate.golden.recordings import read_symbols
from derotate.studies.models import make_receiver


def receive_file(
    design: Design, source: Path, out: Path, model: str = "golden", simulator: str = "verilator"
) -> Reception:
    """Receive the symbols in a .npz or .mat file, and save the equalised ones, (M, N), as a .npy file."""
    refuse_overwrite(out, source)
    batch = read_symbols(source, design.link)
    receiver = make_receiver(design, model, simulator)
    # Opened first, so that a path that cannot be written is found before a long simulation.
    with atomic_output(out) as handle:
        reception = receiver(batch)
        np.save(handle, reception.symbols.astype(complex, copy=False), allow_pickle=False)
    return reception

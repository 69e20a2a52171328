"""A user's own OFDM symbols, from a NumPy .npz or a MATLAB file."""

import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.lib import format as npy_format

from derotate.common.errors import InputError
from derotate.common.files import open_input
from derotate.common.readers.recordings.binary import read_npy_header
from derotate.common.readers.recordings.matlab import check_size, read_variables, variable_shapes
from derotate.common.readers.recordings.recording import parsing
from derotate.link.batch import Batch, make_batch
from derotate.link.keys import Link
from derotate.link.waveform import flat_channel

_NAMES = ("samples", "channel", "pilots", "qam", "training")


def holds_symbols(path: Path) -> bool:
    """Tell a file for `read_symbols` from a recording. A MATLAB file may be either."""
    if path.suffix.lower() != ".mat":
        return path.suffix.lower() == ".npz"
    return any(
        name.lower() in ("channel", "pilots") and max(shape) > 1
        for name, shape in variable_shapes(path).items()
    )


def kind_of(path: Path) -> Literal["symbols", "npz", "mat", "recording"]:
    """Tell what a file holds: `symbols`, a `waveform` among the arrays of a .npz or .mat file, or samples."""
    suffix = path.suffix.lower()
    if suffix == ".mat":
        shapes = variable_shapes(path)
        if "waveform" in shapes and "samples" not in shapes:
            return "mat"
        return "symbols" if min(shapes.get("samples", (0,))) > 2 or holds_symbols(path) else "recording"
    names = array_names(path)
    if "waveform" in names and "samples" not in names:
        return "npz"
    return "symbols" if suffix == ".npz" or "samples" in names else "recording"


def array_names(path: Path) -> list[str]:
    """Return the names of a .npz or MATLAB file's arrays, and none for any other file."""
    if path.suffix.lower() == ".mat":
        return list(variable_shapes(path))
    if not path.is_file() or path.suffix.lower() == ".zip":
        return []
    with open_input(path) as handle, parsing(path, "a NumPy .npz file"):
        members = zipfile.ZipFile(handle).namelist() if zipfile.is_zipfile(handle) else []
    return [name.removesuffix(".npy") for name in members if name.endswith(".npy")]


def named_arrays(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    """Return some of the arrays that `array_names` lists, as they are stored."""
    if path.suffix.lower() == ".mat":
        return read_variables(path, lambda _: names)
    with open_input(path) as handle, parsing(path, "a NumPy .npz file"), zipfile.ZipFile(handle) as archive:
        return _read_npz(path, archive, names)


def read_symbols(path: Path, link: Link) -> Batch:
    """Return the M symbols in a NumPy .npz or MATLAB .mat file.

    Args:
        path: Holds the arrays of `make_batch` by name: `samples` (M, N), `channel` (M, N) or (N,), `pilots`
            (M, P) or (P,) unless there are none or a standard fixes them, and perhaps `qam` and `training`.
        link: Gives N, P and where the pilots lie.

    Raises:
        InputError: The file is damaged, or an array is missing or has the wrong shape.
    """
    needed = _NAMES[:3] if len(link.pilot_bins) and not link.standard else _NAMES[:2]
    return checked_batch(path, link, read_arrays(path, link, needed))


def read_arrays(path: Path, link: Link, needed: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the arrays of `make_batch` that a file holds, and refuse one that lacks any of `needed`."""

    def choose(present: Iterable[str]) -> list[str]:
        names = list(present)
        if missing := [name for name in needed if name not in names]:
            raise InputError(
                f"{path}: has no numeric array named {missing[0]}. It needs {', '.join(needed)}, "
                f"and holds: {', '.join(names) or 'none'}."
                + " A whole waveform, with its prefixes, is named waveform, and an FFT's output grid."
                * (missing[0] == "samples")
            )
        for name in names:
            if name not in _NAMES and name.lower() in _NAMES and name.lower() not in names:
                raise InputError(f"{path}: has an array named {name}. Name it {name.lower()}, in lower case.")
        return [name for name in _NAMES if name in names]

    if path.suffix.lower() == ".mat":
        arrays = {name: _as_row(array) for name, array in read_variables(path, choose).items()}
        if len(link.pilot_bins) == 1 and np.ndim(arrays.get("pilots", 0)) == 1:
            arrays["pilots"] = arrays["pilots"][:, None]
    else:
        with open_input(path) as handle, parsing(path, "a NumPy .npz file"):
            if not zipfile.is_zipfile(handle):
                raise InputError(
                    f"{path}: is not a NumPy .npz file. Save {', '.join(needed)} by name with numpy.savez, "
                    "or in a MATLAB file that ends in .mat."
                )
            with zipfile.ZipFile(handle) as archive:
                names = choose(name.removesuffix(".npy") for name in archive.namelist())
                arrays = _read_npz(path, archive, names)
    if not len(link.pilot_bins) and not np.size(arrays.get("pilots", ())):
        arrays.pop("pilots", None)
    return arrays


def checked_batch(path: Path, link: Link, arrays: dict[str, np.ndarray], first_frame: int = 0) -> Batch:
    """Return `make_batch` of a file's arrays, with a flat channel if they have none."""
    arrays = {"channel": flat_channel(link)} | arrays
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            batch = make_batch(link, **arrays, first_frame=first_frame)
    except InputError as error:
        shape = arrays["samples"].shape
        in_columns = len(shape) == 2 and shape[0] == link.fft_size != shape[1]
        raise InputError(
            f"{path}: {error}{' If each column is a symbol, transpose it.' * in_columns}"
        ) from None
    if not len(batch):
        raise InputError(f"{path}: samples holds no symbols; at least one is needed.")
    return batch


def _as_row(array: np.ndarray) -> np.ndarray:
    """MATLAB has no vectors, only matrices of one row or one column."""
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _read_npz(path: Path, archive: zipfile.ZipFile, names: list[str]) -> dict[str, np.ndarray]:
    shapes, arrays = [], {}
    for name in names:
        with archive.open(f"{name}.npy") as member:
            shapes.append(read_npy_header(member, f"{path}: {name}")[0])
    check_size(path, shapes)
    for name in names:
        with archive.open(f"{name}.npy") as member:
            arrays[name] = npy_format.read_array(member, allow_pickle=False)
    return arrays

"""MATLAB files, up to version 7."""

import json
import math
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError
from derotate.common.files import open_input
from derotate.common.readers.recordings.binary import check_iq_shape, to_complex, with_signs, zero_of
from derotate.common.readers.recordings.rates import (
    RATE_NAME,
    TIME_NAME,
    one_rate,
    rate_of_times,
    stated_rate,
)
from derotate.common.readers.recordings.recording import BLOCK_SAMPLES, Blocks, Recording, parsing

MAX_VALUES = 1 << 26
"""In the arrays of a file that is read whole: 1 GiB as complex doubles."""

_NUMERIC = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_SAMPLE_NAMES = ("samples", "iq")
# SciPy's reader crashes the interpreter on some damaged files, so it runs in a process of its own.
_LOADER = """
import json, sys, numpy, scipy.io
names = json.loads(sys.argv[1])
variables = scipy.io.loadmat(sys.stdin.buffer, variable_names=names)
for name in names:
    numpy.save(sys.stdout.buffer, variables[name], allow_pickle=False)
"""


def check_size(path: Path, shapes: list[tuple[int, ...]]) -> None:
    """Refuse arrays that are too large to hold, before they are read."""
    if (count := sum(abs(math.prod(shape)) for shape in shapes)) > MAX_VALUES:
        raise InputError(
            f"{path}: holds {count:,} values, and the limit for this kind of file is {MAX_VALUES:,}. "
            "Split it; a recording may also be saved as raw cf32 or .npy, which have no limit."
        )


def variable_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Return the names and shapes of a file's numeric arrays, without reading them."""
    from scipy.io import matlab

    with open_input(path) as handle, parsing(path, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("error")
        if matlab.matfile_version(handle)[0] == 2:
            raise InputError(f"{path}: is a MATLAB 7.3 (HDF5) file. Save it again with save(..., '-v7').")
        return {
            name: tuple(map(int, shape)) for name, shape, kind in matlab.whosmat(handle) if kind in _NUMERIC
        }


def read_variables(
    path: Path, choose: Callable[[dict[str, tuple[int, ...]]], list[str]]
) -> dict[str, np.ndarray]:
    """Return the numeric arrays that `choose` picks by their names and shapes."""
    names = choose(shapes := variable_shapes(path))
    check_size(path, [shapes[name] for name in names])
    with open_input(path) as handle, tempfile.TemporaryFile() as arrays:
        command = [sys.executable, "-P", "-W", "ignore", "-c", _LOADER, json.dumps(names)]
        if subprocess.run(command, stdin=handle, stdout=arrays, stderr=subprocess.DEVNULL).returncode:
            raise InputError(f"{path}: is a damaged or incomplete MATLAB file. Copy or save it again.")
        arrays.seek(0)
        return {name: np.load(arrays, allow_pickle=False) for name in names}


def open_matlab(path: Path) -> Recording:
    """Open the file's one array, or the one named `samples`, `iq` or `waveform`. Others may give the rate."""

    def choose(shapes: dict[str, tuple[int, ...]]) -> list[str]:
        arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1]
        times = list(filter(TIME_NAME.fullmatch, arrays))
        chosen = [name for name in arrays if name.lower() in _SAMPLE_NAMES]
        chosen = chosen or [name for name in arrays if name.lower() == "waveform"]
        chosen = chosen or [name for name in arrays if name not in times] or arrays
        if len(chosen) != 1:
            raise InputError(
                f"{path}: holds {len(arrays)} numeric arrays ({', '.join(arrays) or 'outside structs'}). "
                "Save the recording as a complex vector named samples."
            )
        rates = [name for name in shapes if RATE_NAME.fullmatch(name) and math.prod(shapes[name]) == 1]
        return chosen + rates + times

    (name, array), *others = read_variables(path, choose).items()
    antennas = check_iq_shape(f"{path}: {name}", array.shape, array.dtype)
    if np.iscomplexobj(array):
        streams = list((array.T if array.shape[1] == antennas else array).reshape(antennas, -1))
    else:
        streams = [array if array.shape[1] == 2 else array.T]

    def read(rows: np.ndarray) -> Blocks:
        for first in range(0, len(rows), BLOCK_SAMPLES):
            part = rows[first : first + BLOCK_SAMPLES]
            pairs = np.column_stack([part.real, part.imag]) if part.ndim == 1 else part
            yield to_complex(pairs), (first + len(part)) / len(rows)

    rates_hz = (
        rate_of_times(key, value.real.ravel())
        if value.size > 1
        else stated_rate(f"{key} {value.real.item():.17g}")
        for key, value in others
        if value.size in (1, len(streams[0]))
    )
    if antennas > 1:
        channels = tuple(partial(read, rows) for rows in streams)
        return Recording((path,), channels[0], one_rate(path, rates_hz), channels=channels)
    zero = zero_of(array.dtype)
    return Recording((path,), lambda: with_signs(read(streams[0]), zero), one_rate(path, rates_hz))

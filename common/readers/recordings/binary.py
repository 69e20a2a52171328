"""Raw I/Q files, and NumPy's, which are raw after a header."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy_format

from derotate.common.arrays import ComplexArray
from derotate.common.errors import InputError
from derotate.common.files import open_input
from derotate.common.readers.recordings.recording import BLOCK_SAMPLES, Blocks, Recording, parsing

_MOST_ANTENNAS = 8


def open_raw(path: Path, component: np.dtype[Any]) -> Recording:
    """Open a file of I then Q, each a `component`. Part of a sample at the end is dropped."""

    def read() -> Blocks:
        with open_input(path) as handle:
            yield from interleaved_blocks(handle, component, path.stat().st_size if path.is_file() else None)

    return Recording((path,), read)


def interleaved_blocks(
    handle: IO[bytes], component: np.dtype[Any], size_bytes: int | None, channels: int = 1, channel: int = 0
) -> Blocks:
    """Yield one channel from the next `size_bytes` of a file, or from all that a pipe gives."""
    stride = 2 * component.itemsize * channels
    at_once, done = max(BLOCK_SAMPLES // channels, 1) * stride, 0
    while content := handle.read(at_once if size_bytes is None else min(at_once, size_bytes - done)):
        done += len(content)
        values = np.frombuffer(content, component, len(content) // stride * 2 * channels)
        yield (
            to_complex(values.reshape(-1, channels, 2)[:, channel]),
            done / size_bytes if size_bytes else 0.0,
        )


def to_complex(pairs: np.ndarray) -> ComplexArray:
    """Return rows of (I, Q) as complex samples. Unsigned integers have their zero in mid-range."""
    # A signalling NaN warns when it is widened; it is reported later, with its position.
    with np.errstate(invalid="ignore", over="ignore"):
        values = pairs.astype(float, order="C")
    if pairs.dtype.kind == "u":
        values -= zero_of(pairs.dtype)
    return values.view(complex)[:, 0]


def zero_of(component: np.dtype[Any]) -> float:
    """Return the stored value that `to_complex` takes for zero."""
    return np.iinfo(component).max / 2 if component.kind == "u" else 0.0


def with_signs(blocks: Blocks, zero: float = 0.0) -> Blocks:
    """Give two's complement words that were stored as unsigned their signs back, at any width from 8 bits.

    They crowd both ends of their range, where offset binary crowds the middle. `zero` has been subtracted.
    """
    span = 0
    for block, fraction in blocks:
        values = block.view(float)
        if span or (len(values) and values.min() >= -zero and 128 <= values.max() + zero < 2.0**64):
            words = values + zero
            trial = span or 1 << int(words.max()).bit_length()
            signed = np.where(words >= trial / 2, words - float(trial), words)
            if span or ((words % 1 == 0).all() and 2 * signed.var() < words.var()):
                span, block = trial, signed.view(complex)
        yield block, fraction


def read_npy_header(handle: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Return the shape, Fortran order and type of an array of numbers, without reading the array."""
    old = npy_format.read_magic(handle) == (1, 0)
    shape, fortran, dtype = (npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0)(
        handle
    )
    if dtype.kind not in "iufc":
        found = "Python objects, which are never unpickled" if dtype.hasobject else f"values of type {dtype}"
        raise InputError(f"{name} holds {found}; save a plain array of numbers.")
    return shape, fortran, dtype


def open_npy(path: Path) -> Recording:
    """Open a complex vector or one for each antenna, or real I and Q as two columns or two rows."""
    return _open_array(path, f"{path}:", partial(open_input, path), path.stat().st_size)


def open_npz(path: Path) -> Recording:
    """Open the array named `waveform` in an archive, as `open_npy` would."""

    @contextmanager
    def member() -> Iterator[IO[bytes]]:
        with open_input(path) as handle, parsing(path, "a NumPy .npz file"), ZipFile(handle) as archive:
            if "waveform.npy" not in archive.namelist():
                names = ", ".join(name.removesuffix(".npy") for name in archive.namelist())
                raise InputError(f"{path}: has no array named waveform. It holds: {names or 'none'}.")
            with archive.open("waveform.npy") as array:
                yield array

    with member(), ZipFile(path) as archive:
        stored_bytes = archive.getinfo("waveform.npy").file_size
    return _open_array(path, f"{path}: waveform", member, stored_bytes)


def _open_array(
    path: Path, name: str, opened: Callable[[], AbstractContextManager[IO[bytes]]], stored_bytes: int
) -> Recording:
    with opened() as handle, parsing(path, "a NumPy .npy file"):
        shape, fortran, dtype = read_npy_header(handle, name)
        offset = handle.tell()
    size_bytes = math.prod(shape) * dtype.itemsize
    antennas = check_iq_shape(name, shape, dtype)
    if not 0 <= size_bytes <= stored_bytes - offset:
        raise InputError(f"{name} is shorter than its shape {shape} needs. Copy or save it again.")
    component = np.empty(0, dtype).real.dtype

    def read() -> Blocks:
        with opened() as handle:
            handle.seek(offset)
            if dtype.kind == "c" or (shape[1] == 2) != fortran:
                yield from interleaved_blocks(handle, component, size_bytes)
            else:
                yield from _planar_blocks(handle, component, math.prod(shape) // 2)

    def read_antenna(antenna: int) -> Blocks:
        with opened() as handle:
            if (shape[1] == antennas) != fortran:
                handle.seek(offset)
                yield from interleaved_blocks(handle, component, size_bytes, antennas, antenna)
            else:
                handle.seek(offset + antenna * size_bytes // antennas)
                yield from interleaved_blocks(handle, component, size_bytes // antennas)

    if antennas > 1:
        channels = tuple(partial(read_antenna, antenna) for antenna in range(antennas))
        return Recording((path,), channels[0], channels=channels)
    return Recording((path,), lambda: with_signs(read(), zero_of(component)))


def check_iq_shape(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    """Return the antennas in an array of I/Q samples, and refuse any other array."""
    if dtype.kind == "c" and len(shape) == 2 and 1 < min(shape) <= _MOST_ANTENNAS < max(shape):
        return min(shape)
    if not (sum(size != 1 for size in shape) <= 1 if dtype.kind == "c" else len(shape) == 2 and 2 in shape):
        raise InputError(
            f"{name} holds {dtype} values of shape {shape}; a recording is a complex vector, "
            "or one for each antenna, or real with I and Q as two columns."
        )
    return 1


def _planar_blocks(handle: IO[bytes], component: np.dtype[Any], count: int) -> Blocks:
    """Yield samples from all of I followed by all of Q."""
    offset = handle.tell()
    for first in range(0, count, BLOCK_SAMPLES):
        size, parts = min(BLOCK_SAMPLES, count - first), []
        for plane in (0, count):
            handle.seek(offset + (plane + first) * component.itemsize)
            parts.append(np.frombuffer(handle.read(size * component.itemsize), component))
        yield to_complex(np.column_stack(parts)), (first + size) / count

"""A user's resource elements, after their FFT (`grid`) or their equaliser (`equalised`, `weights`)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.link.grid import ascending_bins
from derotate.link.keys import Link
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.nr.slot import BLOCK_SUBCARRIERS
from derotate.link.symbol_files import array_names, named_arrays

_KINDS = ("grid", "equalised", "equalized")
# Which axes are symbols, subcarriers and streams: ours, MATLAB's, and each with the streams first.
_AXES = ((0, 1, 2), (1, 0, 2), (1, 2, 0), (2, 1, 0))
_LARGEST = 1e30


@dataclass(frozen=True)
class Elements:
    """M symbols of whole frames with K subcarriers. A stream is an antenna or, if equalised, a layer."""

    values: ComplexArray
    """(M, K, streams)."""
    weights: FloatArray | None
    """(M, K, streams), if the values are equalised."""
    bins: IntArray
    """(K,): each subcarrier's FFT bin."""

    @property
    def name(self) -> str:
        return "grid" if self.weights is None else "equalised"

    def in_fft_order(self, link: Link, array: np.ndarray) -> np.ndarray:
        """Return rows of `values` or `weights` as (rows, N, streams), with zeros outside the carrier."""
        result = np.zeros((len(array), link.fft_size, array.shape[2]), array.dtype)
        result[:, self.bins] = array
        return result


def holds_elements(path: Path) -> bool:
    """Whether a file has resource elements, and neither a waveform nor symbols in the time domain."""
    names = {name.lower() for name in array_names(path)}
    return not names.isdisjoint(_KINDS) and names.isdisjoint(("waveform", "samples"))


def read_elements(path: Path, link: Link, wants_equalised: bool) -> Elements:
    """Return a file's `grid`, or its `equalised` and `weights`. Of both, the one that the design wants.

    Raises:
        InputError: An array has the wrong shape, or values that are not allowed.
    """
    present = {name.lower(): name for name in array_names(path)}
    name = next(kind for kind in (_KINDS[::-1] if wants_equalised else _KINDS) if kind in present)
    wanted = [present[each] for each in (name, "weights")[: 1 + (name != "grid")] if each in present]
    values, *weights = (_numbers(path, *item) for item in named_arrays(path, wanted).items())
    streams, key = (link.antennas, "link.antennas") if name == "grid" else (link.layers, "nr.layers")
    layouts, shape = _layouts(link), values.shape
    values = values[..., None] if values.ndim == 2 else values

    def fits(axes: tuple[int, ...]) -> bool:
        symbols, subcarriers, count = (values.shape[axis] for axis in axes)
        return bool(
            symbols and not symbols % link.frame_length and subcarriers in layouts and count == streams
        )

    if values.ndim != 3 or not (axes := next(filter(fits, _AXES), None)):
        raise InputError(f"{path}: {name} has shape {shape}. {_right_shape(link, name, shape, streams, key)}")
    if not np.iscomplexobj(values) and link.qam > 2:
        raise InputError(f"{path}: {name} is real. Save it as complex numbers.")
    ordered = values.transpose(axes).astype(complex)
    if name == "grid":
        return Elements(ordered, None, layouts[ordered.shape[1]])
    given = _checked_weights(path, weights[0], shape) if weights else np.ones(shape)
    return Elements(ordered, given.reshape(values.shape).transpose(axes), layouts[ordered.shape[1]])


def _layouts(link: Link) -> dict[int, IntArray]:
    """Return the bins, lowest frequency first, for each count of subcarriers. The carrier's is first."""
    size, active = link.fft_size, ascending_bins(link.active_mask)
    whole = np.fft.fftshift(np.arange(size))
    if isinstance(nr := link.standard, Nr):
        carrier = whole[nr.sequence_origin :][: nr.grid_blocks * BLOCK_SUBCARRIERS]
        return {len(bins): bins for bins in (carrier, whole)}
    span = whole[(active[0] + size // 2) % size : (active[-1] + size // 2) % size + 1]
    return {len(bins): bins for bins in (span, active, whole)}


def _right_shape(link: Link, name: str, shape: tuple[int, ...], streams: int, key: str) -> str:
    carrier, *others = _layouts(link)
    unit = link.standard.frame_name if link.standard else "frame"
    text = (
        f"It must be (symbols, {carrier}{f', {streams}' * (streams > 1)}), or have its subcarriers first as "
        f"in MATLAB: whole {unit}s of {link.frame_length} symbols, with the carrier's {carrier} subcarriers"
        + f" (or {' or '.join(map(str, others))})"
        * bool(others)
    )
    if len(shape) in (2, 3) and (found := min(shape) if len(shape) == 3 else 1) != streams and found <= 4:
        stream = "antenna" if name == "grid" else "layer"
        text += f". It has {found} {stream}{'s' * (found > 1)}, and {key} is {streams}"
    elif isinstance(nr := link.standard, Nr) and carrier not in shape:
        text += f". The carrier is nr.grid_blocks = {nr.grid_blocks} blocks, whatever the allocation"
    return f"{text}."


def _numbers(path: Path, name: str, array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "iufc":
        raise InputError(f"{path}: {name} holds values of type {array.dtype}; numbers are needed.")
    if len(bad := np.argwhere(~(np.abs(array) <= np.float64(_LARGEST)))):
        raise InputError(
            f"{path}: {name} holds a value that is NaN, infinite or beyond {_LARGEST:g}, first at "
            f"{tuple(bad[0].tolist())}, counted from 0. Give unused elements the value 0."
        )
    return array


def _checked_weights(path: Path, weights: np.ndarray, shape: tuple[int, ...]) -> FloatArray:
    if weights.squeeze().shape != tuple(size for size in shape if size != 1):
        raise InputError(
            f"{path}: weights has shape {weights.shape}, and must have that of equalised, {shape}."
        )
    if np.any(weights.imag) or np.any(weights.real < 0) or not weights.any():
        found = "complex" if np.any(weights.imag) else "negative" if weights.any() else "all zero"
        raise InputError(
            f"{path}: weights are {found}. They must be in proportion to each element's SNR, as |H|² is, and "
            "not in dB. Leave them out if they are equal."
        )
    return weights.real.astype(float).reshape(shape)

"""Gray-coded BPSK and square QAM at unit mean energy, labelled as in IEEE 802.11.

A label holds the in-phase bits above the quadrature bits, most significant first.
"""

from functools import cache, reduce
from itertools import compress

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray

# Each value has its distance from up to 64 levels, so a long frame is demapped in parts.
_DEMAPPED_AT_ONCE = 1 << 14


@cache
def axis_levels(order: int) -> FloatArray:
    """Return the ascending amplitudes on one axis. BPSK has them on the real axis only.

    >>> axis_levels(16).round(3)
    array([-0.949, -0.316,  0.316,  0.949])
    """
    if order == 2:
        return np.array([-1.0, 1.0])
    side = round(order**0.5)
    return np.arange(1 - side, side, 2) / np.sqrt(2 * (order - 1) / 3)


def spacing(order: int) -> float:
    """Return the distance between neighbouring levels."""
    levels = axis_levels(order)
    return float(levels[1] - levels[0])


@cache
def constellation(order: int) -> ComplexArray:
    """Return the points, indexed by label."""
    levels = axis_levels(order)
    by_label = levels[np.argsort(_gray(np.arange(len(levels))))]
    return by_label.astype(complex) if order == 2 else (by_label[:, None] + 1j * by_label).ravel()


def label_type(order: int) -> np.dtype:
    """Return the narrowest type that holds a label."""
    return np.min_scalar_type(order - 1)


def nearest_labels(symbols: ComplexArray, order: int) -> IntArray:
    """Return the label of the point nearest to each symbol."""
    labels = _gray(_level_position(_axes(symbols), order).astype(label_type(order)))
    return labels[..., 0] if order == 2 else labels[..., 0] * len(axis_levels(order)) + labels[..., 1]


def hard_decisions(symbols: ComplexArray, order: int) -> ComplexArray:
    """Return the point nearest to each symbol."""
    return _from_axes(nearest_amplitude(_axes(symbols), order), order)


def nearest_amplitude(values: FloatArray, order: int) -> FloatArray:
    """Return the level nearest to each value on one axis."""
    levels = axis_levels(order)
    return np.floor(_level_position(values, order)) * float(levels[1] - levels[0]) + float(levels[0])


def mean_amplitude(values: FloatArray, order: int, noise_variance: FloatArray | float) -> FloatArray:
    """Return the posterior mean on one axis, which sees half of the complex `noise_variance`."""
    precision = (1 / np.maximum(noise_variance, 1e-12)).astype(values.dtype)
    least = (values - nearest_amplitude(values, order)) ** 2
    total, moment = np.full_like(values, 1e-30), np.zeros_like(values)
    for level in axis_levels(order).tolist():
        # Clipped below because subnormal numbers are slow, and above against rounding error.
        likelihood = np.exp(((least - np.square(values - level)) * precision).clip(-60, 0))
        total += likelihood
        moment += level * likelihood
    return moment / total


def bit_llrs(symbols: ComplexArray, order: int, precision: FloatArray | float) -> FloatArray:
    """Return max-log ratios log P(0)/P(1), (..., bits); `precision` is one over the noise variance."""
    levels = axis_levels(order).tolist()
    axes, bits = _axes(symbols), len(levels).bit_length() - 1
    axes, scale = np.broadcast_arrays(axes, _for_both_axes(precision, axes))
    llrs = np.empty((axes.size, bits), axes.dtype)
    values, scales, labels = axes.ravel(), scale.ravel(), labels_to_bits(_gray(np.arange(len(levels))), bits)
    for first in range(0, len(values), _DEMAPPED_AT_ONCE):
        part = slice(first, first + _DEMAPPED_AT_ONCE)
        distances = [np.square(values[part] - level) for level in levels]
        for place, bit in enumerate(labels.T):
            zero, one = (reduce(np.minimum, compress(distances, bit == value)) for value in (0, 1))
            llrs[part, place] = (one - zero) * scales[part]
    llrs = llrs.reshape(*axes.shape, bits)
    return llrs[..., 0, :] if order == 2 else llrs.reshape(*llrs.shape[:-2], 2 * bits)


def labels_to_bits(labels: IntArray, bits: int) -> IntArray:
    """Return each label's bits on a new last axis, most significant first."""
    return (labels[..., None] >> np.arange(bits - 1, -1, -1, dtype=np.uint8) & 1).astype(np.uint8)


def bits_to_labels(bits: IntArray) -> IntArray:
    """Return the labels whose bits lie along the last axis, most significant first."""
    return bits @ (1 << np.arange(bits.shape[-1] - 1, -1, -1)).astype(label_type(1 << bits.shape[-1]))


def evm_db(symbols: ComplexArray, reference: ComplexArray, weights: FloatArray | None = None) -> float:
    """Return the mean square error in dB against unit symbol energy, and at least -200."""
    return float(10 * np.log10(max(np.average(np.abs(symbols - reference) ** 2, weights=weights), 1e-20)))


def _gray(index: IntArray) -> IntArray:
    return index ^ (index // 2)  # NumPy vectorises this division of bytes, and not their shift.


def _level_position(values: FloatArray, order: int) -> FloatArray:
    """Return a number whose whole part is the index of the nearest level."""
    levels = axis_levels(order)
    position = np.asarray(values * float(1 / (levels[1] - levels[0])))
    position += len(levels) / 2
    return position.clip(0, len(levels) - 1, out=position)


def _axes(symbols: ComplexArray) -> FloatArray:
    """Return real and imaginary parts on a new last axis."""
    dense = np.ascontiguousarray(symbols, dtype=np.result_type(symbols, np.complex64))
    return dense.view(dense.real.dtype).reshape(*np.shape(symbols), 2)


def _for_both_axes(values: FloatArray | float, axes: FloatArray) -> FloatArray:
    """Return each symbol's value twice, because NumPy broadcasts slowly along an axis of two."""
    array = np.asarray(values, dtype=axes.dtype)
    return np.stack([array, array], axis=-1) if array.ndim else array


def _from_axes(axes: FloatArray, order: int) -> ComplexArray:
    if order == 2:
        axes[..., 1] = 0
    return axes.view(np.result_type(axes, np.complex64))[..., 0]

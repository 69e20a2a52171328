"""The score of soft bits: how much of each sent bit they leave unknown."""

import numpy as np

from derotate.common.arrays import FloatArray, IntArray

_SUREST = 40
_MOST_STEPS = 30
_FINEST_BITS = 12
_GLANCE = 16  # Floating-point LLRs are told from so many of each frame.


def missing_information(llrs: FloatArray, bits: IntArray) -> FloatArray:
    """Return log2(1 + exp(∓c·LLR)) for each bit, at the one scale c that makes the mean least.

    One minus that mean is the information in the soft bits. `llrs` are positive for 0, and `bits`, which
    were sent, broadcast against them. Their scale does not count, since a decoder may choose its own.

    >>> missing_information(np.array([9.0, 9.0, 9.0, 9.0]), np.array([0, 0, 0, 1])).mean().round(2)
    np.float32(0.81)
    """
    margins = margins_of(llrs, bits)
    _rescale(margins)
    return _penalty(margins)


def missing_in_frames(llrs: FloatArray, bits: IntArray) -> FloatArray:
    """Return the sum of `missing_information` over each frame of (frames, ...).

    A bit-true model's LLRs take few values, so each value is scored once.
    """
    margins = margins_of(llrs, bits).reshape(len(llrs), -1)
    if (counted := _histograms(margins)) is None:
        _rescale(margins)
        return _penalty(margins).sum(axis=1, dtype=float)
    values, counts = counted
    _rescale(values, counts.sum(axis=0, dtype=np.float32))
    return counts @ _penalty(values).astype(float)


def calibrated(llrs: FloatArray, bits: IntArray) -> FloatArray:
    """Return `llrs`, (frames, ...), with each frame at its own best scale, as its decoder would take it.

    Fitting a scale to the sent `bits` overstates a frame's information by less than one bit on average.
    """
    scales = np.array([_rescale(frame) for frame in margins_of(llrs, bits)], dtype=np.float32)
    return llrs * scales.reshape(-1, *[1] * (llrs.ndim - 1))


def margins_of(llrs: FloatArray, bits: IntArray) -> FloatArray:
    """Return each LLR with a sign that is positive where it is right."""
    return np.multiply(llrs, 1 - 2 * bits.astype(np.int8), dtype=np.float32)


def _penalty(margins: FloatArray) -> FloatArray:
    return np.log2(1 + np.exp(-margins.clip(-_SUREST, _SUREST)))


def _histograms(margins: FloatArray) -> tuple[FloatArray, IntArray] | None:
    """Return evenly spaced values and each row's count of each, unless there would be too many."""
    fine = margins * np.float32(1 << _FINEST_BITS)
    if np.any(fine[:, :_GLANCE] % 1) or not np.abs(fine).max() < 1 << 30:
        return None
    steps = fine.astype(np.int32)
    used = int(np.bitwise_or.reduce(steps, axis=None)) | 1 << _FINEST_BITS
    unused = (used & -used).bit_length() - 1
    lowest, highest = int(steps.min()) >> unused, int(steps.max()) >> unused
    if highest - lowest > margins.shape[1] or not np.array_equal(steps.astype(np.float32), fine):
        return None
    counts = np.array(
        [np.bincount((row >> unused) - lowest, minlength=highest - lowest + 1) for row in steps]
    )
    return np.arange(lowest, highest + 1, dtype=np.float32) * np.float32(
        2.0 ** (unused - _FINEST_BITS)
    ), counts


def _rescale(margins: FloatArray, counts: FloatArray | None = None) -> float:
    """Bring margins, which occur `counts` times each, to their best scale in place, and return that scale."""
    scale = 1.0
    for _ in range(_MOST_STEPS):  # Newton's method, on a convex function of the scale.
        limited = margins.clip(-_SUREST, _SUREST)
        slopes = limited * (1 / (1 + np.exp(limited)))
        counted = slopes if counts is None else slopes * counts
        step = float(counted.sum()) / max(float(np.vdot(counted, limited - slopes)), 1e-30)
        factor = min(max(1 + step, 0.25), 2)
        margins *= factor
        scale *= factor
        if abs(step) < 0.05:
            break
    return scale

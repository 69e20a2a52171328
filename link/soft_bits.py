"""The score of soft bits: how much of each sent bit they leave unknown."""

import numpy as np

from derotate.common.arrays import FloatArray, IntArray

_SUREST = 40
_MOST_STEPS = 30


def missing_information(llrs: FloatArray, bits: IntArray) -> FloatArray:
    """Return log2(1 + exp(∓c·LLR)) for each bit, at the one scale c that makes the mean least.

    One minus that mean is the information in the soft bits. `llrs` are positive for 0, and `bits`, which
    were sent, broadcast against them. Their scale does not count, since a decoder may choose its own.

    >>> missing_information(np.array([9.0, 9.0, 9.0, 9.0]), np.array([0, 0, 0, 1])).mean().round(2)
    np.float32(0.81)
    """
    margins = margins_of(llrs, bits)
    _rescale(margins)
    return np.log2(1 + np.exp(-margins.clip(-_SUREST, _SUREST)))


def calibrated(llrs: FloatArray, bits: IntArray) -> FloatArray:
    """Return `llrs`, (frames, ...), with each frame at its own best scale, as its decoder would take it.

    Fitting a scale to the sent `bits` overstates a frame's information by less than one bit on average.
    """
    scales = np.array([_rescale(frame) for frame in margins_of(llrs, bits)], dtype=np.float32)
    return llrs * scales.reshape(-1, *[1] * (llrs.ndim - 1))


def margins_of(llrs: FloatArray, bits: IntArray) -> FloatArray:
    """Return each LLR with a sign that is positive where it is right."""
    return np.multiply(llrs, 1 - 2 * bits.astype(np.int8), dtype=np.float32)


def _rescale(margins: FloatArray) -> float:
    """Bring the margins to their best scale in place, and return that scale."""
    scale = 1.0
    for _ in range(_MOST_STEPS):  # Newton's method, on a convex function of the scale.
        limited = margins.clip(-_SUREST, _SUREST)
        slopes = limited * (1 / (1 + np.exp(limited)))
        step = float(slopes.sum()) / max(float(np.vdot(slopes, limited - slopes)), 1e-30)
        factor = min(max(1 + step, 0.25), 2)
        margins *= factor
        scale *= factor
        if abs(step) < 0.05:
            break
    return scale

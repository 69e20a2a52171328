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
    margins = np.multiply(llrs, 1 - 2 * bits.astype(np.int8), dtype=np.float32)
    for _ in range(_MOST_STEPS):  # Newton's method, on a convex function of the scale.
        scaled = margins.clip(-_SUREST, _SUREST)
        doubt = 1 / (1 + np.exp(scaled))
        slopes = scaled * doubt
        step = float(slopes.sum()) / max(float(np.vdot(slopes, scaled - slopes)), 1e-30)
        margins *= min(max(1 + step, 0.25), 2)
        if abs(step) < 0.05:
            break
    return np.log2(1 + np.exp(-margins.clip(-_SUREST, _SUREST)))

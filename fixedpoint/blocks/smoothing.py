"""Moving sums over a symbol's samples."""

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.numbers.kernels import kernel
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count


def moving_sum(values: Fixed, before: int, after: int) -> Fixed:
    """Return the sums of (2, N, symbols) from n - before to n + after, cut off at the symbol's ends."""
    result = Fixed.empty(values.raw.shape, values.fraction, values.width + bits_to_count(before + after + 1))
    _slide(np.ascontiguousarray(values.raw), result.raw, before, after)
    return result


@kernel
def _slide(values: IntArray, result: IntArray, before: int, after: int) -> None:
    size = values.shape[1]
    for part in range(len(values)):
        total = np.zeros(values.shape[2], result.dtype)
        for place in range(-min(after, size), size):
            entering = place + min(after, size)
            if entering < size:
                total += values[part, entering]
            if place > before:
                total -= values[part, place - before - 1]
            if place >= 0:
                result[part, place] = total

"""Moving sums."""

import numpy as np

from derotate.common.arrays import ComplexArray


def moving_sum(values: ComplexArray, before: int, after: int) -> ComplexArray:
    """Return the sums from n - before to n + after along the last axis, cut off at its ends.

    >>> moving_sum(np.arange(5), 1, 1)
    array([1, 3, 6, 9, 7])
    """
    size = values.shape[-1]
    totals = np.cumulative_sum(values, axis=-1, include_initial=True)
    ends, starts = np.minimum(np.arange(size) + after + 1, size), np.maximum(np.arange(size) - before, 0)
    return totals.take(ends, axis=-1) - totals.take(starts, axis=-1)

"""Smoothing along a symbol's samples."""

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray


def moving_sum(values: ComplexArray, before: int, after: int) -> ComplexArray:
    """Return the sums from n - before to n + after along the last axis, cut off at its ends.

    >>> moving_sum(np.arange(5), 1, 1)
    array([1, 3, 6, 9, 7])
    """
    size = values.shape[-1]
    totals = np.cumulative_sum(values, axis=-1, include_initial=True)
    ends, starts = np.minimum(np.arange(size) + after + 1, size), np.maximum(np.arange(size) - before, 0)
    return totals.take(ends, axis=-1) - totals.take(starts, axis=-1)


def diffuse(values: ComplexArray, rates: FloatArray, used: BoolArray | None = None) -> ComplexArray:
    """Smooth each row of (M, N): at step j, samples 2^j apart trade `rates[:, j]` of their difference.

    Rates of 1/4 give a triangular window, and falling ones an exponential one. Nothing leaks past the ends,
    or to a sample that is not `used`.

    >>> diffuse(np.array([[0, 0, 0, 16, 0, 0, 0.0]]), np.array([[1 / 4, 1 / 4]]))
    array([[1., 2., 3., 4., 3., 2., 1.]])
    """
    values = values.copy()
    for step, rate in enumerate(rates.T.astype(values.real.dtype)):
        distance = 1 << step
        flow = (values[:, distance:] - values[:, :-distance]) * rate[:, None]
        if used is not None:
            flow *= used[:, distance:] & used[:, :-distance]
        values[:, :-distance] += flow
        values[:, distance:] -= flow
    return values

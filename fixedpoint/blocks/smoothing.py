"""Smoothing along a symbol's samples."""

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.numbers.kernels import kernel, shifted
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


def diffuse(values: Fixed, shifts: IntArray) -> Fixed:
    """Smooth (2, N, symbols): at step j, samples 2^j apart trade their difference over 2^`shifts[j]`.

    `shifts` is (steps, symbols), each at least 2, or 0 for no trade. What one sample loses the other gains,
    so truncating it leaves no bias, and no result lies outside the inputs' range.
    """
    raw = np.array(values.raw, dtype=np.int32, order="C")
    _diffuse(raw, np.ascontiguousarray(shifts, dtype=np.int32))
    return values.with_raw(raw)


@kernel
def _diffuse(values: IntArray, shifts: IntArray) -> None:
    size = values.shape[1]
    inflow = np.empty(values.shape[2], np.int32)
    for step in range(len(shifts)):
        distance, by = 1 << step, shifts[step]
        for part in range(len(values)):
            for first in range(distance):
                inflow[:] = 0
                for place in range(first, size - distance, distance):
                    near, far = values[part, place], values[part, place + distance]
                    for n in range(len(near)):
                        flow = shifted(np.int32(far[n] - near[n]), by[n]) if by[n] else np.int32(0)
                        near[n] += flow - inflow[n]
                        inflow[n] = flow
                values[part, size - distance + first] -= inflow

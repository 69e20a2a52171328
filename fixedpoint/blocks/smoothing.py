"""Smoothing along a symbol's samples."""

from functools import partial

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.numbers.kernels import Target, lane_kernel, put
from derotate.fixedpoint.numbers.lanes import LANES, load, spread, store
from derotate.fixedpoint.numbers.values import Fixed, Pending, bits_to_count, room, storage


def moving_sum(values: Fixed, before: int, after: int) -> Fixed:
    """Return the sums of (2, N, symbols) from n - before to n + after, cut off at the symbol's ends."""
    width = values.width + bits_to_count(before + after + 1)
    totals = room(values.shape[2:], storage(width))
    fill = partial(_slide, np.ascontiguousarray(values.raw), totals, before, min(after, values.shape[1]))
    return Pending(fill, values.shape, values.fraction, width)


@lane_kernel
def _slide(values: IntArray, totals: IntArray, before: int, after: int, target: Target) -> None:
    for part in range(len(values)):
        for place in range(-after, values.shape[1]):
            for n in range(0, len(totals), LANES):
                total = spread(load(totals, (n,)), target.word) & -(place > -after)
                if place + after < values.shape[1]:
                    total = total + load(values, (part, place + after, n))
                if place > before:
                    total = total - load(values, (part, place - before - 1, n))
                store(totals, (n,), total)
                if place >= 0:
                    put(target, part, place, n, total)


def diffuse(values: Fixed, shifts: IntArray, used: BoolArray | None = None) -> Fixed:
    """Smooth (2, N, symbols): at step j, samples 2^j apart trade their difference over 2^`shifts[j]`.

    `shifts` is (steps, symbols), each at least 2, or 0 for no trade. What one sample loses the other gains,
    so truncating it leaves no bias, and no result lies outside the inputs' range. Samples that are
    not `used`, (N, symbols), trade nothing.
    """
    raw: IntArray = np.ascontiguousarray(values.raw, dtype=np.int32)
    keep = np.zeros((0, 0), np.int32) if used is None else -used.astype(np.int32, order="C")
    for step, by in enumerate(np.ascontiguousarray(shifts, dtype=np.int32)):
        if by.any():
            raw, source = room(raw.shape, np.int32), raw
            _trade(source, by, keep, 1 << step, raw)
    return values.with_raw(raw)


@lane_kernel
def _trade(values: IntArray, shifts: IntArray, keep: IntArray, distance: int, result: IntArray) -> None:
    for part in range(len(values)):
        for place in range(values.shape[1]):
            # At an end a sample trades with itself.
            before = place - distance if place >= distance else place
            after = place + distance if place + distance < values.shape[1] else place
            for n in range(0, values.shape[2], LANES):
                own, by = load(values, (part, place, n)), load(shifts, (n,))
                gained, lost = load(values, (part, after, n)) - own, own - load(values, (part, before, n))
                if len(keep):
                    here = load(keep, (place, n))
                    gained, lost = (
                        gained & here & load(keep, (after, n)),
                        lost & here & load(keep, (before, n)),
                    )
                store(result, (part, place, n), own + ((gained >> by) - (lost >> by) & (by != 0)))

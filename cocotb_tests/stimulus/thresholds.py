"""Channels whose |H|² lies as near to a threshold as integers can, on either side."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.receivers.refine.tables import weight_thresholds

_EACH_SIDE = 4
_MOST_TRIED = 4096


@lru_cache(maxsize=8)
def at_weight_thresholds(channel: Format, weight: Format) -> ComplexArray:
    """Return raw channels around each weight at which a class of decisions begins, however it is rounded."""
    step = 2.0 ** (2 * channel.fraction - weight.fraction)
    return _around(channel, ((raw - back) * step for raw in weight_thresholds(weight) for back in (0, 0.5)))


@lru_cache(maxsize=8)
def at_octaves(channel: Format, weight: Format) -> ComplexArray:
    """Return raw channels around each power of two, where the equaliser shifts, and the largest weight."""
    step = 2.0 ** (2 * channel.fraction - weight.fraction)
    limits = [(weight.highest + more) * step for more in (0.5, 1)]
    return _around(channel, [*limits, *2.0 ** np.arange(2 * channel.width)])


def _around(channel: Format, powers: Iterable[float]) -> ComplexArray:
    found = [np.array([0, 1], dtype=complex)]
    for power in (each for each in powers if each > 0):  # A coarse weight rounds some thresholds to zero.
        most = min(math.isqrt(int(power)), channel.highest)
        real = np.unique(np.linspace(0, most, min(most + 1, _MOST_TRIED)).round())
        imaginary = np.floor(np.sqrt(power - real**2))
        points = np.concatenate([real + 1j * imaginary, real + 1j * (imaginary + 1)])
        points = points[points.imag <= channel.highest]
        excess = points.real**2 + points.imag**2 - power
        for side in (excess < 0, excess >= 0):
            found.append(points[side][np.argsort(abs(excess[side]))[:_EACH_SIDE]])
    return np.concatenate(found)

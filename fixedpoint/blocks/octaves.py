"""Logarithms to base two, from a leading one and the bits after it. Each is low by at most 0.21."""

import numpy as np

from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.values import Fixed

OCTAVES = Format(9, 3, rounding="truncate")
MEAN_ERROR = -0.12


def octaves(values: Fixed) -> Fixed:
    """Return log2 of values. Anything below one step counts as one step."""
    raw, bits = np.maximum(values.wide(), 1), OCTAVES.fraction
    top = np.searchsorted(1 << np.arange(1, 63), raw, side="right")
    mantissa = raw << 62 - top >> 62 - bits & (1 << bits) - 1
    return Fixed((top - values.fraction << bits) + mantissa, bits, 9 + bits)

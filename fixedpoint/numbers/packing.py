"""When narrow operands fit side by side in one multiplier. The RTL and the cost model share this rule.

With B = c + d·2^k, one product a·B holds both a·c and a·d. With A = a + b·2^k as well, A·B holds a·c,
a·d + b·c and b·d: a whole complex product. The spacing k keeps those fields apart.
"""

from typing import NamedTuple

import numpy as np

from derotate.common.arrays import IntArray

# The operand width of one ECP5 multiplier, and the narrower one of a Xilinx DSP48.
MULTIPLIER_BITS = 18


class Packing(NamedTuple):
    multipliers: int
    spacing: int


def packing(a: int, b: int) -> Packing | None:
    """Return how a complex product packs whose factors' parts have at most these magnitudes, if it does.

    >>> packing(16, 16), packing(256, 8), packing(256, 16)
    (Packing(multipliers=1, spacing=11), Packing(multipliers=2, spacing=13), None)
    """
    narrower, wider = sorted((a, b))
    for multipliers, field, packed in ((1, 2 * wider * narrower, wider), (2, wider * narrower, narrower)):
        spacing = _signed_bits(field)
        if max(_signed_bits(wider), _signed_bits(packed + (packed << spacing))) <= MULTIPLIER_BITS:
            return Packing(multipliers, spacing)
    return None


def low_zeros(table: IntArray) -> int:
    """Return how many low bits are zero in every entry. A ROM leaves them out."""
    bits = int(np.bitwise_or.reduce(table, axis=None))
    return max((bits & -bits).bit_length() - 1, 0)


def table_magnitude(table: IntArray) -> int:
    return int(np.abs(table).max(initial=0)) >> low_zeros(table)


def _signed_bits(magnitude: int) -> int:
    return magnitude.bit_length() + 1

"""Rough resources of pipelined adders, tables and multipliers, for the quick cost."""

from derotate.fixedpoint.numbers.packing import packing
from derotate.studies.wordlength.cost.resources import Resources, block_rams, multiplier

Use = tuple[Resources, float]
"""One unit, and the number of times that a call uses it."""

_LARGEST_LOGIC_TABLE_BITS = 2048
_TABLE_BITS_IN_A_LUT = 12


def adders(bits: float) -> Resources:
    return Resources(luts=bits, ffs=bits)


def rom(depth: int, width: int) -> Resources:
    if depth * width > _LARGEST_LOGIC_TABLE_BITS:
        return Resources(ffs=width, brams=block_rams(depth, width))
    return Resources(luts=depth * width / _TABLE_BITS_IN_A_LUT, ffs=width)


def real_multiplier(a_bits: int, b_bits: int, target: str) -> Resources:
    if min(a_bits, b_bits) <= 2:
        return adders(a_bits + b_bits)
    return multiplier(a_bits, b_bits, target) + Resources(ffs=3 * (a_bits + b_bits))


def complex_multiplier(a_magnitude: int, b_magnitude: int, target: str) -> Resources:
    """Packed if the factors are narrow. Otherwise three multipliers behind pre-adders, or four without."""
    a_bits, b_bits = a_magnitude.bit_length(), b_magnitude.bit_length()
    sums = adders(2 * (a_bits + b_bits))
    if b_bits > 2 and (plan := packing(a_magnitude, b_magnitude)):
        return Resources(ffs=4 * (a_bits + b_bits), dsps=plan.multipliers) + sums
    three = real_multiplier(a_bits + 1, b_bits + 1, target) * 3 + adders(a_bits + 2 * b_bits)
    four = real_multiplier(a_bits, b_bits, target) * 4
    return min(three, four, key=lambda unit: unit.dsps) + sums

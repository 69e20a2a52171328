"""FPGA resources, and the one figure that a search minimises."""

from dataclasses import dataclass
from math import ceil
from typing import Self

from derotate.common.errors import InputError, suggest

WEIGHTS = {"luts": 1.0, "ffs": 0.5, "dsps": 100.0, "brams": 100.0}
"""What each resource counts for, in LUTs."""
# The signed operands of one multiplier, the wider first.
_MULTIPLIERS = {"ecp5": (18, 18), "xilinx7": (25, 18)}
PARTIAL_BITS = 17
"""What each further multiplier takes of a wide operand: one bit less than its width, having no sign."""


@dataclass(frozen=True)
class Resources:
    luts: float = 0
    ffs: float = 0
    dsps: float = 0
    brams: float = 0
    """In blocks of 18 kbit."""

    @property
    def cost(self) -> float:
        """The weighted sum, in LUTs."""
        return sum(weight * getattr(self, name) for name, weight in WEIGHTS.items())

    def __add__(self, other: Self) -> "Resources":
        return Resources(*(getattr(self, name) + getattr(other, name) for name in WEIGHTS))

    def __mul__(self, count: float) -> "Resources":
        return Resources(*(getattr(self, name) * count for name in WEIGHTS))


def check_target(target: str) -> None:
    if target not in _MULTIPLIERS:
        raise InputError(f"there is no target {target!r}. {suggest(target, _MULTIPLIERS)}")


def multiplier_grid(a_bits: int, b_bits: int, target: str) -> tuple[int, int]:
    """Return into how many pieces the wider and the narrower of two signed operands are cut."""
    pairs = zip(sorted((a_bits, b_bits), reverse=True), _MULTIPLIERS[target], strict=True)
    rows, columns = (1 + max(ceil((bits - most) / PARTIAL_BITS), 0) for bits, most in pairs)
    return rows, columns


def multiplier(a_bits: int, b_bits: int, target: str) -> Resources:
    """Return a product of two signed operands.

    >>> [multiplier(*bits, target).dsps for bits in ((18, 18), (19, 18)) for target in ("ecp5", "xilinx7")]
    [1, 1, 2, 1]
    """
    rows, columns = multiplier_grid(a_bits, b_bits, target)
    # DSP48s add one line of partial products in their own cascade.
    terms = rows * columns if target == "ecp5" else min(rows, columns)
    return Resources(luts=(terms - 1) * (a_bits + b_bits - PARTIAL_BITS), dsps=rows * columns)


def block_rams(depth: int, width: int) -> int:
    """Return the fewest 18-kbit blocks that hold a memory."""
    shapes = ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1))
    return min(ceil(depth / rows) * ceil(width / columns) for rows, columns in shapes)

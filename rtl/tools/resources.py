"""FPGA resources, and what Yosys spends of them on a multiplier and on a memory."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np

from derotate.design.devices import ECP5, Family
from derotate.rtl.pipeline.circuit import BLOCK_RAM_LUTS, Memory, block_rams

WEIGHTS = {"luts": 1.0, "ffs": 0.5, "dsps": 100.0, "brams": float(BLOCK_RAM_LUTS)}
"""What each resource counts for, in LUTs."""
# What each further multiplier takes of a wide operand: one bit less than its width, having no sign.
_PARTIAL_BITS = 17
# Yosys builds a memory in the way that has the lowest score. A LUT of a table scores one.
_BLOCK_RAM_SCORE = 128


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

    def __add__(self, other: "Resources") -> "Resources":
        return Resources(
            self.luts + other.luts, self.ffs + other.ffs, self.dsps + other.dsps, self.brams + other.brams
        )

    def __mul__(self, count: float) -> "Resources":
        return Resources(*(getattr(self, name) * count for name in WEIGHTS))


def multiplier_area(a_bits: int, b_bits: int, family: Family) -> Resources:
    """Return a product of two signed operands, without registers.

    >>> [multiplier_area(bits, 18, ECP5).dsps for bits in (18, 19)]
    [1, 2]
    """
    pairs = zip(sorted((a_bits, b_bits), reverse=True), family.multiplier_bits, strict=True)
    rows, columns = (1 + max(ceil((bits - most) / _PARTIAL_BITS), 0) for bits, most in pairs)
    # DSP48s add one line of partial products in their own cascade.
    terms = rows * columns if family is ECP5 else min(rows, columns)
    return Resources(luts=(terms - 1) * (a_bits + b_bits - _PARTIAL_BITS), dsps=rows * columns)


def memory_area(memory: Memory, family: Family) -> Resources:
    """Return a RAM or a ROM, with the register of its read port."""
    depth, width = memory.depth, memory.width
    if memory.table is not None and not memory.dense:
        return _table_area(memory.table.tobytes(), len(memory.table), width, depth, family)
    rows, columns = (16, 4) if family is ECP5 else (32, 6) if depth <= 32 else (64, 3)
    banks, blocks = ceil(depth / rows), block_rams(depth, width)
    cells, choices = banks * ceil(width / columns), (banks - 1) * width
    score = (4 * cells if family is ECP5 else cells + 7 * banks * width / columns) + choices / 2
    if memory.in_block_ram or score + banks / 2 > _BLOCK_RAM_SCORE * blocks:
        return Resources(brams=blocks)
    return Resources(luts=(6 if family is ECP5 else 4) * cells + choices, ffs=width)


@lru_cache(maxsize=1024)
def _table_area(table: bytes, fields: int, width: int, depth: int, family: Family) -> Resources:
    """Constant and repeated columns are dropped, and each distinct slice of the others is a LUT."""
    rows, size = np.frombuffer(table, np.int64).reshape(fields, 1, -1), 1 << family.lut_inputs
    bits = (rows >> np.arange(width // fields)[:, None] & 1).astype(np.uint8).reshape(width, -1)
    columns = {column.tobytes().ljust(depth, b"\0") for column in bits} - {bytes(depth), b"\1" * depth}
    if depth * len(columns) / size > _BLOCK_RAM_SCORE * (blocks := block_rams(depth, len(columns))):
        return Resources(brams=blocks)
    slices = [len({column[start : start + size] for start in range(0, depth, size)}) for column in columns]
    # A slice's own multiplexers join a few LUTs. More need LUTs to choose among them.
    return Resources(
        luts=sum(n * (1 if n <= family.lut_inputs - 2 else 1.3) for n in slices), ffs=len(columns)
    )

"""Hermitian systems solved in integers, by Gauss-Jordan elimination with a table of reciprocals."""

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.blocks.equaliser import reciprocals
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, complex_product

# A pivot below 2^-6 counts as zero. That keeps each scaled row below √(2·2^6), within five integer bits.
PIVOT_FLOOR_BITS = 6
_POWERS_OF_TWO = 1 << np.arange(1, 62)


def solve(q: Quantiser, system: Fixed) -> Fixed:
    """Return x, (2, n, symbols), from the augmented matrix [A | b], (2, n, n + 1, symbols).

    A is positive semi-definite with a constant diagonal. An unknown whose column depends on those before it
    comes out as zero, so a singular system is solved in its first independent unknowns.
    """
    system = q.cast("solver", _normalised(system))
    size, symbols = system.raw.shape[1], system.raw.shape[-1]
    for step in range(size):
        # Each step consumes the first column.
        column, rest = system[:, :, 0], system[:, :, 1:]
        row = q.cast("solver", rest[:, step] * _reciprocal(q, column[0, step]))
        down, across = np.indices((size, size - step)).reshape(2, -1)
        update = complex_product(column[:, down], row[:, across])
        update = update.with_raw(update.raw.reshape(2, size, size - step, symbols))
        system = q.cast(
            "solver", rest - update.with_raw(update.raw * (np.arange(size) != step)[:, None, None])
        )
        system.raw[:, step] = row.raw
    return system[:, :, 0]


def _leading_one(raw: IntArray) -> IntArray:
    """Return the place of each highest set bit, or zero for anything below two."""
    return np.searchsorted(_POWERS_OF_TWO, raw, side="right")


def _normalised(system: Fixed) -> Fixed:
    """Shift each symbol's system so that its diagonal lies from 1 to 2, which leaves x as it was."""
    top = system.width - 2
    return Fixed(system.wide() << top - _leading_one(system.raw[0, 0, 0]), top, system.width + top)


def _reciprocal(q: Quantiser, pivot: Fixed) -> Fixed:
    """Return one over each pivot, or zero for one below the floor."""
    bits = q.format("mantissa").width
    table = reciprocals(bits, 1.0, q.format("reciprocal"))
    top = pivot.width - 2
    floor = min(max(pivot.fraction - PIVOT_FLOOR_BITS, 0), top)
    leading = _leading_one(pivot.raw)
    entry = table.wide()[(pivot.wide() << bits >> leading) & (1 << bits) - 1, 0]
    raw = np.where(pivot.raw >= 1 << floor, entry << top - leading, 0)
    return Fixed(raw, table.fraction + top - pivot.fraction, table.width + top - floor)

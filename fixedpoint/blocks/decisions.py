"""Decision tables. One look-up serves any constellation, hard or soft, with no multiplier."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.kernels import lane_kernel
from derotate.fixedpoint.numbers.lanes import LANES, anywhere, gather, load, spread, store, where
from derotate.fixedpoint.numbers.values import Fixed
from derotate.link.keys import QAM_ORDERS, Link
from derotate.link.qam import nearest_amplitude


def first_constellation(link: Link) -> int:
    """Return the code of the constellation in the tables' first row."""
    return QAM_ORDERS.index(link.orders[0])


def tabulate(link: Link, entry: Format, rows: Callable[[int], FloatArray]) -> Fixed:
    """Return a table for (constellation, row, address, 1) from each order's (row, address)."""
    return Fixed.table(np.stack([rows(order) for order in link.orders]), entry)


@lru_cache(maxsize=64)
def nearest_levels(link: Link, address: Format, entry: Format) -> Fixed:
    """Return hard decisions, in one row."""
    return tabulate(link, entry, lambda order: nearest_amplitude(address.addressed_values()[None], order))


def look_up(link: Link, table: Fixed, constellation: IntArray, row: IntArray | int, address: Fixed) -> Fixed:
    """Read a table. An address is its two's complement bits, so negative ones come last."""
    _, rows, size, _ = table.raw.shape
    base = ((constellation - first_constellation(link)) * rows + row) * size
    return table.with_raw(table.raw.ravel().take(base + (address.raw & size - 1)))


def decide(link: Link, table: Fixed, inputs: Inputs, address: Fixed, row: IntArray | int = 0) -> Fixed:
    """Return a table's decisions on both axes, with the known symbols put back."""
    (_, rows, size, _), known = table.shape, inputs.known
    bases = np.atleast_2d(((inputs.constellation - first_constellation(link)) * rows + row) * size)
    fraction = max(table.fraction, known.fraction)
    width = max(x.width + fraction - x.fraction for x in (table, known))
    result = Fixed.empty(address.shape, fraction, width)
    entries = table.aligned(fraction).raw.astype(result.raw.dtype).ravel()
    operands = (address.raw, bases, inputs.constellation, known.raw, inputs.known_mask)
    dense = [np.ascontiguousarray(operand, np.int32) for operand in operands]
    _decide(entries, size, *dense, fraction - known.fraction, result.raw)
    return result


@lane_kernel
def _decide(
    entries: IntArray,
    size: int,
    address: IntArray,
    bases: IntArray,
    constellation: IntArray,
    known: IntArray,
    known_mask: IntArray,
    known_shift: int,
    result: IntArray,
) -> None:
    for part in range(2):
        for row in range(address.shape[1]):
            for n in range(0, address.shape[2], LANES):
                base = load(bases, (min(row, len(bases) - 1), n))
                decided = gather(entries, base + (load(address, (part, row, n)) & size - 1))
                if part:  # BPSK has no quadrature part.
                    decided = where(load(constellation, (n,)), decided, 0)
                marked = load(known_mask, (row, n))
                if anywhere(marked):
                    given = spread(load(known, (part, row, n)), entries[0]) << known_shift
                    decided = where(marked, given, decided)
                store(result, (part, row, n), decided)

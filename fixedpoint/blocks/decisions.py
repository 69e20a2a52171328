"""Decision tables. One look-up serves any constellation, hard or soft, with no multiplier."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.values import Fixed, select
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
    decided = look_up(link, table, inputs.constellation, row, address)
    decided.raw[1] *= inputs.constellation > 0  # BPSK has no quadrature part.
    return select(inputs.known_mask, inputs.known, decided)

"""Decision tables. One look-up serves any constellation, hard or soft, with no multiplier."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.design.schema import Design
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.codebook.lanes import metric_scale
from derotate.golden.receivers.refine.stage import decide_axis
from derotate.link.keys import QAM_ORDERS
from derotate.link.qam import nearest_amplitude

# Soft decisions barely notice a variance that is wrong by √3, so four classes of |H|² are enough.
WEIGHT_CLASSES = np.array([1 / 9, 1 / 3, 1, 3])


def first_constellation(design: Design) -> int:
    """Return the code of the constellation in the tables' first row."""
    return QAM_ORDERS.index(design.link.orders[0])


def weight_thresholds(fmt: Format) -> IntArray:
    """Return the raw weights at which each class but the first begins."""
    return fmt.for_table().round(np.sqrt(WEIGHT_CLASSES[:-1] * WEIGHT_CLASSES[1:]))


@lru_cache(maxsize=64)
def decision_table(design: Design, address: Format, entry: Format) -> Fixed:
    """Return the decision for (constellation, weight class, address, 1)."""
    values = np.tile(_addressed_values(address), (len(WEIGHT_CLASSES), 1))
    return _tabulate(design, entry, lambda order: decide_axis(design, values, order, WEIGHT_CLASSES[:, None]))


@lru_cache(maxsize=64)
def distance_table(design: Design, address: Format, entry: Format) -> Fixed:
    """Return the squared distance on the lanes' scale for (constellation, quadrature, address, 1)."""
    values = _addressed_values(address)

    def distances(order: int) -> FloatArray:
        error = values - nearest_amplitude(values, order)
        return metric_scale(design) * np.stack([error, values if order == 2 else error]) ** 2

    return _tabulate(design, entry, distances)


def look_up(design: Design, table: Fixed, constellation: IntArray, row: IntArray, address: Fixed) -> Fixed:
    """Read a table. An address is its two's complement bits, so negative ones come last."""
    _, rows, size, _ = table.raw.shape
    base = ((constellation - first_constellation(design)) * rows + row) * size
    return table.with_raw(table.raw.ravel().take(base + (address.raw & size - 1)))


def _addressed_values(address: Format) -> FloatArray:
    """Return the middle of the interval that each address stands for."""
    raw = np.fft.fftfreq(1 << address.width, 1 / (1 << address.width))
    return (raw + (0.5 if address.rounding == "truncate" else 0)) * address.step


def _tabulate(design: Design, entry: Format, rows: Callable[[int], FloatArray]) -> Fixed:
    return Fixed.table(np.stack([rows(order) for order in design.link.orders]), entry)

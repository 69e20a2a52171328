"""The refinement's ROMs and constants."""

from functools import lru_cache

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.blocks.decisions import tabulate
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count
from derotate.golden.receivers.refine.plan import Refinement, decide_axis, reaches

# Soft decisions barely notice a variance that is wrong by √3, so four classes of |H|² are enough.
WEIGHT_CLASSES = np.array([1 / 9, 1 / 3, 1, 3])


def weight_thresholds(fmt: Format) -> IntArray:
    """Return the raw weights at which each class but the first begins."""
    return fmt.for_table().round(np.sqrt(WEIGHT_CLASSES[:-1] * WEIGHT_CLASSES[1:]))


@lru_cache(maxsize=64)
def decision_table(plan: Refinement, address: Format, entry: Format) -> Fixed:
    """Return the decision for (constellation, weight class, address, 1)."""
    values = np.tile(address.addressed_values(), (len(WEIGHT_CLASSES), 1))
    return tabulate(plan.link, entry, lambda order: decide_axis(plan, values, order, WEIGHT_CLASSES[:, None]))


def smoothing_exponent(plan: Refinement) -> int:
    """Return the power of two that brings the moving sums down to at most their mean."""
    size = plan.link.fft_size
    return -bits_to_count(int(np.prod([min(before + after + 1, size) for before, after in reaches(plan)])))

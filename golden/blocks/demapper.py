"""Soft bits."""

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.link.keys import Link
from derotate.link.qam import bit_llrs


def soft_bits(link: Link, symbols: ComplexArray, orders: IntArray, precision: FloatArray) -> FloatArray:
    """Return log P(0)/P(1), (M, N, bits). A smaller constellation leaves the last ones zero."""
    soft = np.zeros((*symbols.shape, link.bits_per_symbol), dtype=np.float32)
    for order in np.unique(orders).tolist():
        rows = orders == order
        soft[rows, :, : order.bit_length() - 1] = bit_llrs(symbols[rows], order, precision[rows])
    return soft

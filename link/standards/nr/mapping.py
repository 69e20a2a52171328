"""The order of a codeword's bits on a slot's elements and layers (TS 38.211 5.1 and 7.3.1)."""

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.link.grid import Grid, ascending_bins


def codeword_order(grid: Grid, llrs: FloatArray) -> FloatArray:
    """Return a slot's LLRs, (S, N, bits) or (S, N, layers, bits), as a vector in the standard's order."""
    elements = llrs.reshape(grid.roles.size, -1, llrs.shape[-1])[ascending_bins(grid.data_mask)]
    return -elements[..., np.argsort(label_order(llrs.shape[-1]))].ravel()


def label_order(bits: int) -> IntArray:
    """NR's labels are the link's inverted, with the bits of I and Q in turn."""
    return np.concatenate([np.arange(0, bits, 2), np.arange(1, bits, 2)])

"""What the codes of the standards have in common: a checksum, and an order of the channel bits."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from derotate.common.arrays import BoolArray, FloatArray, IntArray
from derotate.link.grid import Grid, ascending_bins

ITERATIONS = 40
_COMBINED_AT_ONCE = 1 << 18


class Decoded(NamedTuple):
    bits: IntArray
    """(frames, information bits)."""
    crc_ok: BoolArray
    """(frames,)."""


class StandardCode(ABC):
    """A `Code` whose channel bits have two orders.

    `encode` and `decode` use the link's: the labels of `link.qam` on the data elements in FFT order.
    `channel_bits` and `decode_soft_bits` use the standard's, and `soft_bits` leads from one to the other.
    """

    rate: float
    information_bits: int

    def __init__(self, grid: Grid, places: IntArray, inverted: bool) -> None:
        """`places`, (elements, bits in a point), gives each label bit's place in the standard's order.

        Its elements run from the lowest frequency up, symbol by symbol. `inverted` swaps zeros and ones.
        """
        # A frame may have 19 million bits, so the tables are as narrow as they can be.
        self._places = places.astype(np.int32, copy=False)[np.argsort(ascending_bins(grid.data_mask))].ravel()
        self._sources = np.empty_like(self._places)
        self._sources[self._places] = np.arange(len(self._places), dtype=np.int32)
        self._inverted = inverted

    @abstractmethod
    def channel_bits(self, bits: IntArray) -> IntArray:
        """Map (frames, information_bits) to the scrambled (frames, channel bits) in the standard's order."""

    @abstractmethod
    def decode_soft_bits(self, soft_bits: FloatArray) -> Decoded:
        """Decode log P(0)/P(1) of `channel_bits`, at any scale."""

    def soft_bits(self, llrs: FloatArray) -> FloatArray:
        """Map `bit_llrs` of the frames' `data_symbols` to (frames, channel bits) in the standard's order."""
        ordered = llrs.reshape(len(llrs), len(self._sources)).take(self._sources, axis=1)
        return -ordered if self._inverted else ordered

    def encode(self, bits: IntArray) -> IntArray:
        return self.channel_bits(bits).take(self._places, axis=1) ^ np.uint8(self._inverted)

    def decode(self, llrs: FloatArray) -> IntArray:
        return self.decode_soft_bits(self.soft_bits(llrs)).bits


def combine_ratios(soft_bits: FloatArray, sources: IntArray, length: int) -> FloatArray:
    """Return ratios for (frames, length) coded bits, of which `sources` were sent, some repeatedly."""
    combined = np.zeros((len(soft_bits), length), np.float32)
    for row, received in zip(combined, soft_bits, strict=True):
        for first in range(0, len(sources), _COMBINED_AT_ONCE):
            part = slice(first, first + _COMBINED_AT_ONCE)
            np.add.at(row, sources[part], np.nan_to_num(received[part].clip(-1e30, 1e30)).astype(np.float32))
    return combined

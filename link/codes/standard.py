"""What the codes of the standards have in common: a checksum, and an order of the channel bits."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from derotate.common.arrays import BoolArray, FloatArray, IntArray
from derotate.link.grid import Grid, ascending_bins

ITERATIONS = 40
_BITS_AT_ONCE = 1 << 18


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

    def __init__(self, grid: Grid, inverted: bool) -> None:
        """`inverted` swaps zeros and ones between the two orders."""
        self._grid, self._inverted = grid, inverted

    @abstractmethod
    def _ascending_places(self) -> IntArray:
        """Return each label bit's place in the standard's order, (elements, bits in an element).

        The elements run from the lowest frequency up, symbol by symbol.
        """

    @cached_property
    def _places(self) -> IntArray:
        """A frame may have 19 million bits, so the table is narrow, and made only when it is needed."""
        places = self._ascending_places().astype(np.int32, copy=False)
        return places[np.argsort(ascending_bins(self._grid.data_mask))].ravel()

    @abstractmethod
    def channel_bits(self, bits: IntArray) -> IntArray:
        """Map (frames, information_bits) to the scrambled (frames, channel bits) in the standard's order."""

    @abstractmethod
    def decode_soft_bits(self, soft_bits: FloatArray) -> Decoded:
        """Decode log P(0)/P(1) of `channel_bits`, at any scale."""

    def soft_bits(self, llrs: FloatArray) -> FloatArray:
        """Map `bit_llrs` of the frames' `data_symbols` to (frames, channel bits) in the standard's order."""
        llrs = llrs.reshape(len(llrs), len(self._places))
        ordered = np.empty_like(llrs)
        for first in range(0, len(self._places), _BITS_AT_ONCE):
            part = slice(first, first + _BITS_AT_ONCE)
            places = self._places[part].astype(np.intp)
            for row, given in zip(ordered, llrs, strict=True):
                row[places] = given[part]
        return np.negative(ordered, out=ordered) if self._inverted else ordered

    def encode(self, bits: IntArray) -> IntArray:
        return self.channel_bits(bits).take(self._places, axis=1) ^ np.uint8(self._inverted)

    def decode(self, llrs: FloatArray) -> IntArray:
        return self.decode_soft_bits(self.soft_bits(llrs)).bits


def combine_ratios(soft_bits: FloatArray, sources: IntArray, length: int) -> FloatArray:
    """Return ratios for (frames, length) coded bits, of which `sources` were sent, some repeatedly."""
    combined = np.zeros((len(soft_bits), length), np.float32)
    for row, received in zip(combined, soft_bits, strict=True):
        for first in range(0, len(sources), _BITS_AT_ONCE):
            part = slice(first, first + _BITS_AT_ONCE)
            np.add.at(row, sources[part], np.nan_to_num(received[part].clip(-1e30, 1e30)).astype(np.float32))
    return combined

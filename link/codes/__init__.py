"""Channel codes. One codeword block fills the data subcarriers of one frame."""

import importlib
from functools import lru_cache
from typing import Protocol

from derotate.common.arrays import FloatArray, IntArray
from derotate.link.keys import Link

__all__ = ["Code", "frame_code"]


class Code(Protocol):
    rate: float
    """The nominal rate, which enters Eb/N0."""
    information_bits: int
    """In one frame."""

    def encode(self, bits: IntArray) -> IntArray:
        """Map (frames, information_bits) to (frames, channel bits), interleaved and padded."""

    def decode(self, llrs: FloatArray) -> IntArray:
        """Map log P(0)/P(1) for (frames, channel bits) to (frames, information_bits)."""


@lru_cache(maxsize=16)
def frame_code(link: Link) -> Code:
    """Return the code that `link.code` names, sized for one frame."""
    channel_bits = int(link.frame_data_mask().sum()) * link.bits_per_symbol
    return importlib.import_module(f"{__name__}.{link.code}").for_frame(channel_bits)

"""Channel codes. One codeword block fills the data subcarriers of one frame."""

from functools import lru_cache
from typing import Protocol

from derotate.common.arrays import FloatArray, IntArray
from derotate.link.keys import Link
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.wifi.wide import Wifi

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
    """Return the code that `link.code` names, sized for one frame. A standard's is a `StandardCode`."""
    # The codes load Numba, which is slow, and an uncoded link has no need of it.
    from derotate.link.codes.conv import ConvolutionalCode
    from derotate.link.codes.ldpc import LdpcCode
    from derotate.link.standards.nr.transport import TransportBlock
    from derotate.link.standards.wifi.wide_coding import DataField

    match link.standard:
        case Nr() as nr:
            return TransportBlock(nr, link.grid)
        case Wifi() as wifi:
            return DataField(wifi, link.grid)
    channel_bits = int(link.grid.data_mask.sum()) * link.bits_per_symbol
    return ConvolutionalCode(channel_bits) if link.code == "conv" else LdpcCode(channel_bits)

"""Channel codes. One codeword block fills the data subcarriers of one frame."""

from collections import defaultdict
from functools import lru_cache
from typing import Protocol

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.link.keys import Link
from derotate.link.qam import bits_to_labels, label_type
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


def frame_code(link: Link, frame: int = 0) -> Code:
    """Return the code that `link.code` names, sized for one frame. A standard's is a `StandardCode`.

    With `[nr]` it depends on the `frame`, through its redundancy version and its reserved elements.
    """
    # The codes load Numba, which is slow, and an uncoded link has no need of it.
    from derotate.link.standards.nr.transport import slot_code

    return slot_code(link.standard, frame) if isinstance(link.standard, Nr) else _only_code(link)


def encode_frames(link: Link, bits: IntArray, first_frame: int = 0) -> IntArray:
    """Return the labels that send (frames, information bits) in successive frames, and zero but for data.

    They are (frames, S·N), or (frames, S·N, layers) with more than one layer.
    """
    layers = link.standard.layer_count if link.standard else 1
    labels = np.zeros((len(bits), link.frame_length * link.fft_size, layers), label_type(link.qam))
    alike = defaultdict[Code, list[int]](list)
    for row in range(len(bits)):
        alike[frame_code(link, first_frame + row)].append(row)
    for code, rows in alike.items():
        data = np.flatnonzero(link.grid_of(first_frame + rows[0]).data_mask)
        coded = code.encode(bits[rows]).reshape(len(rows), len(data), layers, link.bits_per_symbol)
        labels[np.array(rows)[:, None], data] = bits_to_labels(coded)
    return labels if layers > 1 else labels[..., 0]


@lru_cache(maxsize=16)
def _only_code(link: Link) -> Code:
    from derotate.link.codes.conv import ConvolutionalCode
    from derotate.link.codes.ldpc import LdpcCode
    from derotate.link.standards.wifi.wide_coding import DataField

    if isinstance(link.standard, Wifi):
        return DataField(link.standard, link.grid)
    channel_bits = int(link.grid.data_mask.sum()) * link.bits_per_symbol
    return ConvolutionalCode(channel_bits) if link.code == "conv" else LdpcCode(channel_bits)

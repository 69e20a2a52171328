"""Code `conv`: one terminated block of the rate-1/2 convolutional code, interleaved over a frame."""

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.link.codes.viterbi import MEMORY, convolve, viterbi

_INTERLEAVER_SEED = 0o133171


class ConvolutionalCode:
    """The paper does not give its interleaver; this one is a fixed pseudo-random permutation."""

    rate = 0.5

    def __init__(self, channel_bits: int) -> None:
        self.information_bits = channel_bits // 2 - MEMORY
        if self.information_bits < 1:
            raise InputError(
                f"a frame holds {channel_bits} channel bits, and link.code = 'conv' needs at least "
                f"{2 * MEMORY + 2}. Raise link.frame_symbols."
            )
        # NumPy keeps a bit generator's raw stream the same across versions, but not its shuffles.
        self._source = np.argsort(np.random.PCG64(_INTERLEAVER_SEED).random_raw(channel_bits), kind="stable")
        self._position = np.argsort(self._source)[: channel_bits // 2 * 2]

    def encode(self, bits: IntArray) -> IntArray:
        coded = convolve(np.pad(bits, ((0, 0), (0, MEMORY))))
        return np.pad(coded, ((0, 0), (0, len(self._source) % 2))).take(self._source, axis=1)

    def decode(self, llrs: FloatArray) -> IntArray:
        return viterbi(llrs.take(self._position, axis=1))[:, : self.information_bits]

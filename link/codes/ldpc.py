"""Code `ldpc`: the rate-3/4 A code of IEEE 802.16e, interleaved over a frame."""

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.link.codes.quasi_cyclic import codewords, decode_words

ITERATIONS = 18
LENGTHS = range(576, 2304 + 1, 96)
"""The standard's codeword lengths."""

# For blocks of 96 bits. -1 is a zero block, and p is the identity with row r's one in column r + p.
_BASE = """
 6 38  3 93 -1 -1 -1 30 70 -1 86 -1 37 38  4 11 -1 46 48  0 -1 -1 -1 -1
62 94 19 84 -1 92 78 -1 15 -1 -1 92 -1 45 24 32 30 -1 -1  0  0 -1 -1 -1
71 -1 55 -1 12 66 45 79 -1 78 -1 -1 10 -1 22 55 70 82 -1 -1  0  0 -1 -1
38 61 -1 66  9 73 47 64 -1 39 61 43 -1 -1 -1 -1 95 32  0 -1 -1  0  0 -1
-1 -1 -1 -1 32 52 55 80 95 22  6 51 24 90 44 20 -1 -1 -1 -1 -1 -1  0  0
-1 63 31 88 20 -1 -1 -1  6 40 56 16 71 53 -1 -1 27 26 48 -1 -1 -1 -1  0
"""
_ROWS, _COLUMNS = 6, 24
_MESSAGE_COLUMNS = _COLUMNS - _ROWS
_INTERLEAVER_SEED = 0x80216E


def base_matrix(length: int) -> IntArray:
    """Return the shifts for a codeword of `length` bits, (6, 24). Scaling leaves -1 as it is."""
    return np.array(_BASE.split(), dtype=int).reshape(_ROWS, _COLUMNS) * length // LENGTHS[-1]


class LdpcCode:
    """The fewest codewords of one standard length that fill a frame, with zeros in what is left over.

    The paper does not give its interleaver; this one is a fixed pseudo-random permutation.
    """

    rate = _MESSAGE_COLUMNS / _COLUMNS

    def __init__(self, channel_bits: int) -> None:
        if channel_bits < LENGTHS[0]:
            raise InputError(
                f"a frame holds {channel_bits} channel bits, and link.code = 'ldpc' needs at least "
                f"{LENGTHS[0]}. Raise link.frame_symbols."
            )
        self.words = -(-channel_bits // (LENGTHS[-1] + LENGTHS.step - 1))
        self.length = channel_bits // self.words // LENGTHS.step * LENGTHS.step
        self.information_bits = round(self.words * self.length * self.rate)
        self._channel_bits = channel_bits
        # A bit generator's raw stream, unlike a shuffle, is the same in every NumPy.
        keys = np.random.PCG64(_INTERLEAVER_SEED).random_raw(channel_bits)
        self._position = np.argsort(keys, kind="stable")[: self.words * self.length]

    def encode(self, bits: IntArray) -> IntArray:
        coded = codewords(bits.reshape(-1, self.information_bits // self.words), base_matrix(self.length))
        frames = np.zeros((len(bits), self._channel_bits), dtype=np.uint8)
        frames[:, self._position] = coded.reshape(len(bits), len(self._position))
        return frames

    def decode(self, llrs: FloatArray) -> IntArray:
        received = llrs.take(self._position, axis=1).reshape(-1, self.length)
        decoded = decode_words(received, base_matrix(self.length), ITERATIONS)
        return decoded[:, : self.information_bits // self.words].reshape(len(llrs), self.information_bits)

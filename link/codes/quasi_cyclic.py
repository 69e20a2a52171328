"""Encoding, and layered decoding, of quasi-cyclic LDPC codes.

A base matrix holds -1 for a zero block, and p for the identity with row r's one in column r + p.
The checks of one block row share no bit, so every inner loop runs along a block and compiles to SIMD.
"""

import numpy as np
from numba import njit

from derotate.common.arrays import FloatArray, IntArray
from derotate.common.compiled import compiled

# Min-sum overstates what a check knows; this factor brings it closest to sum-product for these codes.
_NORMALISATION = 0.75
# Far above any real ratio, and far enough below single precision's limit for the sums to stay finite.
_CERTAIN = 1e15


def codewords(messages: IntArray, base: IntArray) -> IntArray:
    """Return (words, n) bits for (words, k): the message, then its parity.

    The parity starts with a double diagonal, as in IEEE 802.11, 802.16 and NR; any later row adds one block.
    """
    known = base.shape[1] - len(base)
    size = messages.shape[1] // known
    blocks = np.zeros((len(messages), base.shape[1], size), dtype=np.uint8)
    blocks[:, :known] = messages.reshape(len(messages), known, size)

    def parity(rows: IntArray) -> IntArray:
        total = np.zeros_like(blocks[:, 0])
        for row, column in np.argwhere(rows >= 0):
            total ^= np.roll(blocks[:, column], -rows[row, column], axis=1)
        return total

    # The first row whose last block is not new ends the diagonal. In the sum of the rows up to there, every
    # parity block cancels but one shift of the first.
    last = [np.flatnonzero(row >= 0)[-1] for row in base]
    end = next(row for row in range(len(base)) if last[row] == known + row)
    shifts = base[: end + 1, known]
    shift = np.bitwise_xor.reduce(shifts[shifts >= 0])
    blocks[:, known] = np.roll(parity(base[: end + 1, :known]), shift, axis=1)
    for row in range(len(base)):
        if row != end:
            blocks[:, last[row]] = parity(base[row : row + 1])
    return blocks.reshape(len(messages), base.shape[1] * size)


def min_sum(llrs: FloatArray, base: IntArray, iterations: int) -> IntArray:
    """Return the bits of (words, n) ratios log P(0)/P(1). A word stops early once every check holds.

    `base` holds each block's cyclic shift, or -1 for a zero block.
    """
    beliefs = np.clip(llrs, -np.float32(_CERTAIN), np.float32(_CERTAIN)).astype(np.float32, "C")
    rows, columns = np.nonzero(base >= 0)
    starts = np.searchsorted(rows, np.arange(len(base) + 1))
    blocks = beliefs.reshape(len(llrs), base.shape[1], llrs.shape[1] // base.shape[1])
    _decode(blocks, starts, np.ascontiguousarray(columns), base[rows, columns], iterations, _NORMALISATION)
    return (beliefs < 0).view(np.uint8)


# The kernels index whole arrays with unsigned integers: views cost a reference count each, and the test for a
# negative index would stop the loops from vectorising.
@compiled(nogil=True, fastmath=True)
def _decode(
    words: FloatArray, starts: IntArray, columns: IntArray, shifts: IntArray, iterations: int, factor: float
) -> None:
    size = words.shape[2]
    messages, turned = np.empty((len(columns), size), np.float32), np.empty((len(columns), size), np.float32)
    least, second, sign = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    for word in range(len(words)):
        beliefs = words[word]
        messages[:] = 0
        for _ in range(iterations):
            if _checks_hold(beliefs, starts, columns, shifts, turned, sign):
                break
            for row in range(len(starts) - 1):
                first, last = np.uint64(starts[row]), np.uint64(starts[row + 1])
                for n in range(size):
                    least[n], second[n], sign[n] = _CERTAIN, _CERTAIN, factor
                for edge in range(first, last):
                    _rotate(beliefs, columns[edge], shifts[edge], turned, edge)
                    for n in range(size):
                        value, lowest, parity = turned[edge, n] - messages[edge, n], least[n], sign[n]
                        turned[edge, n] = value
                        second[n] = min(second[n], max(lowest, abs(value)))
                        least[n] = min(lowest, abs(value))
                        sign[n] = -parity if value < 0 else parity
                for edge in range(first, last):
                    for n in range(size):
                        value, lowest, next_lowest = turned[edge, n], least[n], second[n]
                        message = sign[n] * (next_lowest if abs(value) == lowest else lowest)
                        message = -message if value < 0 else message
                        messages[edge, n], turned[edge, n] = message, value + message
                    _rotate(turned, edge, size - shifts[edge], beliefs, columns[edge])


@njit(nogil=True, fastmath=True)
def _rotate(source: FloatArray, source_row: int, shift: int, target: FloatArray, target_row: int) -> None:
    wrapped, kept = np.uint64(shift), np.uint64(source.shape[1] - shift)
    for n in range(kept):
        target[np.uint64(target_row), n] = source[np.uint64(source_row), n + wrapped]
    for n in range(wrapped):
        target[np.uint64(target_row), n + kept] = source[np.uint64(source_row), n]


@njit(nogil=True, fastmath=True)
def _checks_hold(
    beliefs: FloatArray,
    starts: IntArray,
    columns: IntArray,
    shifts: IntArray,
    turned: FloatArray,
    sign: FloatArray,
) -> bool:
    for row in range(len(starts) - 1):
        sign[:] = 1
        for edge in range(starts[row], starts[row + 1]):
            _rotate(beliefs, columns[edge], shifts[edge], turned, 0)
            for n in range(len(sign)):
                parity = sign[n]
                sign[n] = -parity if turned[0, n] < 0 else parity
        if sign.min() < 0:
            return False
    return True

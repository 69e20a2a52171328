"""Encoding, and layered decoding, of quasi-cyclic LDPC codes.

A base matrix holds -1 for a zero block, and p for the identity with row r's one in column r + p.
The checks of one block row share no bit, so every inner loop runs along a block and compiles to SIMD.
"""

import numpy as np
from numba import njit

from derotate.common.arrays import FloatArray, IntArray
from derotate.common.compiled import compiled

# The ratios that the decoder works with lie within these powers of two; a larger one counts as certain.
_OCTAVES = 60
_CERTAIN = np.float32(1e4)
# A word at the decoder's threshold has less entropy than parity: by this much for each bit, or by this share.
_MARGIN, _LARGEST_SHARE = 0.04, 0.35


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


def decode_words(llrs: FloatArray, base: IntArray, iterations: int) -> IntArray:
    """Return the bits of (words, n) ratios log P(0)/P(1), at any scale. A word stops once every check holds.

    Each check tells its least reliable bit what sum-product would, and all others one shared value (Jones,
    Vallés, Smith and Villasenor, "Approximate-min* constraint node updating for LDPC code decoding").
    """
    beliefs = np.clip(llrs, -np.float32(2.0**_OCTAVES), np.float32(2.0**_OCTAVES)).astype(np.float32, "C")
    rows, columns = np.nonzero(base >= 0)
    starts = np.searchsorted(rows, np.arange(len(base) + 1))
    blocks = beliefs.reshape(len(llrs), base.shape[1], llrs.shape[1] // base.shape[1])
    _decode(blocks, starts, np.ascontiguousarray(columns), base[rows, columns], iterations)
    return (beliefs < 0).view(np.uint8)


# The kernels index whole arrays with unsigned integers: views cost a reference count each, and the test for a
# negative index would stop the loops from vectorising.
@compiled(nogil=True, fastmath=True)
def _decode(
    words: FloatArray, starts: IntArray, columns: IntArray, shifts: IntArray, iterations: int
) -> None:
    size = words.shape[2]
    messages, turned = np.empty((len(columns), size), np.float32), np.empty(words.shape[1:], np.float32)
    least, others, sign = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    for word in range(len(words)):
        beliefs = words[word]
        _calibrate(beliefs.ravel(), (len(starts) - 1) * size)
        messages[:] = 0
        for _ in range(iterations):
            if _checks_hold(beliefs, starts, columns, shifts, turned, sign):
                break
            for row in range(len(starts) - 1):
                first, last = np.uint64(starts[row]), np.uint64(starts[row + 1])
                for n in range(size):
                    least[n], others[n], sign[n] = _CERTAIN, _CERTAIN, 1
                for edge in range(first, last):
                    slot = edge - first
                    _rotate(beliefs, columns[edge], shifts[edge], turned, slot)
                    for n in range(size):
                        value, lowest, parity = turned[slot, n] - messages[edge, n], least[n], sign[n]
                        turned[slot, n] = value
                        others[n] = _combined(others[n], max(lowest, abs(value)))
                        least[n] = min(lowest, abs(value))
                        sign[n] = -parity if value < 0 else parity
                for edge in range(first, last):
                    slot = edge - first
                    for n in range(size):
                        value, lowest, rest = turned[slot, n], least[n], others[n]
                        whole = _combined(lowest, rest)
                        message = sign[n] * (rest if abs(value) == lowest else whole)
                        message = -message if value < 0 else message
                        messages[edge, n], turned[slot, n] = message, value + message
                    _rotate(turned, slot, size - shifts[edge], beliefs, columns[edge])


@njit(nogil=True, fastmath=True, error_model="numpy")
def _calibrate(llrs: FloatArray, checks: int) -> None:
    """Scale a word's ratios as if it had come through a channel at the decoder's threshold.

    Only there does their scale matter: a better word is mended anyway, and a worse one is lost anyway.
    """
    entropy = checks - min(_MARGIN * len(llrs), _LARGEST_SHARE * (checks - np.count_nonzero(llrs == 0)))
    octave, step = 0.0, _OCTAVES / 2
    while step > 0.01:
        scale, found = np.float32(2**octave), np.float32(0)
        for n in range(len(llrs)):
            ratio = min(abs(llrs[n]) * scale, _CERTAIN)
            root = np.float32(24) / (np.float32(24) + ratio * ratio)
            found += (root * root) * (root * root)  # A bit's entropy, within 0.015.
        octave, step = octave + (step if found > entropy else -step), step / 2
    scale = np.float32(2**octave)
    for n in range(len(llrs)):
        llrs[n] = max(min(llrs[n] * scale, _CERTAIN), -_CERTAIN)


@njit(inline="always", fastmath=True)
def _combined(a: np.float32, b: np.float32) -> np.float32:
    """Return the magnitude of the ratio of two bits' sum, with a parabola for each log(1 + exp(-x))."""
    top, slope, zero = np.float32(0.82), np.float32(0.25), np.float32(0)
    added, taken = max(top - slope * (a + b), zero), max(top - slope * abs(a - b), zero)
    return min(a, b) + (added * added - taken * taken)


@njit(nogil=True, fastmath=True)
def _rotate(
    source: FloatArray, source_row: np.uint64, shift: int, target: FloatArray, target_row: np.uint64
) -> None:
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
            _rotate(beliefs, columns[edge], shifts[edge], turned, np.uint64(0))
            for n in range(len(sign)):
                parity = sign[n]
                sign[n] = -parity if turned[0, n] < 0 else parity
        if sign.min() < 0:
            return False
    return True

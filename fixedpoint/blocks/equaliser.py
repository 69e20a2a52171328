"""The one-tap equaliser, Y·conj(H)/|H|², with the reciprocal from a table and no divider."""

from functools import lru_cache

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.kernels import kernel
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed, complex_product


def chain_gain(formats: Formats, size: int) -> float:
    """Return the gain of one CORDIC rotation and one FFT, which the equaliser takes out for free."""
    return cordic.rotate_gain(formats.cordic.rotate_iterations) * fft.gain(size)


@lru_cache(maxsize=64)
def reciprocals(mantissa_bits: int, gain: float, fmt: Format) -> Fixed:
    """Return 1/(gain·m) at the middle of each of the 2^bits intervals of 1 ≤ m < 2."""
    return Fixed.table(1 / (gain * (1 + (np.arange(1 << mantissa_bits) + 0.5) / (1 << mantissa_bits))), fmt)


def invert_channel(q: Quantiser, channel: Fixed, gain: float | None = None) -> tuple[Fixed, Fixed]:
    """Return 1/(gain·H), which is zero where H is, and the weight |H|². The usual gain is `demodulate`'s."""
    gain = gain or chain_gain(q.formats, channel.raw.shape[1])
    mantissa_bits = q.format("mantissa").width
    table = reciprocals(mantissa_bits, gain, q.format("reciprocal"))
    power_bits = 2 * channel.width
    power, raw = _invert(np.ascontiguousarray(channel.raw), table.raw[:, 0], power_bits, mantissa_bits)
    # A small H is shifted far and a large one hardly at all, so the result is no wider than this.
    width = power_bits + table.width
    inverse = Fixed(raw, table.fraction + power_bits - 1 - channel.fraction, width)
    return q.cast("inverse", inverse), q.cast("weight", Fixed(power, 2 * channel.fraction, power_bits + 1))


def equalise(q: Quantiser, spectrum: Fixed, inverse: Fixed) -> Fixed:
    return q.cast("symbol", complex_product(spectrum, inverse))


def demodulate(q: Quantiser, samples: Fixed, phase: Fixed, inverse: Fixed) -> Fixed:
    """Take `phase` (N or 1, symbols), in turns, out of the samples; transform them; equalise."""
    return equalise(q, fft.fft(q, derotated(q, samples, phase)), inverse)


def derotated(q: Quantiser, samples: Fixed, phase: Fixed) -> Fixed:
    return q.cast("rotated", cordic.turned_back(q, samples, phase))


@kernel
def _invert(
    channel: IntArray, table: IntArray, power_bits: int, mantissa_bits: int
) -> tuple[IntArray, IntArray]:
    powers, result = np.empty(channel.shape[1:], np.int64), np.empty(channel.shape, np.int64)
    for row in range(channel.shape[1]):
        for n in range(channel.shape[2]):
            real, imaginary = np.int64(channel[0, row, n]), np.int64(channel[1, row, n])
            power = powers[row, n] = real * real + imaginary * imaginary
            # A double's exponent finds the leading one; beyond 53 bits it can round up, by one place.
            top = (np.float64(power | 1).view(np.int64) >> 52) - 1023
            top -= (power | 1) >> top == 0
            index = (power << 62 - top >> 62 - mantissa_bits) & (len(table) - 1)
            result[0, row, n] = real * table[index] << power_bits - 1 - top
            result[1, row, n] = -imaginary * table[index] << power_bits - 1 - top
    return powers, result

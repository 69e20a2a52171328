"""The radix-2² FFT. Butterflies are exact; bits are lost after each twiddle product and at the output.

Each pair of butterflies halves the scale, so the transform is unitary, or √2 larger where log2 N is odd.
The inverse is the transposed flow graph: in hardware it takes the forward one's bit-reversed order.
"""

from functools import lru_cache

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.kernels import kernel
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, complex_product, storage


def gain(size: int) -> float:
    """Return the factor by which the transform exceeds the unitary one."""
    return 1.0 if size.bit_length() % 2 else 2**0.5


@lru_cache
def bit_reversed(size: int) -> IntArray:
    return np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()


def block_sizes(size: int) -> list[int]:
    """Return the span of each group of butterflies, largest first: four or more is a pair, two a single one.

    >>> block_sizes(64), block_sizes(32)
    ([64, 16, 4], [32, 8, 2])
    """
    return [size >> shift for shift in range(0, size.bit_length() - 1, 2)]


@lru_cache(maxsize=256)
def twiddles(size: int, block: int, fmt: Format) -> Fixed:
    """Return the factors, (2, N, 1), that follow the pair of butterflies that spans `block`."""
    exponents = np.outer([0, 2, 1, 3], np.arange(block // 4)).ravel()
    return Fixed.table(np.tile(np.exp(-2j * np.pi * exponents / block), size // block), fmt)


def fft(q: Quantiser, samples: Fixed, output: str = "spectrum") -> Fixed:
    """Return the spectrum of (2, N, symbols) in FFT order, at node `output`."""
    size = samples.raw.shape[1]
    values = samples
    for block in block_sizes(size):
        values = _butterflies(values, block, transposed=False)
        if block > 4:
            values = q.cast("fft", complex_product(values, twiddles(size, block, q.format("twiddle"))))
    spectrum = q.cast(output, values)
    return spectrum.with_raw(spectrum.raw.take(bit_reversed(size), axis=1))


def ifft(q: Quantiser, spectrum: Fixed, node: str = "ifft") -> Fixed:
    """Return the samples of (2, N, symbols). Swapping real and imaginary parts inverts the transform.

    Its result only ever serves an estimate, so it has the same twiddle factors in every pass.
    """
    size, twiddle = spectrum.raw.shape[1], q.formats.inverse_twiddle
    values = spectrum.with_raw(spectrum.raw[::-1].take(bit_reversed(size), axis=1))
    for block in reversed(block_sizes(size)):
        if block > 4:
            values = q.cast(node, complex_product(values, twiddles(size, block, twiddle)))
        values = _butterflies(values, block, transposed=True)
    return q.cast(node, values[::-1])


def _butterflies(values: Fixed, block: int, transposed: bool) -> Fixed:
    raw = np.ascontiguousarray(values.raw, dtype=storage(values.width + 2))
    if block == 2:
        even, odd = raw[:, 0::2], raw[:, 1::2]
        return values.with_raw(np.stack([even + odd, even - odd], axis=2).reshape(raw.shape), growth=1)
    return values.with_raw(_radix4(raw, block // 4, transposed), growth=2).scaled(-1)


@kernel
def _radix4(values: IntArray, quarter: int, transposed: bool) -> IntArray:
    result, word = np.empty_like(values), values.dtype.type
    near, far = (2 * quarter, quarter) if transposed else (quarter, 2 * quarter)
    for start in range(0, values.shape[1], 4 * quarter):
        for first in range(start, start + quarter):
            last = first + 3 * quarter
            for part in range(2):
                own, other, out = values[part], values[1 - part], result[part]
                a, b, c, d = own[first], own[first + near], own[first + far], own[last]
                sums, differences = out[first], out[first + near]
                for n in range(len(a)):
                    upper, lower = word(a[n] + c[n]), word(b[n] + d[n])
                    sums[n], differences[n] = upper + lower, upper - lower
                # The last quarter is turned by -i, which takes it from the other part.
                b, d = (other[last], other[first + near]) if part else (other[first + near], other[last])
                sums, differences = out[first + far], out[last]
                for n in range(len(a)):
                    upper, lower = word(a[n] - c[n]), word(b[n] - d[n])
                    sums[n], differences[n] = upper + lower, upper - lower
    return result

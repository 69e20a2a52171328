"""The radix-2² FFT. Butterflies are exact; bits are lost after each twiddle product and at the output.

Each pair of butterflies halves the scale, so the transform is unitary, or √2 larger where log2 N is odd.
The inverse is the transposed flow graph: in hardware it takes the forward one's bit-reversed order.
"""

from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.kernels import Target, inlined, lane_kernel, load_complex, put
from derotate.fixedpoint.numbers.lanes import LANES, Lanes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, Pending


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
    size, values = samples.shape[1], samples
    *inner, last = block_sizes(size)
    for block in inner:
        factors = twiddles(size, block, q.format("twiddle"))
        values = q.cast("fft", _butterflies(values, block, factors, inverse=False))
    return q.cast(output, _butterflies(values, last, None, inverse=False))


def ifft(q: Quantiser, spectrum: Fixed, node: str = "ifft") -> Fixed:
    """Return the samples of (2, N, symbols).

    Its result only ever serves an estimate, so it has the same twiddle factors in every pass.
    """
    size, twiddle, values = spectrum.shape[1], q.formats.inverse_twiddle, spectrum
    for block, following in pairwise(reversed(block_sizes(size))):
        values = q.cast(node, _butterflies(values, block, twiddles(size, following, twiddle), inverse=True))
    return q.cast(node, _butterflies(values, size, None, inverse=True))


def _butterflies(values: Fixed, block: int, factors: Fixed | None, inverse: bool) -> Fixed:
    """Return a group of butterflies' results, times any twiddle factors that follow them."""
    pair = block > 2
    fraction, width = values.fraction + pair, values.width + 1 + pair
    table: IntArray = np.empty((2, 0, 1), np.int32)
    if factors is not None:
        table, fraction, width = factors.raw, fraction + factors.fraction, width + factors.width + 1
    rows, source = _rows(values.shape[1], block, inverse), np.ascontiguousarray(values.raw)
    return Pending(
        partial(_combine, source, rows, pair, table, -1 if inverse else 1), values.shape, fraction, width
    )


@lru_cache
def _rows(size: int, block: int, inverse: bool) -> IntArray:
    """Return the four rows that each pair of butterflies reads and the four that it writes, (N/4, 2, 4)."""
    read: IntArray = np.arange(size).reshape(-1, 4, max(block // 4, 1)).transpose(0, 2, 1).reshape(-1, 4)
    if inverse or block == 2:
        read = read[:, [0, 2, 1, 3]]
    # The inverse turns by +i where the forward transform turns by -i, so its last two results change places.
    written: IntArray = read[:, [0, 1, 3, 2]] if inverse and block > 2 else read
    if block <= 4:  # The spectrum's end of the flow graph.
        read, written = (
            (bit_reversed(size)[read], written) if inverse else (read, bit_reversed(size)[written])
        )
    return np.ascontiguousarray(np.stack([read, written], axis=1))


@inlined
def _put_turned(target: Target, row: int, n: int, x: Lanes, y: Lanes, factors: IntArray, sense: int) -> None:
    if factors.shape[1]:
        c, s = factors[0, row, 0], np.int32(factors[1, row, 0] * sense)
        x, y = x * c - y * s, y * c + x * s
    put(target, 0, row, n, x)
    put(target, 1, row, n, y)


@lane_kernel
def _combine(
    values: IntArray, rows: IntArray, pair: bool, factors: IntArray, sense: int, target: Target
) -> None:
    word = target.word
    for group in range(len(rows)):
        (i, j, k, m), written = rows[group, 0], rows[group, 1]
        for n in range(0, values.shape[2], LANES):
            (ax, ay), (bx, by) = load_complex(values, i, n, word), load_complex(values, j, n, word)
            (cx, cy), (dx, dy) = load_complex(values, k, n, word), load_complex(values, m, n, word)
            for half in range(2):
                if half:
                    x, y, u, v = ax - cx, ay - cy, bx - dx, by - dy
                    u, v = (v, 0 - u) if pair else (u, v)
                else:
                    x, y, u, v = ax + cx, ay + cy, bx + dx, by + dy
                x, y, u, v = (x + u, y + v, x - u, y - v) if pair else (x, y, u, v)
                _put_turned(target, written[2 * half], n, x, y, factors, sense)
                _put_turned(target, written[2 * half + 1], n, u, v, factors, sense)

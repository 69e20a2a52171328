"""Numba kernels for general arithmetic. Formats are run-time arguments, so a sweep never recompiles.

The innermost loop runs over symbols, so that it vectorises. The caller supplies each result's array, as int32
wherever the result is known to fit: that doubles the symbols in a vector. Numba widens every operation to 64
bits, so where the compiler cannot undo that by itself, a kernel casts back to its `word`.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from derotate.common.arrays import FloatArray, IntArray
from derotate.common.compiled import compiled

kernel = compiled(nogil=True, error_model="numpy")

# An intrinsic is called without its first argument, which type checkers cannot know.
primitive: Any = intrinsic

# Transposing in tiles keeps the strided side within a few cache lines.
_TILE = 16


@primitive
def shifted(context: Any, value: Any, places: Any) -> Any:
    """Return value >> places in the value's own type. AVX2 has no such shift for 64 bits."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ashr(arguments[0], target.cast(builder, arguments[1], places, value))

    return value(value, places), generate


@kernel
def narrow(
    exact: IntArray,
    result: IntArray,
    flags: IntArray,
    shift: int,
    offset: int,
    even: int,
    lowest: int,
    highest: int,
    wrap: bool,
) -> None:
    """Round and limit (rows, symbols), and mark in `flags` each symbol that had a value out of range."""
    word, bits = exact.dtype.type, np.iinfo(exact.dtype).bits
    span = highest - lowest
    quick = not even and shift < bits - 2 and span >> bits - 2 - shift == 0
    bias, by = (word(offset - (lowest << shift)), shift & bits - 1) if quick else (word(0), 0)
    for row in range(exact.shape[0]):
        source, target = exact[row], result[row]
        if quick:
            # Nearly every row fits. Counted from the lowest value, one that does not has a high bit set.
            seen = word(0)
            for symbol in range(len(source)):
                biased = word(source[symbol] + bias)
                seen = word(seen | biased)
                target[symbol] = shifted(word(biased & np.iinfo(exact.dtype).max), by) + lowest
            if 0 <= seen >> by <= span:
                continue
        for symbol in range(len(source)):
            value = np.int64(source[symbol])
            value = (value + offset + ((value >> shift) & even)) >> shift
            limited = min(max(value, lowest), highest)
            flags[symbol] |= limited != value
            target[symbol] = ((value - lowest) & span) + lowest if wrap else limited


@kernel
def sample(parts: FloatArray, result: IntArray, scale: float, limit: float) -> None:
    """Turn complex parts (symbols, 2·bins) into (2, bins, symbols), with two more fraction bits.

    The lowest is set if anything lay below it, so that rounding these gives what rounding the floats would.
    """
    word, real = result.dtype.type, parts.dtype.type
    twice, most = real(2 * scale), real(limit)
    tile = np.empty((_TILE, parts.shape[1]), result.dtype)
    for start in range(0, len(parts), _TILE):
        source, target = parts[start : start + _TILE].reshape(-1), tile.reshape(-1)
        for index in range(len(source)):
            scaled = min(max(source[index] * twice, -most), most)
            below = np.floor(scaled)
            target[index] = 2 * word(below) + (scaled != below)
        for column in range(parts.shape[1]):
            row = result[column & 1, column >> 1, start : start + _TILE]
            for symbol in range(len(row)):
                row[symbol] = tile[symbol, column]


@kernel
def to_rows(raw: IntArray, parts: FloatArray, step: float) -> None:
    """Write integers (2, bins, symbols) as (symbols, 2·bins) of real and imaginary parts."""
    scale = parts.dtype.type(step)
    tile = np.empty((_TILE, parts.shape[1]), raw.dtype)
    for start in range(0, len(parts), _TILE):
        for column in range(parts.shape[1]):
            row = raw[column & 1, column >> 1, start : start + _TILE]
            for symbol in range(len(row)):
                tile[symbol, column] = row[symbol]
        source, target = tile.reshape(-1), parts[start : start + _TILE].reshape(-1)
        for index in range(len(target)):
            target[index] = parts.dtype.type(source[index]) * scale


@kernel
def complex_product(a: IntArray, b: IntArray, result: IntArray, conjugate: bool) -> None:
    for row in range(a.shape[1]):
        a_re, a_im, b_re, b_im = a[0, row], a[1, row], b[0, row], b[1, row]
        real, imaginary = result[0, row], result[1, row]
        if b.shape[2] == 1:
            c, s = b_re[0], b.dtype.type(-b_im[0] if conjugate else b_im[0])
            for n in range(len(real)):
                real[n], imaginary[n] = a_re[n] * c - a_im[n] * s, a_im[n] * c + a_re[n] * s
        else:
            for n in range(len(real)):
                c, s = b_re[n], b.dtype.type(-b_im[n] if conjugate else b_im[n])
                real[n], imaginary[n] = a_re[n] * c - a_im[n] * s, a_im[n] * c + a_re[n] * s


@kernel
def matrix_product(matrix: IntArray, values: IntArray, result: IntArray) -> None:
    for output in range(matrix.shape[0]):
        total, weights = result[output], matrix[output]
        total[:] = 0
        used = np.flatnonzero(weights)
        in_fours = len(used) // 4 * 4  # Four terms a pass, because the pass is bound by its loads and stores.
        for term in range(0, in_fours, 4):
            i, j, k, m = used[term], used[term + 1], used[term + 2], used[term + 3]
            a, b, c, d = values[i], values[j], values[k], values[m]
            wa, wb, wc, wd = weights[i], weights[j], weights[k], weights[m]
            for n in range(len(total)):
                total[n] += wa * a[n] + wb * b[n] + wc * c[n] + wd * d[n]
        for i in used[in_fours:]:
            a, wa = values[i], weights[i]
            for n in range(len(total)):
                total[n] += wa * a[n]

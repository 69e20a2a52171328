"""Numba kernels for general arithmetic. Formats are run-time arguments, so a sweep never recompiles.

Stored values are int32 and exact results int64. The innermost loop runs over symbols, so that it vectorises.
"""

import numpy as np
from numba import njit

from derotate.golden.arrays import ComplexArray, IntArray

kernel = njit(cache=True, nogil=True, error_model="numpy")


@kernel
def narrow(
    exact: IntArray,
    shift: int,
    offset: int,
    even: int,
    lowest: int,
    highest: int,
    wrap: bool,
    flags: IntArray,
) -> IntArray:
    """Round and limit (rows, symbols), and mark in `flags` each symbol that had a value out of range."""
    result = np.empty(exact.shape, np.int32)
    shift &= 63  # Tells the compiler that the shift is in range.
    for row in range(exact.shape[0]):
        source, target = exact[row], result[row]
        outside = 0
        # The common case costs only this loop: nearly every row fits, and then there is nothing to limit.
        for symbol in range(len(source)):
            value = np.int64(source[symbol])
            value = (value + offset + (np.int64(np.uint64(value) >> np.uint64(shift)) & even)) >> shift
            outside |= value - lowest
            target[symbol] = value
        if outside & ~(highest - lowest):
            for symbol in range(len(source)):
                value = np.int64(source[symbol])
                value = (value + offset + ((value >> shift) & even)) >> shift
                limited = min(max(value, lowest), highest)
                flags[symbol] |= limited != value
                target[symbol] = ((value - lowest) & (highest - lowest)) + lowest if wrap else limited
    return result


@kernel
def sample(values: ComplexArray, scale: float) -> IntArray:
    """Turn complex (symbols, bins) into integers (2, bins, symbols) with two bits below the format's last.

    The lowest is set if anything lay below it, so that rounding these gives what rounding the floats would.
    """
    symbols, bins = values.shape
    parts = np.empty((symbols, 2 * bins), np.int64)
    flat, source = parts.reshape(-1), values.view(values.real.dtype).reshape(-1)
    for index in range(len(flat)):
        scaled = min(max(source[index] * scale * 2, -(2.0**50)), 2.0**50)
        below = np.floor(scaled)
        # Adding 1.5·2^52 leaves a whole number in a double's low bits; a plain conversion would not vectorise.
        whole = 2 * below + (scaled != below) + 1.5 * 2.0**52
        flat[index] = np.float64(whole).view(np.int64) - np.float64(1.5 * 2.0**52).view(np.int64)
    result = np.empty((2, bins, symbols), np.int64)
    for start in range(0, symbols, 16):
        block = parts[start : start + 16]
        for column in range(2 * bins):
            target = result[column & 1, column >> 1, start : start + 16]
            for symbol in range(len(block)):
                target[symbol] = block[symbol, column]
    return result


@kernel
def to_rows(raw: IntArray, step: float, result: ComplexArray) -> None:
    """Write integers (2, bins, symbols) as complex (symbols, bins)."""
    for symbol in range(raw.shape[2]):
        for column in range(raw.shape[1]):
            result[symbol, column] = complex(raw[0, column, symbol] * step, raw[1, column, symbol] * step)


@kernel
def complex_product(a: IntArray, b: IntArray, conjugate: bool) -> IntArray:
    result = np.empty(a.shape, np.int64)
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
    return result


@kernel
def matrix_product(matrix: IntArray, values: IntArray) -> IntArray:
    result = np.zeros((matrix.shape[0], values.shape[1]), np.int64)
    for output in range(matrix.shape[0]):
        total, weights = result[output], matrix[output]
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
    return result

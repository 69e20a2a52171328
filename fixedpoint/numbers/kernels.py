"""Numba kernels for general arithmetic. Formats are run-time arguments, so a sweep never recompiles.

A kernel works on `LANES` symbols at once, in 32 bits wherever the exact result is known to fit. It hands each
result to `put`, which rounds and limits it on the way to memory, so a cast costs no pass of its own.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from derotate.common.arrays import FloatArray, IntArray
from derotate.common.compiled import compiled
from derotate.fixedpoint.numbers.lanes import (
    LANES,
    Lanes,
    anywhere,
    load,
    load_column,
    spread,
    store,
    store_column,
    where,
)

kernel = compiled(nogil=True, error_model="numpy")
# These allocate nothing, so they need not count references to the arrays that they pass on.
lane_kernel = compiled(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
_NO_WRAPPERS: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inlined: Any = njit(forceinline=True, **_NO_WRAPPERS)


class Target(NamedTuple):
    """Where a kernel's results go, and how they are narrowed. The defaults keep them exact."""

    raw: IntArray
    """(parts, rows, symbols)."""
    flags: IntArray
    """(symbols,): set where a value was out of range."""
    word: Any
    """A zero of the type in which to work."""
    shift: int = 0
    offset: int = 0
    even: int = 0
    lowest: int = 0
    span: int = -1
    wrap: bool = False


@inlined
def put(target: Target, part: int, row: int, n: int, exact: Lanes) -> None:
    if target.even:
        exact = exact + (exact >> target.shift & 1)
    value = exact + target.offset >> target.shift
    # Counted from the lowest value, one that does not fit has a high bit set.
    beyond = value - target.lowest & ~target.span
    if anywhere(beyond):
        store(target.flags, (n,), load(target.flags, (n,)) | (beyond != 0) & 1)
        nearest = where(beyond, (beyond >= 0) & target.span, value - target.lowest)
        value = value - beyond if target.wrap else nearest + target.lowest
    store(target.raw, (part, row, n), value)


@inlined
def load_complex(values: IntArray, row: int, n: int, word: Any) -> tuple[Lanes, Lanes]:
    return spread(load(values, (0, row, n)), word), spread(load(values, (1, row, n)), word)


@lane_kernel
def copy(values: IntArray, target: Target) -> None:
    for part in range(values.shape[0]):
        for row in range(values.shape[1]):
            for n in range(0, values.shape[2], LANES):
                put(target, part, row, n, spread(load(values, (part, row, n)), target.word))


@kernel
def sample(parts: FloatArray, result: IntArray, scale: float, limit: float) -> None:
    """Turn complex parts (symbols, 2·bins) into (2, bins, symbols), with two more fraction bits.

    The lowest is set if anything lay below it, so that rounding these gives what rounding the floats would.
    """
    word, real = result.dtype.type, parts.dtype.type
    twice, most = real(2 * scale), real(limit)
    # Rows a power of two apart would compete for the same few cache lines, so they are padded.
    tile = np.empty((LANES, parts.shape[1] + LANES), result.dtype)
    for start in range(0, len(parts), LANES):
        for symbol in range(min(LANES, len(parts) - start)):
            source, target = parts[start + symbol], tile[symbol]
            for index in range(len(source)):
                scaled = min(max(source[index] * twice, -most), most)
                below = np.floor(scaled)
                target[index] = 2 * word(below) + (scaled != below)
        for column in range(parts.shape[1]):
            store(result, (column & 1, column >> 1, start), load_column(tile, column))


@kernel
def to_rows(raw: IntArray, parts: FloatArray, step: float) -> None:
    """Write integers (2, bins, symbols) as (symbols, 2·bins) of real and imaginary parts."""
    scale = parts.dtype.type(step)
    tile = np.empty((LANES, parts.shape[1] + LANES), raw.dtype)
    for start in range(0, len(parts), LANES):
        for column in range(parts.shape[1]):
            store_column(tile, column, load(raw, (column & 1, column >> 1, start)))
        for symbol in range(min(LANES, len(parts) - start)):
            source, target = tile[symbol], parts[start + symbol]
            for index in range(len(target)):
                target[index] = parts.dtype.type(source[index]) * scale


@lane_kernel
def take_columns(values: IntArray, columns: IntArray, result: IntArray) -> None:
    for row in range(len(values)):
        source, target = values[row], result[row]
        for n in range(len(columns)):
            target[n] = source[columns[n]]


@lane_kernel
def complex_product(a: IntArray, b: IntArray, conjugate: bool, target: Target) -> None:
    for row in range(a.shape[1]):
        for n in range(0, target.raw.shape[2], LANES):
            (x, y), (c, s) = load_complex(a, row, n, target.word), load_complex(b, row, n, target.word)
            put(target, 0, row, n, x * c + y * s if conjugate else x * c - y * s)
            put(target, 1, row, n, y * c - x * s if conjugate else y * c + x * s)


@lane_kernel
def product(a: IntArray, b: IntArray, target: Target) -> None:
    for part in range(a.shape[0]):
        for row in range(a.shape[1]):
            for n in range(0, a.shape[2], LANES):
                factor = spread(load(b, (min(row, len(b) - 1), n)), target.word)
                put(target, part, row, n, spread(load(a, (part, row, n)), target.word) * factor)


@lane_kernel
def multiply_add(a: IntArray, b: IntArray, gain: IntArray, shifts: tuple[int, int], target: Target) -> None:
    for part in range(a.shape[0]):
        for row in range(a.shape[1]):
            for n in range(0, a.shape[2], LANES):
                x, y = (
                    spread(load(a, (part, row, n)), target.word),
                    spread(load(b, (part, row, n)), target.word),
                )
                put(target, part, row, n, (x << shifts[0]) + (y * load(gain, (n,)) << shifts[1]))


@lane_kernel
def column_sums(values: IntArray, squared: bool, totals: IntArray) -> None:
    for row in range(values.shape[0]):
        for n in range(0, values.shape[1], LANES):
            value = load(values, (row, n))
            wide = spread(value, np.int64(0))
            store(totals, (n,), load(totals, (n,)) + (wide * value if squared else wide))


@lane_kernel
def matrix_product(
    ends: IntArray, columns: IntArray, weights: IntArray, values: IntArray, tile: IntArray, target: Target
) -> None:
    for n in range(0, values.shape[1], LANES):
        for row in range(len(values)):
            store(tile, (row, 0), load(values, (row, n)))
        for output in range(len(ends) - 1):
            total = spread(0, target.word)
            for term in range(np.uint64(ends[output]), np.uint64(ends[output + 1])):
                total = total + spread(load(tile, (columns[term], 0)), target.word) * weights[term]
            put(target, 0, output, n, total)

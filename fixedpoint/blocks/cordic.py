"""CORDIC rotation and vectoring, with angles in turns.

Each shifted term is rounded half up, which costs nothing in hardware: the bit below it is the adder's carry.
The results keep their guard bits and are wide enough for any input, so only the cast after them can overflow.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import njit

from derotate.common.arrays import IntArray
from derotate.fixedpoint.numbers.kernels import kernel, shifted
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed

# A full-scale corner grows by √2 times the gain.
ROTATE_GROWTH = 1.65
VECTOR_GROWTH = 2.33


def rotate_shifts(iterations: int) -> range:
    """Rotation starts from the nearest quarter turn, so it needs no 45° step."""
    return range(1, iterations + 1)


def vector_shifts(iterations: int) -> range:
    return range(iterations)


def gain(shifts: range) -> float:
    """Return the factor by which these micro-rotations lengthen a vector."""
    return float(np.prod(np.sqrt(1 + 4.0 ** -np.array(shifts))))


def rotate_gain(iterations: int) -> float:
    return gain(rotate_shifts(iterations))


@cache
def arctangents(shifts: range, bits: int) -> IntArray:
    """Return each micro-rotation's angle, in turns with `bits` fraction bits."""
    return np.rint(np.arctan(2.0 ** -np.array(shifts)) / (2 * np.pi) * 2.0**bits).astype(np.int64)


def longest_vector(width: int, iterations: int, guard_bits: int, growth: float) -> int:
    """Return a bound on |x| and |y| in guard LSBs; rounding adds less than two for each step."""
    return int(2 ** (width + guard_bits - 1) * growth) + 2 * iterations


def working_width(width: int, iterations: int, guard_bits: int, growth: float) -> int:
    return longest_vector(width, iterations, guard_bits, growth).bit_length() + 1


def rotate(values: Fixed, angles: Fixed, iterations: int, guard_bits: int) -> Fixed:
    """Turn complex (2, rows, symbols) anticlockwise by (rows, symbols), times `rotate_gain`."""
    width = working_width(values.width, iterations, guard_bits, ROTATE_GROWTH)
    angle_bits = angles.fraction + guard_bits
    dtype = _working_type(width, angle_bits)
    source, raw = np.ascontiguousarray(values.raw), np.empty(values.raw.shape, dtype)
    turns = np.ascontiguousarray(np.broadcast_to(angles.raw, raw.shape[1:]))
    steps = arctangents(rotate_shifts(iterations), angle_bits).astype(dtype)
    _rotate(source, turns, raw, steps, guard_bits, angle_bits)
    return Fixed(raw, values.fraction + guard_bits, width)


def vector(values: Fixed, angle_width: int, iterations: int, guard_bits: int) -> tuple[Fixed, Fixed]:
    """Return the magnitude, times `gain(vector_shifts(...))`, and the angle of complex (2, rows, symbols).

    The angle of zero is zero.
    """
    width = working_width(values.width, iterations, guard_bits, VECTOR_GROWTH)
    angle_bits = angle_width + guard_bits
    raw = values.raw.astype(_working_type(width, angle_bits), order="C")
    steps = arctangents(vector_shifts(iterations), angle_bits).astype(raw.dtype)
    turns = _vector(raw, steps, guard_bits, angle_bits)
    return Fixed(raw[0], values.fraction + guard_bits, width), Fixed(turns, angle_bits, angle_bits)


def turned_back(q: Quantiser, values: Fixed, angles: Fixed) -> Fixed:
    """Return `rotate` by minus `angles`, with the design's settings."""
    return rotate(values, -angles, q.formats.cordic.rotate_iterations, q.formats.cordic.guard_bits)


def polar(q: Quantiser, values: Fixed) -> tuple[Fixed, Fixed]:
    """Return `vector` with the design's settings, and the angle at its node."""
    units = q.formats.cordic
    magnitude, angle = vector(values, q.format("angle").width, units.vector_iterations, units.guard_bits)
    return magnitude, q.cast("angle", angle)


def _working_type(width: int, angle_bits: int) -> Any:
    return np.int32 if max(width, angle_bits) < 31 else np.int64


@njit(inline="always")
def _rounded_shift(value: Any, shift: int, negate: Any) -> Any:
    """Return ±round(value / 2^shift) for shift ≥ 1. `negate` is 0 or -1, and inverts as the hardware does."""
    return shifted(type(value)((shifted(value, shift - 1) ^ negate) + 1), 1)


@kernel
def _rotate(
    values: IntArray, turns: IntArray, result: IntArray, steps: IntArray, guard_bits: int, angle_bits: int
) -> None:
    word, top = result.dtype.type, np.iinfo(result.dtype).bits - 1
    guard, quarter, eighth = word(1 << guard_bits), word(1 << angle_bits - 2), word(1 << angle_bits - 3)
    zs = np.empty(values.shape[2], result.dtype)
    for row in range(values.shape[1]):
        real, imaginary, angles = values[0, row], values[1, row], turns[row]
        xs, ys = result[0, row], result[1, row]
        for n in range(len(xs)):
            x, y, z = word(real[n] * guard), word(imaginary[n] * guard), word(angles[n] * guard + eighth)
            x, y = (word(-y), x) if word(z & quarter) else (x, y)
            xs[n], ys[n] = (word(-x), word(-y)) if word(z & 2 * quarter) else (x, y)
            zs[n] = (z & quarter - 1) - eighth
        for index in range(len(steps)):
            step = steps[index]
            for n in range(len(xs)):
                x, y, z = xs[n], ys[n], zs[n]
                clockwise = shifted(z, top)
                xs[n] = x + _rounded_shift(y, index + 1, word(~clockwise))
                ys[n] = y + _rounded_shift(x, index + 1, clockwise)
                zs[n] = z - ((step ^ clockwise) - clockwise)


@kernel
def _vector(values: IntArray, steps: IntArray, guard_bits: int, angle_bits: int) -> IntArray:
    word, top = values.dtype.type, np.iinfo(values.dtype).bits - 1
    guard, half = word(1 << guard_bits), word(1 << angle_bits - 1)
    turns = np.empty(values.shape[1:], values.dtype)
    for row in range(values.shape[1]):
        xs, ys, zs, step = values[0, row], values[1, row], turns[row], steps[0]
        for n in range(len(xs)):
            x, y = word(xs[n] * guard), word(ys[n] * guard)
            x, y, z = (word(-x), word(-y), half) if x < 0 else (x, y, word(0))
            below = shifted(y, top)
            xs[n], ys[n], zs[n] = x + (y ^ below) - below, y - (x ^ below) + below, z + (step ^ below) - below
        for index in range(1, len(steps)):
            step = steps[index]
            for n in range(len(xs)):
                x, y = xs[n], ys[n]
                below = shifted(y, top)
                xs[n] = x + _rounded_shift(y, index, below)
                ys[n] = y + _rounded_shift(x, index, word(~below))
                zs[n] += (step ^ below) - below
        for n in range(len(xs)):
            # x never shrinks, so it is zero only for a zero input.
            zs[n] = word(((zs[n] + half) & (2 * half - 1)) - half) if xs[n] else word(0)
    return turns

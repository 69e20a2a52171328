"""CORDIC rotation and vectoring, with angles in turns.

Each shifted term is rounded half up, which costs nothing in hardware: the bit below it is the adder's carry.
The results keep their guard bits and are wide enough for any input, so only the cast after them can overflow.
"""

from functools import cache, partial

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.numbers.kernels import Target, inlined, lane_kernel, load_complex, put
from derotate.fixedpoint.numbers.lanes import LANES, Lanes, load, spread, store, where
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, Pending, room, storage

# A full-scale corner grows by √2 times the gain.
ROTATE_GROWTH = 1.65
VECTOR_GROWTH = 2.33


def rotate_shifts(iterations: int) -> range:
    """Rotation starts from the nearest quarter turn, so it needs no 45° step."""
    return range(1, iterations + 1)


def vector_shifts(iterations: int) -> range:
    return range(iterations)


@cache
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
    source, turns = np.ascontiguousarray(values.raw), np.ascontiguousarray(np.atleast_2d(angles.raw))
    if turns.shape[0] not in (1, source.shape[1]) or turns.shape[1] not in (1, source.shape[2]):
        raise ValueError(f"cannot turn shape {source.shape} by {turns.shape}")
    steps = arctangents(rotate_shifts(iterations), angle_bits).astype(storage(max(width, angle_bits) + 2))
    fill = partial(_rotate, source, turns, steps, guard_bits, angle_bits)
    return Pending(fill, source.shape, values.fraction + guard_bits, width)


def vector(values: Fixed, angle_width: int, iterations: int, guard_bits: int) -> tuple[Fixed, Fixed]:
    """Return the magnitude, times `gain(vector_shifts(...))`, and the angle of complex (2, rows, symbols).

    The angle of zero is zero.
    """
    width = working_width(values.width, iterations, guard_bits, VECTOR_GROWTH)
    angle_bits = angle_width + guard_bits
    raw = room(values.shape, storage(max(width, angle_bits) + 2))
    steps = arctangents(vector_shifts(iterations), angle_bits).astype(raw.dtype)
    _vector(np.ascontiguousarray(values.raw), steps, guard_bits, angle_bits, raw)
    return Fixed(raw[0], values.fraction + guard_bits, width), Fixed(raw[1], angle_bits, angle_bits)


def turned_back(q: Quantiser, values: Fixed, angles: Fixed) -> Fixed:
    """Return `rotate` by minus `angles`, with the design's settings."""
    return rotate(values, -angles, q.formats.cordic.rotate_iterations, q.formats.cordic.guard_bits)


def polar(q: Quantiser, values: Fixed) -> tuple[Fixed, Fixed]:
    """Return `vector` with the design's settings, and the angle at its node."""
    units = q.formats.cordic
    magnitude, angle = vector(values, q.format("angle").width, units.vector_iterations, units.guard_bits)
    return magnitude, q.cast("angle", angle)


@inlined
def _rounded_shift(value: Lanes, shift: int, negate: Lanes) -> Lanes:
    """Return ±round(value / 2^shift) for shift ≥ 1. `negate` is 0 or -1, and inverts as the hardware does."""
    return (value >> shift - 1 ^ negate) + 1 >> 1


@inlined
def _signed(value: Lanes, negate: Lanes) -> Lanes:
    return (value ^ negate) - negate


@lane_kernel
def _rotate(
    values: IntArray, turns: IntArray, steps: IntArray, guard_bits: int, angle_bits: int, target: Target
) -> None:
    word, quarter, eighth = steps[0], 1 << angle_bits - 2, 1 << angle_bits - 3
    for row in range(values.shape[1]):
        for n in range(0, values.shape[2], LANES):
            x, y = load_complex(values, row, n, word)
            z = (spread(load(turns, (min(row, len(turns) - 1), n)), word) << guard_bits) + eighth
            x, y, opposite = where(z & quarter, 0 - y, x), where(z & quarter, x, y), z & 2 * quarter != 0
            x, y = _signed(x, opposite) << guard_bits, _signed(y, opposite) << guard_bits
            z = (z & quarter - 1) - eighth
            for index in range(len(steps)):
                clockwise = z < 0
                x, y = (
                    x - _rounded_shift(y, index + 1, clockwise),
                    y + _rounded_shift(x, index + 1, clockwise),
                )
                z = z - _signed(steps[index], clockwise)
            put(target, 0, row, n, spread(x, target.word))
            put(target, 1, row, n, spread(y, target.word))


@lane_kernel
def _vector(values: IntArray, steps: IntArray, guard_bits: int, angle_bits: int, result: IntArray) -> None:
    half = 1 << angle_bits - 1
    for row in range(values.shape[1]):
        for n in range(0, values.shape[2], LANES):
            x, y = load_complex(values, row, n, steps[0])
            left = x < 0
            x, y = _signed(x, left) << guard_bits, _signed(y, left) << guard_bits
            below = y < 0
            x, y, z = x + _signed(y, below), y - _signed(x, below), (left & half) + _signed(steps[0], below)
            for index in range(1, len(steps)):
                below = y < 0
                x, y = x + _rounded_shift(y, index, below), y - _rounded_shift(x, index, below)
                z = z + _signed(steps[index], below)
            store(result, (0, row, n), x)
            # x never shrinks, so it is zero only for a zero input.
            store(result, (1, row, n), where(x, (z + half & 2 * half - 1) - half, 0))

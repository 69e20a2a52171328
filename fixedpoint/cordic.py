"""CORDIC rotation and vectoring, with angles in turns.

Each shifted term is rounded half up, which costs nothing in hardware: the bit below it is the adder's carry.
The results keep their guard bits and are wide enough for any input, so only the cast after them can overflow.
"""

from functools import cache

import numpy as np

from derotate.fixedpoint.kernels import kernel
from derotate.fixedpoint.values import Fixed
from derotate.golden.arrays import IntArray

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
    """Turn complex (2, rows, symbols) anticlockwise by (rows, symbols), times `gain(rotate_shifts(...))`."""
    width = working_width(values.width, iterations, guard_bits, ROTATE_GROWTH)
    angle_bits = angles.fraction + guard_bits
    dtype = _working_type(width, angle_bits)
    raw = values.raw.astype(dtype, order="C")
    turns = np.broadcast_to(angles.raw, raw.shape[1:]).astype(dtype, order="C")
    steps = arctangents(rotate_shifts(iterations), angle_bits).astype(dtype)
    _rotate(raw, turns, steps, guard_bits, angle_bits)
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


def _working_type(width: int, angle_bits: int) -> type:
    return np.int32 if max(width, angle_bits) < 31 else np.int64


# In the kernels `word` undoes Numba's widening to 64 bits, which would halve the speed of narrow formats.
# A direction is 0 or -1, so that XOR with it negates as the hardware does.
@kernel
def _rotate(values: IntArray, turns: IntArray, steps: IntArray, guard_bits: int, angle_bits: int) -> None:
    word = values.dtype.type
    top, guard, quarter = values.itemsize * 8 - 1, guard_bits & 15, angle_bits - 2
    for row in range(values.shape[1]):
        xs, ys, zs = values[0, row], values[1, row], turns[row]
        for n in range(len(xs)):
            x, y, z = word(xs[n] << guard), word(ys[n] << guard), word(zs[n] << guard)
            quarters = word(word(z + (1 << quarter - 1)) >> (quarter & top))
            x, y = (word(-y), x) if quarters & 1 else (x, y)
            xs[n], ys[n] = (word(-x), word(-y)) if quarters & 2 else (x, y)
            zs[n] = z - word(quarters << (quarter & top))
        for index in range(len(steps)):
            shift, step = index & 31, steps[index]
            for n in range(len(xs)):
                x, y, z = xs[n], ys[n], zs[n]
                clockwise = word(z >> top)
                xs[n] = x + (word(word(word(y >> shift) ^ ~clockwise) + 1) >> 1)
                ys[n] = y + (word(word(word(x >> shift) ^ clockwise) + 1) >> 1)
                zs[n] = z - ((step ^ clockwise) - clockwise)


@kernel
def _vector(values: IntArray, steps: IntArray, guard_bits: int, angle_bits: int) -> IntArray:
    word = values.dtype.type
    top, guard, half = values.itemsize * 8 - 1, guard_bits & 15, 1 << angle_bits - 1
    turns = np.empty(values.shape[1:], values.dtype)
    for row in range(values.shape[1]):
        xs, ys, zs = values[0, row], values[1, row], turns[row]
        for n in range(len(xs)):
            x, y = word(xs[n] << guard), word(ys[n] << guard)
            x, y, z = (word(-x), word(-y), word(half)) if x < 0 else (x, y, word(0))
            xs[n], ys[n], zs[n] = (x - y, y + x, z - steps[0]) if y < 0 else (x + y, y - x, z + steps[0])
        for index in range(1, len(steps)):
            shift, step = (index - 1) & 31, steps[index]
            for n in range(len(xs)):
                x, y = xs[n], ys[n]
                below = word(y >> top)
                xs[n] = x + (word(word(word(y >> shift) ^ below) + 1) >> 1)
                ys[n] = y + (word(word(word(x >> shift) ^ ~below) + 1) >> 1)
                zs[n] += (step ^ below) - below
        for n in range(len(xs)):
            # x never shrinks, so it is zero only for a zero input.
            zs[n] = ((zs[n] + half) & (2 * half - 1)) - half if xs[n] else 0
    return turns

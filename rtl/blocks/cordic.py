"""CORDIC units: one micro-rotation and one result for each clock. No input can overflow them inside."""

import operator
from typing import Any

from amaranth import Shape, signed

from derotate.fixedpoint.blocks import cordic as model
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.rtl.pipeline.arithmetic import as_integer, cast, inverted_if, negated_if
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.logic import Constant, concat, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


class Rotate(Block):
    """Turns `value` anticlockwise by `angle`, in turns, and lengthens it by `gain` (about 1.164).

    With one more integer bit in `output` than in `value`, no input overflows.
    It makes `iterations` micro-rotations, with `guard_bits` extra fraction bits inside. With a `clock_hz`,
    it leaves out the registers that it does not need.

    Ports: `i` has the complex `value` and `angle`; `o` has `value`, in the format `output`, and `overflow`.
    The latency is about `iterations` + 4 clocks, and less with a `clock_hz`:

    >>> Rotate(Format(14, 10), Format(14, 14), Format(14, 10), iterations=10, guard_bits=1).latency
    14
    """

    def __init__(
        self,
        value: Format,
        angle: Format,
        output: Format,
        iterations: int,
        guard_bits: int,
        clock_hz: float | None = None,
    ) -> None:
        p = Pipeline(clock_hz=clock_hz)
        vector, turns = p.input("value", value, is_complex=True), p.input("angle", angle)
        shifts = model.rotate_shifts(iterations)
        self.gain = model.gain(shifts)
        shape = signed(model.working_width(value.width, iterations, guard_bits, model.ROTATE_GROWTH))

        x, y = (part.aligned(value.fraction + guard_bits) for part in _nearest_quarter(p, vector, turns))
        z = turns.map(lambda bits: bits[:-2].as_signed().shift_left(guard_bits))
        bound = 1 << z.width - 1
        # The angle runs ahead of x and y, so that each direction comes from a register of its own.
        for shift, step in zip(
            shifts, model.arctangents(shifts, angle.width + guard_bits).tolist(), strict=True
        ):
            clockwise = p.at(z.map(lambda bits: bits[-1]), max(x.start, z.start))
            x, y = p.align(
                _micro_rotation(p, "x", x, y, shift, clockwise.map(lambda bit: ~bit), shape),
                _micro_rotation(p, "y", y, x, shift, clockwise, shape),
            )
            bound = max(bound - step, step)
            z = _turn(p, z, z.map(lambda bits: ~bits[-1]), step, signed(bound.bit_length() + 1))
        super().__init__(p, {"value": cast(p, Wire.complex(x, y), output)})


class Vector(Block):
    """Gives the `angle` of `value` in turns, and its `magnitude` times `gain` (about 1.647).

    The angle of zero is zero. Without a `magnitude` format that output keeps every bit and cannot overflow.
    It makes `iterations` micro-rotations, with `guard_bits` extra fraction bits inside. With a `clock_hz`,
    it leaves out the registers that it does not need.

    Ports: `i` has the complex `value`; `o` has `angle`, `magnitude` and `overflow`.
    The latency is about `iterations` + 5 clocks, and less with a `clock_hz`:

    >>> Vector(Format(14, 10), Format(14, 14, overflow="wrap"), iterations=10, guard_bits=1).latency
    15
    """

    def __init__(
        self,
        value: Format,
        angle: Format,
        iterations: int,
        guard_bits: int,
        magnitude: Format | None = None,
        clock_hz: float | None = None,
    ) -> None:
        p = Pipeline(clock_hz=clock_hz)
        vector = p.input("value", value, is_complex=True)
        shifts = model.vector_shifts(iterations)
        self.gain = model.gain(shifts)
        width = model.working_width(value.width, iterations, guard_bits, model.VECTOR_GROWTH)
        longest = model.longest_vector(value.width, iterations, guard_bits, model.VECTOR_GROWTH)
        bits = angle.width + guard_bits

        left = vector.re.map(lambda x: x[-1])
        folded = p.step("folded", negated_if, vector, left, shape=signed(value.width + 1))
        folded = folded.aligned(value.fraction + guard_bits)
        x, y = folded.re.map(lambda x: x.as_unsigned()), folded.im
        z = p.at(left, x.start + (not p.spare_ns)).map(lambda half_turn: half_turn.shift_left(bits - 1), bits)
        for shift, step in zip(shifts, model.arctangents(shifts, bits).tolist(), strict=True):
            below = y.map(lambda y: y[-1])
            # Each step halves y, but for half an LSB of rounding.
            y_shape = signed((int(longest / 2**shift + shift / 2) + 1).bit_length() + 1)
            x, y = p.align(
                _micro_rotation(p, "x", x, y, shift, below, Shape(width - 1)),
                _micro_rotation(p, "y", y, x, shift, below.map(lambda bit: ~bit), y_shape),
            )
            z = _turn(p, z, below, step, signed(bits))
        nonzero = p.step("nonzero", lambda re, im: concat(re, im).any(), vector.re, vector.im)
        phase = cast(p, z, angle, flagged=False)
        phase = p.step("angle", lambda turns, keep: mux(keep, turns, 0), phase, nonzero)
        super().__init__(p, {"magnitude": x if magnitude is None else cast(p, x, magnitude), "angle": phase})


def turned_back(p: Pipeline, formats: Formats, value: Wire, angle: Wire, output: str) -> Wire:
    """Return `value` turned by minus `angle`, at node `output`."""
    units, turns = formats.cordic, formats["angle"]
    settings = units.rotate_iterations, units.guard_bits, p.clock_hz
    backwards = p.step("backwards", operator.neg, angle, shape=signed(turns.width))
    if not (p.period and p.widest):
        rotate = Rotate.shared(value.format, turns, formats[output], *settings)
        return rotate.within(p, "rotate", value=value, angle=backwards)["value"]
    # Bits above a value's own change no result, so a unit for the widest serves all.
    width = max(value.width, *(fmt.width for fmt in p.widest["rotate"]))
    exact = Format(model.working_width(width, *settings[:2], model.ROTATE_GROWTH), units.guard_bits)
    rotate = Rotate.shared(Format(width, 0), turns, exact, *settings)
    turned = rotate.within(p, "rotate", value=as_integer(p, value, width), angle=backwards)["value"]
    return cast(p, turned.scaled(-value.fraction), formats[output])


def polar(p: Pipeline, formats: Formats, value: Wire) -> tuple[Wire, Wire]:
    """Return the magnitude with all its bits, and the angle at its node."""
    units = formats.cordic
    vector = Vector.shared(
        value.format, formats["angle"], units.vector_iterations, units.guard_bits, clock_hz=p.clock_hz
    )
    result = vector.within(p, "vector", value=value)
    return result["magnitude"], result["angle"]


def _nearest_quarter(p: Pipeline, vector: Wire, turns: Wire) -> tuple[Wire, Wire]:
    quarters = turns.map(lambda bits: (bits[-2:] + bits[-3])[:2])
    swapped = p.step("swapped", lambda a, b, q: mux(q[0], b, a), vector, vector.swapped(), quarters)
    signs = p.step("negate", lambda q: q[0] ^ q[1], quarters), p.step("negate", lambda q: q[1], quarters)
    negate = Wire.complex(*p.align(*signs))
    turned = p.step("turned", negated_if, swapped, negate, shape=signed(vector.width + 1))
    return turned.re, turned.im


def _micro_rotation(
    p: Pipeline, name: str, own: Wire, other: Wire, shift: int, minus: Wire, shape: Shape
) -> Wire:
    """Return own ± round(other / 2^shift) from one adder: the bit below the shifted word is its carry."""

    def step(a: Any, b: Any, subtract: Any) -> Any:
        halves = b.shift_right(min(shift - 1, len(b) - b.shape().signed)) if shift else b.shift_left(1)
        with_one = concat(Constant(1, 1), a)
        return (
            (with_one.as_signed() if a.shape().signed else with_one) + inverted_if(halves, subtract)
        ).shift_right(1)

    return p.step(name, step, own, other, minus, shape=shape)


def _turn(p: Pipeline, z: Wire, minus: Wire, step: int, shape: Shape) -> Wire:
    return p.step("z", lambda angle, subtract: angle + mux(subtract, -step, step), z, minus, shape=shape)

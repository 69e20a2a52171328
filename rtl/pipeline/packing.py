"""Complex products of narrow factors in one multiplier or two. `fixedpoint.packing` has the rule."""

from typing import Any

from amaranth import Shape, signed

from derotate.fixedpoint.numbers.packing import Packing, packing
from derotate.rtl.pipeline.logic import Constant, concat
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


def plan(a: Wire, b: Wire) -> Packing | None:
    """Return how a·b packs. Constants and factors of 0 and ±1 are cheaper without a multiplier."""
    if a.time is None or b.time is None or b.width <= 2:
        return None
    return packing(a.magnitude, b.magnitude)


def complex_product(p: Pipeline, a: Wire, b: Wire, conjugate: bool, chosen: Packing) -> Wire:
    """Return a·b, or a·conj(b): that is a·b with the parts of a, and of the result, swapped."""
    if conjugate:
        return complex_product(p, a.swapped(), b, False, chosen).swapped()
    spacing, shape = chosen.spacing, signed((2 * a.magnitude * b.magnitude).bit_length() + 1)
    if chosen.multipliers == 1:
        product = _packed_product(p, a, b, spacing)
        real = _minus_upper(p, _low(product, spacing), _upper(product, 2 * spacing), shape)
        imaginary = _middle(p, product, spacing)
    else:
        whole, narrow = (a, b) if a.magnitude >= b.magnitude else (b, a)
        product = p.multiplier(whole, _packed(p, narrow, spacing))
        low, upper = _low(product, spacing), _upper(product, spacing)
        real, imaginary = _minus_upper(p, low.re, upper.im, shape), _plus_upper(p, low.im, upper.re, shape)
    real, imaginary = p.align(real, imaginary)
    return Wire((real.value, imaginary.value), a.fraction + b.fraction, real.time)


def inner_product(p: Pipeline, a: Wire, b: Wire, spacing: int) -> Wire:
    """Return the real part of a·conj(b) from one multiplier."""
    middle = _middle(p, _packed_product(p, a.swapped(), b, spacing), spacing)
    return Wire(middle.parts, a.fraction + b.fraction, middle.time)


def _packed_product(p: Pipeline, a: Wire, b: Wire, spacing: int) -> Wire:
    return p.multiplier(_packed(p, a, spacing), _packed(p, b, spacing))


def _packed(p: Pipeline, wire: Wire, spacing: int) -> Wire:
    """Return re + im·2^spacing. A negative real part borrows one from the imaginary part."""

    def side_by_side(low: Any, high: Any) -> Any:
        negative = low[-1] if low.shape().signed else Constant(0, 1)
        return concat(concat(low, negative.replicate(spacing))[:spacing], (high - negative)).as_signed()

    width = (wire.magnitude + (wire.magnitude << spacing)).bit_length() + 1
    return p.step("packed", side_by_side, p.timed(wire.re), p.timed(wire.im), shape=signed(width))


def _low(product: Wire, spacing: int) -> Wire:
    return product.map(lambda bits: bits[:spacing].as_signed())


def _upper(product: Wire, place: int) -> Wire:
    """Return the field from `place` up, and below it the bit that repays what the lower fields borrowed."""
    return product.map(lambda bits: bits.shift_right(min(place - 1, len(bits) - 1)))


def _middle(p: Pipeline, product: Wire, spacing: int) -> Wire:
    return p.step(
        "unpacked", lambda bits: bits[spacing:][:spacing] + bits[spacing - 1], product, shape=signed(spacing)
    )


def _plus_upper(p: Pipeline, low: Wire, upper: Wire, shape: Shape) -> Wire:
    """One adder does it all: the repaid bit is its carry."""
    return p.step(
        "unpacked",
        lambda x, y: (concat(Constant(1, 1), x).as_signed() + y).shift_right(1),
        low,
        upper,
        shape=shape,
    )


def _minus_upper(p: Pipeline, low: Wire, upper: Wire, shape: Shape) -> Wire:
    return p.step("unpacked", lambda x, y: (x.shift_left(1) - y).shift_right(1), low, upper, shape=shape)

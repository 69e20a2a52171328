"""Pipelined arithmetic on wires. All of it is exact, except `cast`."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from amaranth import Shape

from derotate.common.arrays import IntArray
from derotate.fixedpoint.numbers.formats import Format, Unflagged
from derotate.fixedpoint.numbers.packing import MULTIPLIER_BITS, low_zeros, table_magnitude
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count
from derotate.rtl.pipeline import packing, scans
from derotate.rtl.pipeline.logic import Constant, Logic, concat, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine, shape_of


def add(p: Pipeline, a: Wire, b: Wire, shape: Shape | None = None) -> Wire:
    """Return the exact sum of the wires `a` and `b` in the pipeline `p`. A `shape` drops unused top bits."""
    if a.is_zero and len(a.parts) <= len(b.parts):
        return b
    return _add_or_subtract(p, "sum", operator.add, a, b, shape)


def subtract(p: Pipeline, a: Wire, b: Wire, shape: Shape | None = None) -> Wire:
    """Return the wire `a` less `b`, exactly, in the pipeline `p`. A `shape` drops unused top bits."""
    return _add_or_subtract(p, "difference", operator.sub, a, b, shape)


def total(p: Pipeline, terms: Sequence[Wire]) -> Wire:
    """Add wires in a tree, the earliest first."""
    pending = [term for term in terms if not term.is_zero] or list(terms[:1]) or [Wire.constant(0)]
    while len(pending) > 1:
        pending.sort(key=lambda wire: wire.time or 0)
        pending = [*pending[2:], add(p, *pending[:2])]
    return pending[0]


def multiply(p: Pipeline, a: Wire, b: Wire) -> Wire:
    """Multiply the wires `a` and `b` in the pipeline `p`, exactly, and real and imaginary parts separately.

    Factors of 0, ±1 or a constant power of two take no multiplier.
    """
    fraction = a.fraction + b.fraction
    if a.is_zero or b.is_zero:
        return Wire.constant(*[0] * max(len(a.parts), len(b.parts)), fraction=fraction)
    if b.time is None and len(b.parts) == 1 and abs(factor := b.value.value).bit_count() == 1:
        shifted = a.scaled(abs(factor).bit_length() - 1 - b.fraction)
        return shifted if factor > 0 else p.step("negated", operator.neg, shifted)
    product = p.step("product", _small_product, a, b) if b.width <= 2 else p.multiplier(a, b)
    return Wire(product.parts, fraction, product.time)


def complex_product(p: Pipeline, a: Wire, b: Wire, conjugate: bool = False) -> Wire:
    """Return a·b, or a·conj(b), with three multipliers: four if pre-adding overfills them, fewer packed."""
    if plan := packing.plan(a, b):
        return packing.complex_product(p, a, b, conjugate, plan)
    a, b = p.align(a, b)
    if MULTIPLIER_BITS in (a.width, b.width) or b.re.is_zero or b.im.is_zero:
        straight, crossed = multiply(p, a, b.re), multiply(p, a.swapped(), b.im)
        real = (add if conjugate else subtract)(p, straight.re, crossed.re)
        imaginary = (subtract if conjugate else add)(p, straight.im, crossed.im)
        return Wire.complex(*p.align(real, imaginary))
    summed = add(p, a.re, a.im)
    shared = multiply(p, summed, b.re)
    both, apart = add(p, b.re, b.im), subtract(p, b.re, b.im)
    late = p.at(a, max(a.start, summed.time or 0))
    from_im, from_re = (
        multiply(p, late.im, apart if conjugate else both),
        multiply(p, late.re, both if conjugate else apart),
    )
    results = []
    for term in (from_im, from_re):
        spare = max(shared.fraction, term.fraction) - a.fraction - b.fraction
        results.append(
            subtract(p, shared, term, Shape(_signed_width(a) + _signed_width(b) + 1 + spare, True))
        )
    return Wire.complex(*p.align(*results))


def select(p: Pipeline, condition: Wire, chosen: Wire, otherwise: Wire) -> Wire:
    if condition.time is None:
        return chosen if condition.value.value else otherwise
    if otherwise.is_zero and all(part.is_choice() for part in chosen.parts):
        # Left as a choice, it waits as its few conditions.
        return combine(lambda a, is_a: mux(is_a, a, 0), *p.align(chosen, condition))
    chosen, otherwise = chosen.aligned(otherwise.fraction), otherwise.aligned(chosen.fraction)
    return p.step("selected", lambda a, b, is_a: mux(is_a, a, b), chosen, otherwise, condition)


def masked(p: Pipeline, wire: Wire, keep: Wire) -> Wire:
    """Return `wire` where `keep` is set, and zero elsewhere, in the pipeline `p`."""
    return select(p, keep, wire, Wire.constant(*[0] * len(wire.parts), fraction=wire.fraction))


def chosen_by_beat(p: Pipeline, wires: list[Wire], choice_by_beat: IntArray) -> Wire:
    """Return on each beat the one of `wires` that a table names."""
    options, position = np.unique(choice_by_beat, return_inverse=True)
    start = wires[0].start
    if len(options) == 1:
        return wires[options[0]]
    selector, level = p.schedule(position, start), [wires[option] for option in options]
    selector, *level = p.align(selector, *level)
    for bit in range(selector.width):
        pairs = zip(level[0::2], [*level[1::2], level[-1]], strict=False)
        level = [combine(lambda a, b, s, bit=bit: mux(s[bit], b, a), *pair, selector) for pair in pairs]
    return p.step("operand", lambda x: x, level[0])


def accumulate(p: Pipeline, term: Wire, restart: Wire, growth: int, interleaved: int = 1) -> Wire:
    """Return running sums, `growth` bits wider; `interleaved` separate sums take the beats in turn."""
    if term.is_zero:
        return term
    term, restart = p.align(term, restart)
    shape = Shape(term.width + growth, term.shape.signed)
    if p.samples_per_clock > 1:
        assert interleaved == 1
        return scans.running_sums(p, term, restart, shape)
    running = p.signal("accumulator", shape, term, term.start + 1)
    before = p.at(running, term.start + interleaved).retimed(term.start)
    p.drive(running, combine(lambda x, kept, fresh: x + mux(fresh, 0, kept), term, before, restart))
    return running


def running_sum(p: Pipeline, term: Wire) -> Wire:
    """Return the sum up to each clock's last beat. Work on it before `hold`, and fewer bits need holding."""
    term = total(p, term.columns(p.samples_per_clock))
    return accumulate(p.narrowed(), term, p.first(term.time or 0), bits_to_count(p.clocks))


def clamped(p: Pipeline, wire: Wire, lowest: int, highest: int) -> Wire:
    """Return a wire's raw integers limited to a range."""
    fmt, shape = wire.format, Shape.cast(range(min(lowest, 0), max(highest, 1) + 1))

    # A comparison that cannot come true is left out, since lint would object.
    def limit(x: Logic) -> Logic:
        below_top = mux(x > highest, highest, x) if highest < fmt.highest else x
        return mux(x < lowest, lowest, below_top) if lowest > fmt.lowest else below_top

    return p.step("clamped", limit, wire, shape=shape)


def read(p: Pipeline, table: Fixed, address: Wire) -> Wire:
    """Return an entry of a ROM table, (entries,) or complex (2, entries)."""
    return p.look_up(table.raw, address, table.fraction)


def constant(table: Fixed) -> Wire:
    return Wire.constant(*table.raw.ravel(), fraction=table.fraction)


def scheduled(p: Pipeline, table: Fixed, time: int, repeat: int = 1) -> Wire:
    """Return `Pipeline.schedule` of a ROM table, without the low bits that are zero in every entry."""
    raw = table.raw[..., 0]
    zeros = low_zeros(raw)
    wire = p.schedule(raw >> zeros, time, table.fraction - zeros, repeat)
    return replace(wire, largest=table_magnitude(raw))


def cast(p: Pipeline, wire: Wire, fmt: Format, flagged: bool | Wire = True) -> Wire:
    """Round and limit `wire` to the format `fmt`, in the pipeline `p`.

    A value out of range raises the overflow flag on beats that are `flagged`.
    """
    rounded = _round(p, p.timed(wire).aligned(fmt.fraction), fmt)
    shape = shape_of(fmt)
    if (
        rounded.width + (fmt.signed and not rounded.shape.signed) <= fmt.width
        and fmt.signed >= rounded.shape.signed
    ):
        extended = p.signal("extended", shape, rounded, rounded.time)
        p.drive(extended, rounded, domain="comb")
        return extended
    outside = rounded.map(lambda x: _outside(x, fmt))
    if flagged is not False and not isinstance(fmt, Unflagged):
        either = Wire((concat(outside.parts).any(),), 0, outside.time)
        gate = Wire.constant(1) if flagged is True else flagged
        p.flag(p.step("overflow", operator.and_, either, gate))
    if fmt.overflow == "wrap":
        return p.step("wrapped", lambda x: x, rounded, shape=shape)

    def limit(x: Any, is_outside: Any) -> Any:
        bound = mux(x[-1], fmt.lowest, fmt.highest) if x.shape().signed else fmt.highest
        return mux(is_outside, bound, x)

    return p.step("limited", limit, rounded, outside, shape=shape)


def as_integer(p: Pipeline, wire: Wire, width: int) -> Wire:
    """Return a wire's raw integers, extended to `width` signed bits."""
    return cast(p, wire.scaled(wire.fraction), Format(width, 0))


def negated_if(value: Any, negate: Any) -> Any:
    return inverted_if(value, negate) + negate


def inverted_if(value: Any, invert: Any) -> Any:
    bits = value if value.shape().signed else concat(value, Constant(0, 1)).as_signed()
    return mux(invert, ~bits, bits)


def _round(p: Pipeline, wire: Wire, fmt: Format) -> Wire:
    shift = wire.fraction - fmt.fraction
    if shift == 0:
        return wire

    def kept(x: Any, dropped: int = shift) -> Any:
        return (
            x.shift_right(min(dropped, len(x) - 1))
            if x.shape().signed
            else concat(x, Constant(0, 1))[min(dropped, len(x)) :][: max(len(x) - dropped, 1)]
        )

    def rounded(x: Any) -> Any:
        up = kept(x, shift - 1)[0]
        if fmt.rounding == "half-even":
            up &= kept(x)[0] | x[: shift - 1].any()
        return kept(x) + up

    result = wire.map(kept) if fmt.rounding == "truncate" else p.step("rounded", rounded, wire)
    return Wire(result.parts, fmt.fraction, result.time)


def _outside(x: Any, fmt: Format) -> Any:
    top = x[min(fmt.width - fmt.signed, len(x) - x.shape().signed) :]
    return top.any() & ~top.all() if fmt.signed and x.shape().signed else top.any()


def _add_or_subtract(
    p: Pipeline, name: str, function: Callable[[Any, Any], Any], a: Wire, b: Wire, shape: Shape | None
) -> Wire:
    if b.is_zero and len(b.parts) <= len(a.parts):
        return a
    a, b = a.aligned(b.fraction), b.aligned(a.fraction)
    if a.time is None and b.time is None:
        return combine(lambda x, y: function(x.value, y.value), a, b)
    return p.step(name, function, a, b, shape=shape)


def _small_product(x: Any, factor: Any) -> Any:
    low, high = mux(factor[0], x, 0), mux(factor[-1], x.shift_left(len(factor) - 1), 0)
    if len(factor) == 1:
        return -low if factor.shape().signed else low
    return low - high if factor.shape().signed else low + high


def _signed_width(wire: Wire) -> int:
    return wire.width + (not wire.shape.signed)

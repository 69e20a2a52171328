"""Running sums where each clock carries several beats."""

import operator
from collections.abc import Callable

from amaranth import Shape

from derotate.rtl.pipeline.logic import Constant, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine


def running_sums(p: Pipeline, term: Wire, restart: Wire, shape: Shape) -> Wire:
    """Sum within each clock first, so that only one adder is in a loop."""
    sums = term.columns(p.samples_per_clock)
    fresh = [_known(bit) for bit in restart.columns(p.samples_per_clock)]
    for span in (1 << level for level in range(p.samples_per_clock.bit_length() - 1)):
        level_shape = Shape(min(term.width + span.bit_length(), shape.width), shape.signed)
        for column in (column for column in range(p.samples_per_clock) if column & span):
            before = column // span * span - 1
            sums[column] = p.step(
                "partial",
                _carried(fresh[column]),
                sums[column],
                sums[before],
                fresh[column],
                shape=level_shape,
            )
            fresh[column] = _either(p, fresh[column], fresh[before])
    aligned = p.align(*map(p.timed, sums), *fresh)
    results = [p.signal("accumulator", shape, term.column(0), aligned[0].start + 1) for _ in sums]
    kept = results[-1].retimed(aligned[0].start)
    for result, own, bit in zip(results, aligned, aligned[p.samples_per_clock :], strict=False):
        p.drive(result, combine(_carried(bit), own, kept, bit))
    return Wire.side_by_side(results)


def _carried(fresh: Wire) -> Callable[..., object]:
    if fresh.time is None:
        return lambda own, before, _: own if fresh.value.value else own + before
    return lambda own, before, is_fresh: own + mux(is_fresh, 0, before)


def _known(bit: Wire) -> Wire:
    return Wire.constant(bit.value.value) if isinstance(bit.value, Constant) else bit


def _either(p: Pipeline, a: Wire, b: Wire) -> Wire:
    if a.is_zero or b.is_zero:
        return b if a.is_zero else a
    return Wire.constant(1) if None in (a.time, b.time) else p.step("fresh", operator.or_, a, b)

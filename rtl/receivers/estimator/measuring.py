"""What an adaptive estimator measures on a training symbol: delay, phase, level, DC, SNR and smoothness.

Subcarriers come from the lowest frequency up. The first three are known a burst later, and the others a
burst after that.
"""

import operator
from functools import reduce
from typing import NamedTuple

import numpy as np
from amaranth import Shape

from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count
from derotate.fixedpoint.receivers.estimator import tables
from derotate.golden.receivers.chain.plan import MOST_SHIFT
from derotate.golden.receivers.estimator import plan as planned
from derotate.golden.receivers.estimator.plan import Estimator
from derotate.link.layout import Use
from derotate.rtl.blocks.cordic import polar, turned_back
from derotate.rtl.blocks.octaves import octaves, shifted_left
from derotate.rtl.pipeline import state
from derotate.rtl.pipeline.arithmetic import (
    add,
    cast,
    clamped,
    complex_product,
    constant,
    masked,
    multiply,
    negated_if,
    running_sum,
    scheduled,
    select,
    subtract,
    total,
)
from derotate.rtl.pipeline.logic import mux
from derotate.rtl.pipeline.modules import own_module
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.chain.descriptor import Descriptor
from derotate.rtl.receivers.estimator.smoothing import between, marks_beside

_NOTHING = Wire.constant(0)


class Measured(NamedTuple):
    """As in the bit-true model, but `shift` is counted from the least. Each is steady over a burst."""

    slope: Wire
    width: Wire
    snr: Wire
    shift: Wire = _NOTHING
    phase: Wire = _NOTHING
    leaks: Wire = _NOTHING


@own_module("measuring", "Measures the training's delay, phase, level and SNR.", "centred measured")
def measure(
    p: Pipeline,
    plan: Estimator,
    formats: Formats,
    symbol: Descriptor,
    ratios: list[Wire],
    marks: Wire,
    manual: Wire,
) -> tuple[list[Wire], Measured]:
    """Return the ratios without their delay, phase and level; and those. `manual` turns the AGC off."""
    leads = symbol.first if plan.look_ahead else p.step("leads", lambda x: x == Use.REPLACE, symbol.use)

    def for_frame(name: str, wire: Wire) -> Wire:
        return state.kept(p, name, wire.shape, lambda _, new: new, leads, wire)

    is_dc = np.arange(p.beats) == p.beats // 2
    clean = [masked(p, x, p.schedule(~is_dc, x.start)) for x in ratios]
    slope, phase, shift = for_frame("slope", _slope(p, plan, formats, clean)), _NOTHING, _NOTHING
    if plan.look_ahead:
        phase = _phase(p, plan, formats, clean, symbol.first)
        shift = for_frame("shift", select(p, manual, symbol.shift, _shift(p, clean, marks)))
        ratios = [cast(p, amplified(p, x, shift), formats["held"]) for x in ratios]
    numbers = Fixed(np.arange(-p.beats // 2, p.beats // 2)[:, None], 0, p.beats.bit_length())
    ramp = multiply(p, slope, scheduled(p, numbers, slope.start))
    angles = cast(p, _minus(p, phase, ramp), formats["angle"], flagged=False)
    factor = constant(tables.without_gains(plan, formats))
    scaled = (cast(p, multiply(p, x, factor), formats["held"]) for x in ratios)
    centred = [turned_back(p, formats, x, angles, "held") for x in scaled]

    # A leak on DC would spread over its neighbours, so they speak for it.
    marks = p.at(marks, centred[0].start - 1)
    others = masked(p, marks, p.schedule(~is_dc, marks.start))
    expected = [between(p, x, others, plan.spacing)[0] for x in centred]
    cleaned = p.align(*(masked(p, x, marks) for x in expected))
    width, snr = _smoothness(p, plan, cleaned, p.at(marks, cleaned[0].start))
    leaks = _NOTHING
    if plan.look_ahead:
        errors = total(p, [level(p, subtract(p, *pair)) for pair in zip(centred, expected, strict=True)])
        on_dc = masked(p, errors, masked(p, marks, p.schedule(is_dc, marks.start)))
        leaks = for_frame("leaks", _leaks(p, running_sum(p, on_dc), snr, len(ratios)))
    return cleaned, Measured(slope, for_frame("width", width), for_frame("snr", snr), shift, phase, leaks)


def amplified(p: Pipeline, wire: Wire, shift: Wire) -> Wire:
    """Return a wire times 2 to the power of `shift` less `MOST_SHIFT`."""
    return shifted_left(p, wire, shift).scaled(-MOST_SHIFT)


def level(p: Pipeline, wire: Wire) -> Wire:
    """Return |re| + |im|."""
    sizes = p.step("size", lambda x: negated_if(x, x[-1]), wire, shape=Shape(wire.width))
    return add(p, sizes.re, sizes.im)


def times(p: Pipeline, wire: Wire, factor: int) -> Wire:
    """Return a wire times a small whole number, from adders."""
    return total(p, [wire.scaled(bit) for bit in range(factor.bit_length()) if factor >> bit & 1])


def is_less(p: Pipeline, a: Wire, b: Wire) -> Wire:
    return subtract(p, a, b).map(lambda x: x[-1], 0)


def snr_step(p: Pipeline, snr: Wire) -> Wire:
    """Return the address of a table that goes by the SNR."""
    steps = snr.map(lambda x: (x >> OCTAVES.fraction - 1) - 2 * planned.LOWEST_SNR, 0)
    return clamped(p, steps, 0, planned.SNR_STEPS - 1)


def _minus(p: Pipeline, a: Wire, b: Wire) -> Wire:
    return p.step("negated", operator.neg, b) if a.is_zero else subtract(p, a, b)


def _slope(p: Pipeline, plan: Estimator, formats: Formats, ratios: list[Wire]) -> Wire:
    lag, (middle, offset) = plan.delay_lag, tables.delay_offsets(plan, formats)
    earlier = [
        masked(p, p.shifted(x, -lag, x.start), p.schedule(np.arange(p.beats) >= lag, x.start)) for x in ratios
    ]
    turns = _angle_between(p, plan, formats, ratios, earlier)
    unwrapped = cast(p, _minus(p, constant(-middle), turns), formats["angle"], flagged=False)
    slope = add(p, unwrapped.scaled(-bits_to_count(lag)), constant(offset))
    return p.hold(cast(p, slope, formats["sfo_slope"], flagged=False))


def _phase(p: Pipeline, plan: Estimator, formats: Formats, ratios: list[Wire], first: Wire) -> Wire:
    """Return the phase against the frame's first training, which is zero for that one."""
    store, time = state.Store(p, "first_training", ratios), ratios[0].start
    stored = store.read(p.index(time - store.latency))
    store.write(ratios, p.index(time), when=first)
    later = p.at(first, time).map(operator.invert)
    return p.hold(_angle_between(p, plan, formats, ratios, [masked(p, x, later) for x in stored]))


def _angle_between(
    p: Pipeline, plan: Estimator, formats: Formats, some: list[Wire], others: list[Wire]
) -> Wire:
    """Return the angle of Σ a·conj(b) over the antennas and the subcarriers so far."""
    products = [complex_product(p, a, b, conjugate=True) for a, b in zip(some, others, strict=True)]
    sums, fmt = (
        running_sum(p, total(p, products)),
        formats["training_sum" if plan.look_ahead else "pilot_sum"],
    )
    sums = cast(p, sums if plan.look_ahead else sums.scaled(tables.AS_PILOT_SUM), fmt, flagged=False)
    return polar(p, formats, sums)[1]


def _shift(p: Pipeline, ratios: list[Wire], marks: Wire) -> Wire:
    """Return the shift that brings the loudest antenna to unit power."""
    loudest = _largest(p, [running_sum(p, level(p, x)) for x in ratios])
    mean = subtract(p, octaves(p, loudest), octaves(p, running_sum(p, marks)))
    goal = tables.level_goal(p.beats) + (MOST_SHIFT << OCTAVES.fraction)
    wanted = subtract(p, Wire.constant(goal, fraction=OCTAVES.fraction), mean)
    return p.hold(clamped(p, wanted.map(lambda x: x >> OCTAVES.fraction, 0), 0, 2 * MOST_SHIFT))


def _largest(p: Pipeline, wires: list[Wire]) -> Wire:
    """The first may be a constant zero, and lint objects to asking whether that is the greater."""
    return reduce(lambda a, b: p.step("larger", lambda x, y: mux(y > x, y, x), a, b), wires)


def _leaks(p: Pipeline, leak: Wire, snr: Wire, antennas: int) -> Wire:
    capped = clamped(p, snr, OCTAVES.lowest, tables.in_octaves(planned.DC_SNR))
    limit = Wire.constant(tables.dc_limit(antennas), fraction=OCTAVES.fraction)
    above = is_less(p, limit, add(p, p.hold(octaves(p, leak)), capped))
    return masked(p, above, p.hold(leak.map(lambda x: x.any(), 0)))


@own_module("smoothness", "Finds the widest smoother that keeps the channel, and the SNR.", "width snr")
def _smoothness(p: Pipeline, plan: Estimator, values: list[Wire], marks: Wire) -> tuple[Wire, Wire]:
    """Return the widest smoother that keeps the channel, and the SNR."""
    noise, everywhere = _fourth_difference(p, values, marks, plan.spacing)
    signal = total(p, [level(p, p.at(x, everywhere.start)) for x in values])
    logarithms = (octaves(p, running_sum(p, masked(p, x, everywhere))) for x in (signal, noise))
    snr = p.hold(cast(p, subtract(p, *logarithms), OCTAVES, flagged=False))
    widths, smooth = [p.look_up(planned.least_widths(plan), snr_step(p, snr))], Wire.constant(1)
    for distance in plan.probes:
        rough, inside = _fourth_difference(p, values, marks, distance)
        inside = masked(p, inside, everywhere)
        rough, expected = (running_sum(p, masked(p, x, inside)) for x in (rough, noise))
        fits, smooth = (
            masked(p, p.hold(is_less(p, rough.scaled(2), times(p, expected, int(4 * limit)))), smooth)
            for limit in (planned.LOOSE, planned.TIGHT)
        )
        width = planned.width_of(distance)
        widths.append(p.step("width", lambda a, b, n=width: mux(a, mux(b, n + 1, n), 0), fits, smooth))
    return p.timed(_largest(p, widths)), snr


def _fourth_difference(p: Pipeline, values: list[Wire], marks: Wire, step: int) -> tuple[Wire, Wire]:
    """Return its size, summed over the antennas, and where all five of its terms are training."""

    def second(x: Wire) -> Wire:
        time = x.start + p.clocks_for(step)
        return subtract(p, add(p, p.shifted(x, step, time), p.shifted(x, -step, time)), x.scaled(1))

    for _ in range(2):
        beside = marks_beside(p, marks, step, marks.start + p.clocks_for(step))
        values, marks = list(map(second, values)), p.step("inside", lambda a, b, c: a & b & c, marks, *beside)
    return total(p, [level(p, x) for x in values]), marks

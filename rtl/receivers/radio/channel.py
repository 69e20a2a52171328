"""The channel: an estimate from training, a loop that follows the clock, and a tracker fed by decisions."""

import operator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from amaranth import Shape

from derotate.fixedpoint.blocks import fft
from derotate.fixedpoint.numbers.quantiser import narrow
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.radio import tables
from derotate.golden.receivers.radio import plan as planned
from derotate.golden.receivers.radio.plan import Smoother, Whole
from derotate.link.layout import Use
from derotate.rtl.blocks.cordic import polar, turned_back
from derotate.rtl.blocks.octaves import shifted_left
from derotate.rtl.blocks.smoothing import diffuse
from derotate.rtl.interface import Inputs
from derotate.rtl.pipeline import state
from derotate.rtl.pipeline.arithmetic import (
    add,
    as_integer,
    cast,
    complex_product,
    constant,
    masked,
    multiply,
    read,
    running_sum,
    scheduled,
    select,
    subtract,
)
from derotate.rtl.pipeline.logic import Logic, Net, concat, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, shape_of
from derotate.rtl.receivers.refine import adaptive

ALWAYS = Wire.constant(1)


@dataclass(frozen=True)
class Told:
    """What the layout says of a symbol, and of its subcarriers in bit-reversed order."""

    used: Wire
    is_data: Wire
    marked: Wire
    upper: Wire
    first: Wire
    use: Wire
    trains: Wire
    boost: Wire
    lever: Wire
    turn: Wire
    strength: Wire
    passes: Wire
    has_data: Wire
    has_known: Wire
    refined: Wire
    """It has data, and at least one pass."""


class Followed(NamedTuple):
    channel: Wire
    slope: Wire
    phase: Wire
    period: int
    """The fewest clocks between symbols that leave the loop its time."""


def channel_lead(p: Pipeline) -> int:
    """Return about how long a held estimate takes to become a channel and its inverse."""
    return 56 - round(6 * p.spare_ns)


def sloped(p: Pipeline, formats: Formats, held: Wire, slope: Wire) -> Wire:
    """Return the channel: a held estimate, delayed by `slope`."""
    numbers = tables.subcarriers(p.beats)[fft.bit_reversed(p.beats)]
    if slope.time is None:
        exact = numbers * Fixed(np.array([slope.value.value]), slope.fraction, slope.width + 1)
        angles = p.schedule(
            narrow(exact, formats["angle"])[0].raw[:, 0], held.start, formats["angle"].fraction
        )
    else:
        slope = p.at(slope, max(slope.start, held.start - 6))
        angles = cast(
            p, multiply(p, slope, scheduled(p, numbers, slope.start)), formats["angle"], flagged=False
        )
    return turned_back(p, formats, held, angles, "channel")


def from_training(p: Pipeline, plan: Whole, formats: Formats, told: Told, seen: Wire) -> tuple[Wire, int]:
    """Return the estimate from the latest training, and the clocks that data must leave after training.

    `seen` is Y·conj(S). Where training carries data, all symbols wait for the estimator, and leave none.
    """
    ratios = cast(p, select(p, told.boost, seen.scaled(-1), seen), formats["held"])
    # A folded core lets the multipliers serve data first.
    ratios = p.at(ratios, ratios.start + (p.clocks if p.period else 0))
    centring = scheduled(p, tables.centring(plan, formats)[:, fft.bit_reversed(p.beats)], ratios.start)
    centred = cast(p, complex_product(p, ratios, centring), formats["held"])
    observed, covered = _between(p, *state.ascending(p, centred, told.marked))
    (new,) = state.bit_reversed(p, _smoothed(p, formats, "held", planned.smoother(plan), observed, covered))

    store = state.Store(p, "estimate", [new])

    def remembered(time: int) -> Wire:
        # Until the first training since reset has passed, the memory holds nothing.
        so_far = state.kept(p, "trained", Shape(1), operator.or_, ALWAYS, p.at(told.trains, time - 1))
        before = state.kept(p, "trained", Shape(1), lambda _, old: old, ALWAYS, so_far.retimed(time - 1))
        return masked(p, store.read(p.index(time - store.latency))[0], before)

    def update(old: Logic, fresh: Logic, use: Logic) -> Logic:
        return mux(use == Use.KEEP, old, mux(use == Use.AVERAGE, (old + fresh).shift_right(1), fresh))

    latest = p.step("estimate", update, remembered(new.start - 1), new, told.use, shape=new.shape)
    store.write([latest], p.index(latest.start), when=told.trains)
    if plan.waits:
        return latest, 0
    time = max(seen.start - channel_lead(p), 16)
    return remembered(time), latest.start + 1 - (time - store.latency)


def follow_clock(p: Pipeline, plan: Whole, formats: Formats, told: Told, seen: Wire, held: Wire) -> Followed:
    """Run the loop. A symbol's error waits in one of two registers for the symbol after next."""
    time, fmt = max(held.start - 12, 4), formats["clock_state"]
    centre, gains = tables.centre_slope(plan, fmt), tables.clock_gains(plan, formats["clock_gain"])
    if not gains.raw.any():
        slope = constant(narrow(centre, formats["clock_slope"])[0])
        channel = sloped(p, formats, held, slope)
        return Followed(channel, slope, _correlate(p, formats, seen, channel, told.upper)[0], 0)
    has_data, shape = p.at(told.has_data, time), shape_of(fmt)
    ages = state.age(p, p.at(told.trains, time), has_data, planned.GEARS - 1)
    odd = state.kept(p, "odd", Shape(1), operator.invert, has_data)
    waiting = [[Net(shape, name=p.name("clock_step")) for _ in range(planned.CLOCK_LAG)] for _ in range(2)]
    running = p.step("running", lambda n: n >= planned.CLOCK_LAG, ages)
    step, turn = (
        p.step("clock_step", lambda n, two=two: mux(n, *two[::-1]), odd).scaled(-fmt.fraction)
        for two in waiting
    )
    drift = state.kept(
        p, "drift", shape, lambda old, more, on: mux(on, old + more, 0), has_data, turn, running
    )

    def advance(old: Logic, more: Logic, last_drift: Logic, on: Logic) -> Logic:
        return mux(on, old + last_drift + more, int(centre.raw[0]))

    slope = state.kept(p, "slope", shape, advance, has_data, step, drift.retimed(step.start), running)
    slope = cast(p, slope, formats["clock_slope"], flagged=False)
    channel = sloped(p, formats, held, slope)
    phase, error = _correlate(p, formats, seen, channel, told.upper)

    lever = told.lever
    steps = multiply(p, read(p, gains, p.at(ages, error.start - 2)), error)
    steps = shifted_left(p, steps, lever.map(operator.invert)).scaled(1 - (1 << lever.width))
    steps = cast(p, steps, fmt, flagged=False)
    for parity in range(planned.CLOCK_LAG):
        mine = p.step(
            "mine",
            lambda n, data, parity=parity: data & (n == parity),
            p.at(odd, steps.start - 1),
            told.has_data,
        )
        for two, part in zip(waiting, (steps.re, steps.im), strict=True):
            p.m.d.comb += two[parity].eq(
                state.kept(p, "clock_error", shape, lambda _, new: new, mine, part).value
            )
    return Followed(channel, slope, phase, -(-(steps.start + 1 - odd.start) // planned.CLOCK_LAG))


def tracked(
    p: Pipeline,
    plan: Whole,
    formats: Formats,
    told: Told,
    inputs: Inputs,
    held: Wire,
    symbols: Wire,
    needed: int,
    period: int,
) -> Wire:
    """Return the held estimate plus the sum of H·(e - d)·conj(d) so far, over what it can show.

    Its inverse is `needed` by that time, if the loop allows.
    """
    pull, doubt = adaptive.pulls(p, plan.refinement, formats, inputs, symbols, endless=True)
    decided = cast(p, add(p, symbols, pull), formats["decided"])
    lessons = cast(p, complex_product(p, pull, decided, conjugate=True), formats["lesson"])
    errors = cast(p, complex_product(p, lessons, held), formats["channel_error"])
    errors = _smoothed(
        p, formats, "channel_error", planned.tracker_smoother(plan), *state.ascending(p, errors, told.used)
    )
    errors, memory = cast(p, errors, formats["tracked"]), planned.tracker_memory(plan)

    lag, early = plan.tracker_lag, max(needed - channel_lead(p) - 4, told.refined.start)
    refined = p.at(told.refined, early)
    ages = state.age(p, told.trains, refined, max(lag, 1))
    goes_on = ages.map(lambda n: n.any())
    totals = state.Store(p, "tracked", [errors])
    before = masked(p, totals.read(p.index(errors.start - totals.latency - 2))[0], goes_on)
    sums = cast(p, add(p, errors, subtract(p, before, before.scaled(-memory))), formats["tracked"])
    totals.write([sums], p.index(sums.start), when=refined)

    def teach(old: Logic, new: Logic, on: Logic) -> Logic:
        return new + mux(on, old - (old >> memory), 0)

    taught = state.kept(
        p,
        "taught",
        shape_of(tables.TAUGHT),
        teach,
        refined,
        read(p, tables.teaching(plan, formats), doubt),
        goes_on,
    )
    share = read(p, tables.tracker_shares(formats), cast(p, taught, formats["taught"], flagged=False))
    errors = cast(p, multiply(p, sums, share), formats["channel_error"])

    if not lag:
        return cast(
            p, subtract(p, held, masked(p, state.bit_reversed(p, errors)[0], told.used)), formats["held"]
        )
    bits = (lag + 1).bit_length()
    store = state.Store(p, "corrections", [errors], banks=1 << bits, reorders=True)
    bank = state.kept(p, "bank", Shape(bits), lambda old: old + 1, refined)
    store.write([errors], p.index(errors.start), bank, when=refined)
    time = max(errors.start + state.reordering_clocks(p) - lag * period, bank.start + 1)
    older = p.step("older", lambda n: n - lag, p.at(bank, time - 1), shape=bank.shape)
    (correction,) = store.read(state.ascending_place(p, time), older)
    ready = p.step("ready", lambda n, used: (n >= lag) & used, p.at(ages, correction.start - 1), told.used)
    return cast(p, subtract(p, held, masked(p, correction, ready)), formats["held"])


def _correlate(p: Pipeline, formats: Formats, seen: Wire, channel: Wire, upper: Wire) -> tuple[Wire, Wire]:
    """Return the angle of Σ Y·conj(S)·conj(H), and that of its lower half less that of its `upper` half.

    One CORDIC takes the three sums on a burst's first three clocks.
    """
    terms = complex_product(p, cast(p, seen, formats["reference"]), channel, conjugate=True)
    terms = p.at(terms, max(terms.start, upper.start))
    whole, high = (p.hold(running_sum(p, each)) for each in (p.later(terms), masked(p, terms, upper)))
    p = p.narrowed()
    beats = np.arange(p.beats)
    plus = select(p, p.schedule(beats < 2, whole.start), whole, high)
    sums = subtract(p, plus, masked(p, high, p.schedule(beats == 1, whole.start)), whole.shape)
    sums = cast(p, sums, formats["pilot_sum"])
    _, angles = polar(p, formats, sums)
    present = p.at(p.step("present", lambda re, im: concat(re, im).any(), sums.re, sums.im), angles.start)
    before = [p.later(wire).retimed(angles.start) for wire in (angles, present)]

    def twist(_: Logic, high: Logic, low: Logic, has_high: Logic, has_low: Logic) -> Logic:
        return mux(has_high & has_low, low - high, 0)

    return (
        state.kept(p, "phase", angles.shape, lambda _, new: new, ALWAYS, angles),
        state.kept(p, "twist", angles.shape, twist, ALWAYS, angles, before[0], present, before[1], clock=2),
    )


def _between(p: Pipeline, values: Wire, training: Wire) -> tuple[Wire, Wire]:
    """Give each subcarrier beside training the mean of such neighbours, and return which have a value."""
    beats, time = np.arange(p.beats), values.start + 1
    sides, marks = [], []
    for side, inside in ((-1, beats > 0), (1, beats < p.beats - 1)):
        mark = masked(p, p.shifted(training, side, time), p.schedule(inside, time))
        sides.append(masked(p, p.shifted(values, side, time), mark))
        marks.append(mark)
    means = p.step(
        "between", lambda x, a, b: mux(a & b, x.shift_right(1), x), add(p, *sides), *marks, shape=values.shape
    )
    return select(p, training, values, means), p.step(
        "covered", lambda own, a, b: own | a | b, training, *marks
    )


def _smoothed(p: Pipeline, formats: Formats, node: str, smoother: Smoother, values: Wire, used: Wire) -> Wire:
    fmt, widest = (
        formats[node],
        max(formats[name].width for name in ("held", "channel_error") if name in formats),
    )

    def diffused(wire: Wire) -> Wire:
        # Only the raw integers matter, so a folded core's one smoother is as wide as the widest.
        raw = as_integer(p, wire, widest if p.period else wire.width)
        raw = p.at(raw, max(raw.start, used.start + 3))
        smooth = diffuse(p, raw, tables.smoother_shifts(smoother), Wire.constant(0), used)
        return smooth.map(lambda x: x[: wire.width].as_signed(), wire.fraction)

    result = diffused(values)
    for _ in range(smoother.rounds - 1):
        result = cast(p, add(p, result, diffused(cast(p, subtract(p, values, result), fmt))), fmt)
    return result

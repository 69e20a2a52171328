"""The channel after training: a loop that follows the SFO from pilots, and a tracker fed by decisions."""

import operator
from typing import NamedTuple

import numpy as np
from amaranth import Shape

from derotate.fixedpoint.numbers.quantiser import narrow
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.estimator import tables
from derotate.golden.receivers.estimator.plan import SFO_LAG, SFO_SCHEDULE, Tracker
from derotate.rtl.blocks.cordic import polar
from derotate.rtl.blocks.octaves import shifted_left
from derotate.rtl.pipeline import state
from derotate.rtl.pipeline.arithmetic import (
    add,
    cast,
    complex_product,
    constant,
    masked,
    multiply,
    read,
    running_sum,
    select,
    subtract,
    total,
)
from derotate.rtl.pipeline.logic import Logic, Net, concat, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, shape_of
from derotate.rtl.receivers.chain.descriptor import Descriptor
from derotate.rtl.receivers.estimator.smoothing import smoothed
from derotate.rtl.receivers.estimator.training import ALWAYS, EARLIEST_SLOPE, SLOPE_LEAD, channel_lead, sloped

# From the tracker's count of symbols to the read of a correction.
_COUNTING_CLOCKS = 4


class Followed(NamedTuple):
    channels: list[Wire]
    slope: Wire
    phase: Wire
    period: int = 0
    """The fewest clocks between symbols that leave the loop its time."""


class Updates(NamedTuple):
    """What a pass tells the tracker of one layer."""

    values: Wire
    """(d - e)·conj(d)."""
    weight: Wire
    """The share of the channel's error that they show."""
    counts: Wire
    """The symbol has this pass."""
    restarts: Wire
    """It has a new estimate from training, or begins a frame."""


def follow_sfo(
    p: Pipeline,
    formats: Formats,
    gains: Fixed,
    symbol: Descriptor,
    seen: list[Wire],
    held: list[Wire],
    centre: Wire | Fixed,
) -> Followed:
    """Run the loop, which starts from `centre`. An error waits in one of two registers for its symbol.

    `seen` is each layer's Y·conj(S).
    """
    if not gains.raw.any():
        slope = centre if isinstance(centre, Wire) else constant(narrow(centre, formats["sfo_slope"])[0])
        channels = [sloped(p, formats, each, slope) for each in held]
        return Followed(channels, slope, correlate(p, formats, seen, channels, symbol.upper)[0])
    fmt, start = formats["sfo_state"], centre if isinstance(centre, Wire) else constant(centre)
    time = max(held[0].start - SLOPE_LEAD, EARLIEST_SLOPE)
    has_data, shape = p.at(symbol.has_data, time), shape_of(fmt)
    ages = state.age(p, p.at(symbol.trains, time), has_data, SFO_SCHEDULE - 1)
    odd = state.kept(p, "odd", Shape(1), operator.invert, has_data)
    waiting = [[Net(shape, name=p.name("sfo_step")) for _ in range(SFO_LAG)] for _ in range(2)]
    running = p.step("running", lambda n: n >= SFO_LAG, ages)
    step, turn = (
        p.step("sfo_step", lambda n, two=two: mux(n, *two[::-1]), odd).scaled(-fmt.fraction)
        for two in waiting
    )
    drift = state.kept(
        p, "drift", shape, lambda old, more, on: mux(on, old + more, 0), has_data, turn, running
    )

    def advance(old: Logic, more: Logic, last_drift: Logic, on: Logic, first: Logic) -> Logic:
        return mux(on, old + last_drift + more, first)

    start = (
        start.aligned(fmt.fraction) if start.fraction <= fmt.fraction else cast(p, start, fmt, flagged=False)
    )
    slope = state.kept(p, "slope", shape, advance, has_data, step, drift.retimed(step.start), running, start)
    slope = cast(p, slope, formats["sfo_slope"], flagged=False)
    channels = [sloped(p, formats, each, slope) for each in held]
    phase, error = correlate(p, formats, seen, channels, symbol.upper)

    baseline = symbol.baseline
    steps = multiply(p, read(p, gains, p.at(ages, error.start - 2)), error)
    steps = shifted_left(p, steps, baseline.map(operator.invert)).scaled(1 - (1 << baseline.width))
    steps = cast(p, steps, fmt, flagged=False)
    for parity in range(SFO_LAG):
        mine = p.step(
            "mine",
            lambda n, data, parity=parity: data & (n == parity),
            p.at(odd, steps.start - 1),
            symbol.has_data,
        )
        for two, part in zip(waiting, (steps.re, steps.im), strict=True):
            p.m.d.comb += two[parity].eq(
                state.kept(p, "sfo_error", shape, lambda _, new: new, mine, part).value
            )
    return Followed(channels, slope, phase, -(-(steps.start + 1 - odd.start) // SFO_LAG))


def correlate(
    p: Pipeline, formats: Formats, seen: list[Wire], channels: list[Wire], upper: Wire
) -> tuple[Wire, Wire]:
    """Return the angle of Σ Y·conj(S)·conj(H), and that of its lower half less that of its `upper` half.

    One CORDIC takes the three sums on a burst's first three clocks.
    """
    pairs = zip(seen, channels, strict=True)
    terms = total(
        p, [complex_product(p, cast(p, x, formats["reference"]), h, conjugate=True) for x, h in pairs]
    )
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

    def difference(_: Logic, high: Logic, low: Logic, has_high: Logic, has_low: Logic) -> Logic:
        return mux(has_high & has_low, low - high, 0)

    halves = angles, before[0], present, before[1]
    return (
        state.kept(p, "phase", angles.shape, lambda _, new: new, ALWAYS, angles),
        state.kept(p, "phase_difference", angles.shape, difference, ALWAYS, *halves, clock=2),
    )


def tracked(
    p: Pipeline,
    plan: Tracker,
    formats: Formats,
    updates: Updates,
    held: Wire,
    used: Wire,
    width: Wire,
    needed: int,
    period: int,
) -> Wire:
    """Return the held estimate less the sum of H times the updates so far, over that of their weights.

    Its inverse is `needed` by that time, if the loop allows.
    """
    errors = cast(p, complex_product(p, updates.values, held), formats["channel_error"])
    if plan.smooths_estimate:
        errors, marks, held = state.ascending(p, errors, used, held)
    else:
        errors, marks = state.ascending(p, errors, used)
        errors = smoothed(p, formats, "channel_error", plan.smoother, errors, marks, width)
    counts = p.at(updates.counts, max(needed - channel_lead(p) - _COUNTING_CLOCKS, updates.counts.start))
    ages = state.age(p, updates.restarts, counts, max(plan.lag, 1))
    errors, weights = _mean_so_far(
        p, plan, formats, cast(p, errors, formats["tracked"]), updates.weight, counts, ages
    )
    if plan.smooths_estimate:
        # With nothing new in it, smoothing the estimate again would only double its bias.
        width = masked(p, width, weights.map(lambda x: x.any(), 0))
        better = cast(p, subtract(p, held, masked(p, errors, marks)), formats["held"])
        return state.bit_reversed(p, smoothed(p, formats, "held", plan.smoother, better, marks, width))[0]
    if not plan.lag:
        return cast(p, subtract(p, held, masked(p, state.bit_reversed(p, errors)[0], used)), formats["held"])
    bits = (plan.lag + 1).bit_length()
    store = state.Store(p, "corrections", [errors], banks=1 << bits, reorders=True)
    bank = state.kept(p, "bank", Shape(bits), lambda old: old + 1, counts)
    store.write([errors], p.index(errors.start), bank, when=counts)
    time = max(errors.start + state.reordering_clocks(p) - plan.lag * period, bank.start + 1)
    older = p.step("older", lambda n: n - plan.lag, p.at(bank, time - 1), shape=bank.shape)
    (correction,) = store.read(state.ascending_place(p, time), older)
    ready = p.step("ready", lambda n, ours: (n >= plan.lag) & ours, p.at(ages, correction.start - 1), used)
    return cast(p, subtract(p, held, masked(p, correction, ready)), formats["held"])


def _mean_so_far(
    p: Pipeline, plan: Tracker, formats: Formats, errors: Wire, weight: Wire, counts: Wire, ages: Wire
) -> tuple[Wire, Wire]:
    """Return the leaking sum of the errors over that of their weights, and the latter."""
    goes_on, totals = ages.map(lambda n: n.any()), state.Store(p, "tracked", [errors])
    before = masked(p, totals.read(p.index(errors.start - totals.latency - 2))[0], goes_on)
    sums = cast(p, add(p, errors, subtract(p, before, before.scaled(-plan.memory))), formats["tracked"])
    totals.write([sums], p.index(sums.start), when=counts)

    def summed(old: Logic, new: Logic, on: Logic) -> Logic:
        return new + mux(on, old - (old >> plan.memory), 0)

    weights = state.kept(
        p, "tracker_weight", shape_of(tables.TRACKER_WEIGHT), summed, counts, weight, goes_on
    )
    share = read(
        p, tables.tracker_shares(plan, formats), cast(p, weights, formats["tracker_weight"], flagged=False)
    )
    return cast(p, multiply(p, sums, share), formats["channel_error"]), weights

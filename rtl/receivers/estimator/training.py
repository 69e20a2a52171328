"""The channel from each training symbol. Estimates are listed by antenna, and then by layer."""

import operator

import numpy as np
from amaranth import Shape

from derotate.fixedpoint.blocks import fft
from derotate.fixedpoint.numbers.quantiser import narrow
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.estimator import tables
from derotate.golden.receivers.estimator import plan as planned
from derotate.golden.receivers.estimator.plan import Estimator
from derotate.link.layout import Use
from derotate.rtl.blocks.cordic import turned_back
from derotate.rtl.pipeline import state
from derotate.rtl.pipeline.arithmetic import cast, complex_product, masked, multiply, scheduled, select
from derotate.rtl.pipeline.logic import Logic, mux
from derotate.rtl.pipeline.modules import own_module
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.chain.descriptor import Descriptor
from derotate.rtl.receivers.estimator.measuring import Measured, measure
from derotate.rtl.receivers.estimator.smoothing import between, separated, smoothed

Estimates = list[list[Wire]]
ALWAYS, NEVER = Wire.constant(1), Wire.constant(0)

# These leads only place reads so that their results are about in time. A wrong one costs a delay line.
# From a held estimate to the channel's inverse, with every register; and those that a spare nanosecond saves.
_CHANNEL_CLOCKS, _CLOCKS_PER_SPARE_NS = 56, 6
# From a slope to the angles of its ramp.
_RAMP_CLOCKS = 6
SLOPE_LEAD = 12
"""From the SFO loop's registers to the ramp's first angle."""
EARLIEST_SLOPE = 4
"""The descriptor's fields take this long to reach the SFO loop."""


def channel_lead(p: Pipeline) -> int:
    """Return about how long a held estimate takes to become a channel and its inverse."""
    return _CHANNEL_CLOCKS - round(_CLOCKS_PER_SPARE_NS * p.spare_ns)


def sloped(p: Pipeline, formats: Formats, held: Wire, slope: Wire) -> Wire:
    """Return the channel: a held estimate, delayed by `slope`."""
    numbers = tables.subcarriers(p.beats)[fft.bit_reversed(p.beats)]
    if slope.time is None:
        exact = numbers * Fixed(np.array([slope.value.value]), slope.fraction, slope.width + 1)
        raw = narrow(exact, formats["angle"])[0].raw[:, 0]
        angles = p.schedule(raw, held.start, formats["angle"].fraction)
    else:
        slope = p.at(slope, max(slope.start, held.start - _RAMP_CLOCKS, 1))
        ramp = multiply(p, slope, scheduled(p, numbers, slope.start))
        angles = cast(p, ramp, formats["angle"], flagged=False)
    return turned_back(p, formats, held, angles, "channel")


@own_module("estimator", "Estimates the channel from training.", "estimate measured")
def from_training(
    p: Pipeline, plan: Estimator, formats: Formats, symbol: Descriptor, seen: list[Wire], manual: Wire = NEVER
) -> tuple[Estimates, Measured | None]:
    """Return the estimates that each symbol would give if it were training, from the lowest frequency up.

    `seen` is each antenna's Y·conj(S).
    """
    fmt = formats["observed" if plan.look_ahead else "held"]
    ratios = [cast(p, select(p, symbol.boost, x.scaled(-1), x), fmt) for x in seen]
    # A folded core lets the multipliers and the CORDIC serve data first.
    ratios = [p.at(x, x.start + (p.clocks if p.period else 0)) for x in ratios]
    if plan.adaptive:
        *ratios, marks = state.ascending(p, *ratios, symbol.marked)
        centred, measured = measure(p, plan, formats, symbol, ratios, marks, manual)
        return [separated(p, plan, formats, x, marks, measured.width) for x in centred], measured
    (ratio,) = ratios
    centring = scheduled(p, tables.centring(plan, formats)[:, fft.bit_reversed(p.beats)], ratio.start)
    centre = cast(p, complex_product(p, ratio, centring), formats["held"])
    centre, marks = state.ascending(p, centre, symbol.marked)
    observed, covered = between(p, centre, marks)
    return [[smoothed(p, formats, "held", planned.smoother(plan), observed, covered, NEVER)]], None


def latest(p: Pipeline, plan: Estimator, symbol: Descriptor, estimate: Wire, needed: int) -> tuple[Wire, int]:
    """Return the estimate from the latest training, and the clocks that data must leave after training.

    Its inverse is `needed` at that time. Where training carries data, all symbols wait, and leave no gap.
    """
    (new,) = state.bit_reversed(p, estimate)
    store = state.Store(p, "estimate", [new])

    def remembered(time: int) -> Wire:
        # Until the first training since reset has passed, the memory holds nothing.
        so_far = state.kept(p, "trained", Shape(1), operator.or_, ALWAYS, p.at(symbol.trains, time - 1))
        before = state.kept(p, "trained", Shape(1), lambda _, old: old, ALWAYS, so_far.retimed(time - 1))
        return masked(p, store.read(p.index(time - store.latency))[0], before)

    def update(old: Logic, fresh: Logic, use: Logic) -> Logic:
        return mux(use == Use.KEEP, old, mux(use == Use.AVERAGE, (old + fresh).shift_right(1), fresh))

    newest = p.step("estimate", update, remembered(new.start - 1), new, symbol.use, shape=new.shape)
    store.write([newest], p.index(newest.start), when=symbol.trains)
    if plan.waits:
        return newest, 0
    time = max(needed - channel_lead(p), SLOPE_LEAD + EARLIEST_SLOPE)
    return remembered(time), newest.start + 1 - (time - store.latency)


def as_data_finds(p: Pipeline, plan: Estimator, measured: Measured, held: Wire) -> Measured:
    """Return the latest training's registers in time for `held`. The gap after training covers them too."""
    if plan.waits:
        return measured
    return Measured(*(p.steady(wire.retimed(held.start - SLOPE_LEAD)) for wire in measured))

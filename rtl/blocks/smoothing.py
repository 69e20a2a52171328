"""Smoothing along a burst.

Each function takes a burst and gives one as long. Its latency is how far it looks ahead, and its adders.
"""

import operator
from functools import partial, reduce

import numpy as np
from amaranth import signed

from derotate.common.arrays import IntArray
from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.rtl.folding.regions import reusable
from derotate.rtl.pipeline.arithmetic import (
    accumulate,
    add,
    masked,
    select,
    subtract,
)
from derotate.rtl.pipeline.logic import Logic, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine


def moving_sum(p: Pipeline, wire: Wire, before: int, after: int) -> Wire:
    """Return the sums from n - before to n + after, cut off at the burst's ends.

    Each is the difference of two running sums. Those may wrap, since their difference always fits.
    """
    beats = np.arange(p.beats)
    growth = bits_to_count(min(before + after + 1, p.beats))
    running = accumulate(p, wire, p.schedule(beats == 0, wire.start), growth)
    time = running.start + p.clocks_for(after)
    inside = p.schedule(beats + after < p.beats, time)
    leading = select(p, inside, p.shifted(running, after, time), p.hold(running).retimed(time))
    started = p.schedule(beats > before, time)
    if started.is_zero:
        return leading
    trailing = masked(p, p.shifted(running, -before - 1, time), started)
    return subtract(p, leading, trailing, running.shape)


@reusable
def diffuse(p: Pipeline, wire: Wire, shifts: IntArray, row: Wire, used: Wire | None = None) -> Wire:
    """At step j, samples 2^j apart trade their difference over 2^`shifts[j, row]`, or nothing for 0.

    Samples that are not `used` trade nothing.
    """
    beats = np.arange(p.beats)
    wire = wire if used is None else p.at(wire, max(wire.start, used.start + 1))
    for step, by_row in enumerate(shifts):
        distance, options = 1 << step, np.unique(by_row[by_row > 0]).tolist()
        near = p.at(wire, wire.start + p.clocks_for(distance))
        # One bit for each shift, so that a flow is a sum of products.
        choices = p.look_up(
            sum((by_row == shift) << bit for bit, shift in enumerate(options)), p.at(row, near.start - 2)
        )
        meets = p.schedule(beats + distance < p.beats, near.start - 1)
        if used is not None:
            far = p.shifted(used, distance, near.start - 1)
            meets = combine(lambda a, b, c: a & b & c, meets, far, p.at(used, near.start - 1))
        choice = masked(p, choices, meets)
        flow = p.step(
            "flow",
            partial(_flow, options),
            near,
            p.shifted(wire, distance, near.start),
            choice,
            shape=signed(wire.width - 1),
        )
        # The first beats would meet what passed between bursts.
        earlier = p.shifted(flow, -distance, near.start + (distance < p.samples_per_clock))
        kept = p.step(
            "kept",
            lambda x, lost, meets: x - mux(meets, lost, 0),
            near,
            earlier,
            p.schedule(beats >= distance, earlier.start),
            shape=wire.shape,
        )
        wire = add(p, kept, flow, wire.shape)
    return wire


def _flow(shifts: list[int], near: Logic, far: Logic, choice: Logic) -> Logic:
    difference = far - near
    return reduce(
        operator.or_, (mux(choice[bit], difference.shift_right(by), 0) for bit, by in enumerate(shifts))
    )

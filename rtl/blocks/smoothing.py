"""Moving sums over a burst."""

import numpy as np

from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.rtl.pipeline.arithmetic import (
    accumulate,
    masked,
    select,
    subtract,
)
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


def moving_sum(p: Pipeline, wire: Wire, before: int, after: int) -> Wire:
    """Return the sums from n - before to n + after, cut off at the burst's ends.

    Each is the difference of two running sums. Those may wrap, since their difference always fits.
    """
    beats = np.arange(p.beats)
    growth = bits_to_count(min(before + after + 1, p.beats))
    running = accumulate(p, wire, p.schedule(beats == 0, wire.start), growth)
    time = running.start + after
    inside = p.schedule(beats + after < p.beats, time)
    leading = select(p, inside, running.retimed(time), p.hold(running).retimed(time))
    started = p.schedule(beats > before, time)
    if started.is_zero:
        return leading
    trailing = masked(p, p.at(running, time + before + 1).retimed(time), started)
    return subtract(p, leading, trailing, running.shape)

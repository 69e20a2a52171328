"""Going over a burst several times, in a longer one."""

import numpy as np

from derotate.rtl.pipeline.logic import Net, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine


def stretched(p: Pipeline, time: int, beats: int) -> Pipeline:
    """Return a pipeline whose longer bursts start one clock after those of `p` reach `time`."""
    running = Net(name=p.name("valid"))
    longer = p.branch(running, time + 1)
    longer.beats, longer.period = beats, p.period
    p.m.d.sync += running.eq(p.valid(time) | running & (longer.index(longer.origin).value != beats - 1))
    return longer


def replayed(p: Pipeline, wire: Wire, size: int, time: int) -> Wire:
    """Return a burst of `size` beats again and again, to fill the longer burst of `p` from `time` on."""
    if wire.time is None or p.beats == size:
        return p.at(wire, time)
    again = p.signal("replayed", wire.shape, wire, time)
    looped = p.at(again, time + size // p.samples_per_clock - 1).retimed(time - 1)
    first = p.schedule(np.arange(p.beats // size) == 0, time - 1, repeat=size)
    p.drive(again, combine(lambda new, old, fresh: mux(fresh, new, old), p.at(wire, time - 1), looped, first))
    return again

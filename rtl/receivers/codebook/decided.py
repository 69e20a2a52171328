"""The lanes' `decisions` metric."""

import numpy as np

from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.fixedpoint.receivers.codebook.lanes import distance_table
from derotate.golden.receivers.codebook.plan import Search
from derotate.rtl.blocks.decisions import look_up
from derotate.rtl.pipeline.arithmetic import accumulate, add, cast, multiply, total
from derotate.rtl.pipeline.logic import Mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine


def replayed(p: Pipeline, wire: Wire, size: int, time: int) -> Wire:
    """Return a burst of `size` beats again and again, to fill the longer burst of `p` from `time` on."""
    if wire.time is None or p.beats == size:
        return p.at(wire, time)
    again = p.signal("replayed", wire.shape, wire, time)
    looped = p.at(again, time + size // p.abreast - 1).retimed(time - 1)
    first = p.schedule(np.arange(p.beats // size) == 0, time - 1, repeat=size)
    p.drive(again, combine(lambda new, old, fresh: Mux(fresh, new, old), p.at(wire, time - 1), looped, first))
    return again


def decision_metric(
    p: Pipeline,
    search: Search,
    formats: Formats,
    metric: Wire,
    symbols: Wire,
    weights: Wire,
    constellation: Wire,
) -> Wire:
    """Return the pilot metric plus Σ weight·|symbol - decision|², complete on each round's last beat."""
    size = search.link.fft_size
    table = distance_table(search.link, formats.cordic, formats["decision_input"], formats["distance"])
    address = cast(p, symbols, formats["decision_input"], flagged=False)
    squares = (
        look_up(p, table[:, axis], part, constellation) for axis, part in enumerate((address.re, address.im))
    )
    weighted = multiply(p, add(p, *squares), weights)
    if weighted.time is None:
        return cast(p, add(p, metric, weighted), formats["decision_metric"])
    weighted, clocks = total(p, weighted.columns(p.abreast)), np.arange(size // p.abreast)
    p = p.narrowed()
    distance = accumulate(p, weighted, p.schedule(clocks == 0, weighted.start), bits_to_count(len(clocks)))
    metric = add(p, metric, distance)
    return cast(p, metric, formats["decision_metric"], flagged=p.schedule(clocks == clocks[-1], metric.start))

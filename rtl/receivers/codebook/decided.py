"""The lanes' `decisions` metric."""

import numpy as np

from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.fixedpoint.receivers.codebook.lanes import distance_table
from derotate.golden.receivers.codebook.plan import Search
from derotate.rtl.blocks.decisions import look_up
from derotate.rtl.pipeline.arithmetic import accumulate, add, cast, multiply, total
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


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
    weighted, clocks = total(p, weighted.columns(p.samples_per_clock)), np.arange(size // p.samples_per_clock)
    p = p.narrowed()
    distance = accumulate(p, weighted, p.schedule(clocks == 0, weighted.start), bits_to_count(len(clocks)))
    metric = add(p, metric, distance)
    return cast(p, metric, formats["decision_metric"], flagged=p.schedule(clocks == clocks[-1], metric.start))

"""Smoothing across subcarriers, which come from the lowest frequency up."""

import numpy as np

from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.receivers.estimator import tables
from derotate.golden.receivers.estimator import plan as planned
from derotate.golden.receivers.estimator.plan import Estimator, Smoother
from derotate.rtl.blocks.smoothing import diffuse
from derotate.rtl.pipeline.arithmetic import add, as_integer, cast, masked, negated_if, select, subtract
from derotate.rtl.pipeline.logic import mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


def marks_beside(p: Pipeline, marks: Wire, step: int, time: int) -> list[Wire]:
    """Return the marks that lie `step` below and above each beat. There are none beyond the ends."""
    beats = np.arange(p.beats)
    return [
        masked(p, p.shifted(marks, side, time), p.schedule(inside, time))
        for side, inside in ((-step, beats >= step), (step, beats < p.beats - step))
    ]


def beside(p: Pipeline, values: Wire, training: Wire, step: int) -> tuple[Wire, list[Wire]]:
    """Return the mean of the training that lies `step` away, and whether there is any on each side."""
    time = max(values.start, training.start) + p.clocks_for(step)
    marks = marks_beside(p, training, step, time)
    sides = (
        masked(p, p.shifted(values, side, time), mark)
        for side, mark in zip((-step, step), marks, strict=True)
    )
    means = p.step(
        "between", lambda x, a, b: mux(a & b, x.shift_right(1), x), add(p, *sides), *marks, shape=values.shape
    )
    return means, marks


def between(p: Pipeline, values: Wire, training: Wire, step: int = 1) -> tuple[Wire, Wire]:
    """Give each other subcarrier the mean of the training `beside` it, and return which have a value."""
    means, marks = beside(p, values, training, step)
    covered = p.step("covered", lambda own, a, b: own | a | b, training, *marks)
    return select(p, training, values, means), covered


def smoothed(
    p: Pipeline, formats: Formats, node: str, plan: Smoother, values: Wire, used: Wire, width: Wire
) -> Wire:
    result, fmt = _diffused(p, formats, plan, values, used, width), formats[node]
    for _ in range(plan.rounds - 1):
        left = cast(p, subtract(p, values, result), fmt)
        result = cast(p, add(p, result, _diffused(p, formats, plan, left, used, width)), fmt)
    return result


def separated(
    p: Pipeline, plan: Estimator, formats: Formats, ratios: Wire, marks: Wire, width: Wire
) -> list[Wire]:
    """Return each layer's channel. In each round, what all of them leave unexplained is smoothed."""
    smoother, signs, layers = planned.smoother(plan), planned.layer_signs(plan.link), list[Wire]()
    for _ in range(smoother.rounds):
        left = ratios
        for layer, sign in zip(layers, signs, strict=False):
            left = subtract(p, left, with_signs(p, layer, sign))
        own = [cast(p, with_signs(p, left, sign), formats["held"]) for sign in signs]
        if len(signs) > 1:
            # This cancels the other layer. At an edge a smoother alone would let it through.
            pairs = (add(p, x, beside(p, x, marks, planned.COMB)[0]) for x in own)
            own = [pair.map(lambda x: x.shift_right(1)) for pair in pairs]
        filled = (between(p, x, marks) for x in own)
        steps = [_diffused(p, formats, smoother, values, covered, width) for values, covered in filled]
        sums = (cast(p, add(p, *pair), formats["held"]) for pair in zip(layers, steps, strict=True))
        layers = list(sums) if layers else steps
    return layers


def with_signs(p: Pipeline, wire: Wire, signs: np.ndarray) -> Wire:
    """Return each beat times its entry of a table of ±1."""
    return (
        wire if (signs > 0).all() else p.step("signed", negated_if, wire, p.schedule(signs < 0, wire.start))
    )


def _diffused(p: Pipeline, formats: Formats, plan: Smoother, wire: Wire, used: Wire, width: Wire) -> Wire:
    # Only the raw integers matter, so a folded core's one smoother is as wide as the widest.
    widest = max(formats[name].width for name in ("held", "channel_error") if name in formats)
    raw = as_integer(p, wire, widest if p.period else wire.width)
    raw = p.at(raw, max(raw.start, used.start + 3, (width.time or 0) + 3))
    smooth = diffuse(p, raw, tables.smoother_shifts(plan), width, used)
    return smooth.map(lambda x: x[: wire.width].as_signed(), wire.fraction)

"""Smoothing across subcarriers. Arrays are (2, N, symbols), from the lowest frequency up."""

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.blocks.smoothing import diffuse
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.estimator import tables
from derotate.golden.receivers.estimator import plan as planned
from derotate.golden.receivers.estimator.plan import Estimator, Smoother


def beside(values: Fixed, training: BoolArray, step: int) -> tuple[Fixed, BoolArray]:
    """Return the mean of the training that lies `step` away, and where there is any."""
    padded = np.pad(values.raw * training, ((0, 0), (step, step), (0, 0)))
    marks = np.pad(training, ((step, step), (0, 0)))
    below, above = marks[: -2 * step], marks[2 * step :]
    return values.with_raw(padded[:, : -2 * step] + padded[:, 2 * step :] >> (below & above)), below | above


def between(values: Fixed, training: BoolArray, step: int = 1) -> tuple[Fixed, BoolArray]:
    """Give each other subcarrier the mean of the training `beside` it, and return which have a value."""
    means, covered = beside(values, training, step)
    return values.with_raw(np.where(training, values.raw, means.raw)), training | covered


def smoothed(
    q: Quantiser, node: str, plan: Smoother, values: Fixed, used: BoolArray, widths: IntArray
) -> Fixed:
    shifts = tables.smoother_shifts(plan)[:, widths]
    result = diffuse(values, shifts, used)
    for _ in range(plan.rounds - 1):
        result = q.cast(node, result + diffuse(q.cast(node, values - result), shifts, used))
    return result


def separated(
    plan: Estimator, q: Quantiser, ratios: Fixed, marks: BoolArray, widths: IntArray
) -> list[Fixed]:
    """Return each layer's channel. In each round, what all of them leave unexplained is smoothed."""
    smoother, signs = planned.smoother(plan), planned.layer_signs(plan.link)[..., None].astype(np.int32)
    shifts, layers = tables.smoother_shifts(smoother)[:, widths], list[Fixed]()
    for _ in range(smoother.rounds):
        left = ratios
        for layer, sign in zip(layers, signs, strict=False):
            left = left - layer.with_raw(layer.raw * sign, growth=1)
        own = [q.cast("held", left.with_raw(left.raw * sign, growth=1)) for sign in signs]
        if len(signs) > 1:
            # This cancels the other layer. At an edge a smoother alone would let it through.
            own = [x.with_raw(x.raw + beside(x, marks, planned.COMB)[0].raw >> 1) for x in own]
        filled = (between(x, marks) for x in own)
        steps = [diffuse(values, shifts, covered) for values, covered in filled]
        layers = [q.cast("held", a + b) for a, b in zip(layers, steps, strict=True)] if layers else steps
    return layers

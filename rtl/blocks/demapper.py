"""Soft bits: each bit's distance from its nearest boundary, times how far the subcarrier can be trusted.

It takes a subcarrier on each beat and keeps no state, so its latency does not depend on the FFT's size.
"""

import operator
from collections.abc import Sequence
from functools import reduce

from amaranth import Shape

from derotate.fixedpoint.blocks import demapper as model
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.link.keys import QAM_ORDERS, Link
from derotate.rtl.pipeline.arithmetic import (
    add,
    cast,
    clamped,
    inverted_if,
    multiply,
    negated_if,
    read,
    subtract,
)
from derotate.rtl.pipeline.logic import Logic, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


def soft_bits(
    p: Pipeline, link: Link, formats: Formats, symbols: Wire, weights: Wire, noise: Wire, order: Wire
) -> list[Wire]:
    """Return each bit of the labels. `noise` is in octaves, and `order` is an index into `link.orders`."""
    codes = [QAM_ORDERS.index(each) for each in link.orders]
    depths = [max(code, 1) for code in codes]
    above = subtract(p, read(p, model.spacing_octaves(link), order), noise)
    address = clamped(p, above.map(lambda x: x - model.LOWEST_CONFIDENCE), 0, model.CONFIDENCES - 1)
    confidence = read(p, model.confidences(formats["confidence"]), address)
    step = cast(p, multiply(p, weights, confidence), formats["reliability"])
    limit = model.most_reliable(link, formats["reliability"], formats["ratio"])
    if limit < formats["reliability"].highest:
        step = clamped(p, step, 0, limit)
    position = cast(
        p,
        multiply(p, symbols, read(p, model.scales(link, formats["fold_scale"]), order)),
        formats["position"],
    )
    distance = cast(p, multiply(p, position, step), formats["ratio"])
    distance, step, folds = distance.aligned(step.fraction), step.aligned(distance.fraction), []
    most = model.largest_size(formats["soft_bit"], distance.fraction)
    narrow = Format(most.bit_length(), distance.fraction, signed=False)
    for fold in range(max(depths)):
        levels = [(1 << depth) >> fold + 1 for depth in depths]
        negative = distance.map(lambda x, fold=fold: x[-1] if fold else ~x[-1], 0)  # type: ignore[misc]
        size = p.step("size", lambda x: inverted_if(x, x[-1]), distance, shape=Shape(distance.width - 1))
        ratio = near = cast(p, size, narrow, flagged=False)
        if max(levels) > 1:
            beyond = subtract(p, near, step)
            has_level = p.look_up([count > 1 for count in levels], order)
            steeper = p.step(
                "steeper", lambda x, on: mux(on & ~x[-1], x, 0), beyond, has_level, shape=near.shape
            )
            ratio = add(p, near, steeper)
        folds.append(cast(p, p.step("ratio", negated_if, ratio, negative), formats["soft_bit"]))
        if fold + 1 < max(depths):
            boundaries = [step.scaled(max(count.bit_length() - 2, 0)) for count in levels]
            distance = subtract(p, size, _chosen(p, order, boundaries))
    nothing = Wire.constant(0, fraction=formats["soft_bit"].fraction)

    def label_bit(bit: int, code: int) -> Wire:
        axis, fold = divmod(bit, max(code, 1))
        return nothing if bit >= max(2 * code, 1) else folds[fold].im if axis else folds[fold].re

    return [
        _chosen(p, order, [label_bit(bit, code) for code in codes]) for bit in range(link.bits_per_symbol)
    ]


def _chosen(p: Pipeline, order: Wire, options: Sequence[Wire]) -> Wire:
    """Return the option of the symbol's constellation."""
    if len(options) == 1:
        return options[0]
    fraction = max(option.fraction for option in options)

    def pick(*values: Logic) -> Logic:
        return reduce(operator.or_, (mux(values[-1] == index, x, 0) for index, x in enumerate(values[:-1])))

    return p.step("chosen", pick, *(option.aligned(fraction) for option in options), order)

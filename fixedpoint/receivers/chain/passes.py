"""The loop over the passes, and the tracker between two of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.common.errors import InputError
from derotate.fixedpoint.blocks.equaliser import derotated, equalise, invert_channel
from derotate.fixedpoint.blocks.fft import fft
from derotate.fixedpoint.blocks.octaves import octaves
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, complex_product, total
from derotate.fixedpoint.receivers.refine import adaptive, tables
from derotate.fixedpoint.receivers.refine.stage import decide, staged, track
from derotate.golden.receivers.chain.plan import Chain
from derotate.link.layout import count_since, run_starts

Track = Callable[[Quantiser, int, IntArray, Fixed, Fixed, BoolArray], Fixed]
"""From a layer, some rows, their (d - e)·conj(d), their decisions' slope and which count, to the channel."""


class Schedule(NamedTuple):
    """For each symbol."""

    passes: IntArray
    forgets: BoolArray
    """The passes recall nothing from before it."""
    subcarriers: IntArray | None = None
    """How many are ours, if all others are zero."""

    @classmethod
    def for_all(cls, count: int, passes: int) -> "Schedule":
        return cls(np.full(count, passes), np.zeros(count, dtype=bool))


@dataclass(frozen=True)
class Layer:
    """One layer between two passes."""

    inputs: Inputs
    """Filled, if the passes adapt."""
    empty: BoolArray
    """Where it has no channel. The weights are zero there."""
    symbols: Fixed
    weights: Fixed
    inverse: Fixed | None
    rotated: Fixed | None

    @classmethod
    def after(cls, inputs: Inputs, empty: BoolArray, first: Outputs) -> "Layer":
        weights = first.weights.with_raw(first.weights.raw * ~empty) if empty.any() else first.weights
        return cls(inputs, empty, first.symbols, weights, first.inverse, first.rotated)

    def of(self, rows: IntArray) -> "Layer":
        arrays = (self.symbols, self.weights, self.inverse, self.rotated)
        taken = (x and x.with_raw(x.raw.take(rows, axis=-1, mode="clip")) for x in arrays)
        return Layer(self.inputs[rows], self.empty.take(rows, axis=-1, mode="clip"), *taken)  # type: ignore[arg-type]


class Refined(NamedTuple):
    symbols: list[Fixed]
    """Zero where there is no channel, if the passes adapt."""
    weights: list[Fixed]
    noise: Fixed | None


def refined(
    plan: Chain,
    q: Quantiser,
    layers: list[Layer],
    common_phase: Fixed,
    schedule: Schedule,
    noise: Fixed | None = None,
    tracker: Track | None = None,
) -> Refined:
    """Give each symbol its passes. `noise` is reported for those that have none."""
    count, refinement = len(schedule.passes), plan.refinement
    if plan.passes and layers[0].inverse is None:
        raise InputError(f"refine.start = {plan.start!r} cannot start the bit-true refinement; use golden.")
    result, rows = _leaving(layers, noise), np.arange(count)
    history: adaptive.Oscillator | IntArray = count_since(run_starts(schedule.forgets, schedule.passes > 0))
    if refinement.adapts:
        signal = octaves(reduce(add, (total(layer.weights) for layer in layers)))
        sparsity = tables.sparsity_of(q.formats, plan.link.fft_size, schedule.subcarriers)
        given = adaptive.Given(signal, common_phase, *sparsity)
    for number in range(plan.passes):
        if len(still := np.flatnonzero(schedule.passes[rows] > number)) < len(rows):
            rows, layers, given = rows[still], [layer.of(still) for layer in layers], given.of(still)
            history = history.of(still) if isinstance(history, adaptive.Oscillator) else history
        with q.restricted(rows) as part:
            drafts = number + 1 < plan.passes
            stages = [staged("draft", part, x.inputs) if drafts else (part, x.inputs) for x in layers]
            if not refinement.adapts:
                assert layers[0].inverse is not None
                decided = decide(refinement, *stages[0], layers[0].symbols, layers[0].weights)
                layers = [
                    replace(layers[0], symbols=track(refinement, *stages[0], decided, layers[0].inverse))
                ]
            else:
                follower = tracker if plan.tracker and number == plan.tracker.follows else None
                layers, noise, history = _adaptive_pass(plan, stages, layers, given, history, rows, follower)
        if number + 1 == plan.passes or np.any(schedule.passes == number + 1):
            result = _placed(result, _leaving(layers, noise), rows, count)
    return result


def _adaptive_pass(
    plan: Chain,
    stages: list[tuple[Quantiser, Inputs]],
    layers: list[Layer],
    given: adaptive.Given,
    history: adaptive.Oscillator | IntArray,
    rows: IntArray,
    tracker: Track | None,
) -> tuple[list[Layer], Fixed, adaptive.Oscillator | IntArray]:
    q, refinement = stages[0][0], plan.refinement
    before = [
        adaptive.Before(
            replace(inputs, channel=q.cast("coarse_channel", inputs.channel)),
            layer.rotated or derotated(q, inputs.samples, given.common_phase),
            layer.symbols,
        )
        for (_, inputs), layer in zip(stages, layers, strict=True)
    ]
    result, after = adaptive.refine_once(refinement, q, before, given, history), []
    for index, (layer, rotated) in enumerate(zip(layers, result.rotated, strict=True)):
        assert layer.inverse is not None
        spectrum = fft(q, rotated)
        symbols = equalise(q, spectrum, layer.inverse)
        if tracker:
            error, slope = adaptive.decision_errors(
                refinement, q, layer.inputs, symbols, given.sparsity, endless=True
            )
            updates = q.cast(
                "tracker_update", complex_product(error, q.cast("decided", symbols + error), conjugate=True)
            )
            channel = tracker(q, index, rows, updates, slope, ~result.idle)
            layer = _with_channel(q, layer, channel.with_raw(channel.raw * ~layer.empty))
            assert layer.inverse is not None
            symbols = equalise(q, spectrum, layer.inverse)
        after.append(replace(layer, symbols=symbols, rotated=rotated))
    return after, result.noise, result.oscillator


def _with_channel(q: Quantiser, layer: Layer, channel: Fixed) -> Layer:
    inputs, empty = adaptive.filled(q, replace(layer.inputs, channel=channel))
    inverse, weights = invert_channel(q, inputs.channel)
    return replace(
        layer, inputs=inputs, empty=empty, inverse=inverse, weights=weights.with_raw(weights.raw * ~empty)
    )


def _leaving(layers: list[Layer], noise: Fixed | None) -> Refined:
    symbols = [x.symbols.with_raw(x.symbols.raw * ~x.empty) if x.empty.any() else x.symbols for x in layers]
    return Refined(symbols, [layer.weights for layer in layers], noise)


def _placed(whole: Refined, part: Refined, rows: IntArray, count: int) -> Refined:
    """Return the results with those of some `rows` replaced."""
    if len(rows) == count:
        return part

    def put(old: Fixed, new: Fixed) -> Fixed:
        raw = np.broadcast_to(old.raw, (*old.shape[:-1], count)).copy()
        raw[..., rows] = new.raw
        return old.with_raw(raw)

    assert whole.noise is not None and part.noise is not None
    symbols, weights = (list(map(put, *pair)) for pair in zip(whole[:2], part[:2], strict=True))
    return Refined(symbols, weights, put(whole.noise, part.noise))

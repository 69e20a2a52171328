"""The loop over the passes, and the tracker between two of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.refine import adaptive
from derotate.golden.receivers.refine.stage import decide, track
from derotate.link.batch import Batch, Reception
from derotate.link.layout import count_since, run_starts
from derotate.link.ofdm import inverse_channel, power

Track = Callable[[int, IntArray, ComplexArray, FloatArray, BoolArray], ComplexArray]
"""From a layer, some rows, their (e - d)·conj(d), their decisions' slope and which count, to the channel."""


class Schedule(NamedTuple):
    """For each symbol."""

    passes: IntArray
    forgets: BoolArray
    """The passes recall nothing from before it."""
    occupancy: FloatArray
    """The share of the subcarriers that are ours."""

    @classmethod
    def for_all(cls, count: int, passes: int) -> "Schedule":
        return cls(np.full(count, passes), np.zeros(count, dtype=bool), np.ones(count))


class Refined(NamedTuple):
    symbols: list[ComplexArray]
    channels: list[ComplexArray]
    noise: FloatArray
    """What each symbol's last adaptive pass measured, or zero."""


def refined(
    plan: Chain,
    layers: list[Batch],
    firsts: list[Reception],
    schedule: Schedule,
    tracker: Track | None = None,
) -> Refined:
    """Give each symbol its passes. `firsts` is what the start made of each layer."""
    refinement, count = plan.refinement, len(schedule.passes)
    symbols, channels = [first.symbols for first in firsts], [layer.channel for layer in layers]
    signal = np.broadcast_to(sum(power(channel).mean(axis=1) for channel in channels), count)
    sparsity = 1 / np.maximum(schedule.occupancy, 1e-6) if refinement.isolated else np.ones(count)
    noise, rows = np.zeros(count, signal.dtype), np.flatnonzero(schedule.passes > 0)
    history: adaptive.Oscillator | IntArray = count_since(run_starts(schedule.forgets, rows))
    for number in range(plan.passes):
        if not refinement.adapts:
            symbols = [track(refinement, layers[0], decide(refinement, layers[0], symbols[0]))]
            continue
        if isinstance(history, adaptive.Oscillator):
            still = schedule.passes[rows] > number
            history, rows = history.of(still), rows[still]
        now = slice(None) if len(rows) == count else rows
        parts = [adaptive.filled(replace(x, channel=h)[now]) for x, h in zip(layers, channels, strict=True)]
        given = adaptive.Given(signal[now], sparsity[now], firsts[0].common_phase[now])
        result = adaptive.refine_once(refinement, parts, [x[now] for x in symbols], given, history)
        noise[now], history = result.noise_variance, result.oscillator
        for layer, (part, better) in enumerate(zip(parts, result.symbols, strict=True)):
            if tracker and plan.tracker and number == plan.tracker.follows:
                error, slope = adaptive.decision_errors(refinement, part, better, endless=True)
                errors = -error * (better + error).conj()
                channel = channels[layer][now] = tracker(
                    layer, rows, errors, slope * given.sparsity, ~result.idle
                )
                better *= part.channel * inverse_channel(channel + (channel == 0))
            symbols[layer][now] = better
    return Refined(symbols, channels, noise)

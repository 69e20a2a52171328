"""The chain in floating point: the start and the passes, and around them the full receiver."""

from dataclasses import replace
from functools import partial

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.design.building import BuildContext
from derotate.golden.blocks.demapper import soft_bits
from derotate.golden.receivers.chain import front_end
from derotate.golden.receivers.chain import plan as planned
from derotate.golden.receivers.chain.front_end import Layers
from derotate.golden.receivers.chain.passes import Schedule, refined
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.estimator import tracking
from derotate.golden.receivers.estimator.plan import sfo_gains, tracker_weight
from derotate.golden.receivers.estimator.training import sloped
from derotate.golden.receivers.refine import adaptive
from derotate.golden.receivers.refine.plan import Refinement
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.grid import Role, is_known
from derotate.link.layout import TURN_BITS, Layout, Use, count_since, run_starts
from derotate.link.ofdm import inverse_channel, phasor, power


def build(context: BuildContext[Receiver]) -> Receiver:
    """Return the receiver `refined`, which is given its channel."""
    plan = Chain.stream(Refinement.of(context.design))
    return partial(stream, plan, context.stage(context.keys.start))


def stream(plan: Chain, start: Receiver, batch: Batch) -> Reception:
    if not plan.refinement.adapts:
        first = start(batch)
        result = refined(plan, [batch], [first], Schedule.for_all(len(batch), plan.passes))
        return replace(first, symbols=result.symbols[0], bits=None)
    first = start(adaptive.filled(batch))
    result = refined(plan, [batch], [first], Schedule.for_all(len(batch), plan.passes))
    symbols = result.symbols[0] * (batch.channel != 0)
    return replace(first, symbols=symbols, weights=power(batch.channel), noise_variance=result.noise)


def full(plan: Chain, start: Receiver | None, batch: Batch) -> Reception:
    """With no `start`, the common phase comes from the known subcarriers."""
    everything = plan.layout(batch)
    data = everything.carries_data
    layers = front_end.layers_of(plan, everything, batch[everything.rows])
    # From here on only symbols with data count. `frames` marks where a frame begins among them, and
    # `trained` where the SFO loop and the tracker start again.
    layout, frames = everything[data], run_starts(everything.first, data)
    trained = run_starts(everything.uses != Use.KEEP, data) if plan.restarts_at_training else frames

    matched = (layers.spectra * (layers.held * layers.known).conj()).sum(axis=0)
    gains = sfo_gains(plan.estimator) if plan.estimator else np.zeros(1)
    slopes, totals = tracking.follow_sfo(gains, layout, count_since(trained), matched, layers.measured.slope)
    batches = front_end.layer_batches(batch[layout.rows], layout, layers, sloped(layers.held, slopes))
    filled = [adaptive.filled(each) if plan.passes else each for each in batches]
    if start is None:
        phase = _common_phase(layout, frames, totals, layers.measured.phase)
        firsts = [_turned_back(*pair, phase) for pair in zip(layers.spectra, filled, strict=True)]
    else:
        firsts = [start(each) for each in filled]

    schedule = Schedule(layout.passes, frames, layers.used.mean(axis=1))
    track = partial(_tracked, plan, layers, slopes, trained) if plan.tracker else None
    result = refined(plan, batches, firsts, schedule, track)
    return _demapped(plan, layout, frames, batches[0], firsts[0], *result, layers.measured.gain).placed(
        layout.rows, len(batch)
    )


def _common_phase(layout: Layout, frames: BoolArray, totals: ComplexArray, drift: FloatArray) -> FloatArray:
    """A symbol with nothing known keeps the phase of the one before, but for known turns and the CFO."""
    measured = np.arange(len(layout)) - count_since(frames | np.any(is_known(layout.roles), axis=1))
    turns = layout.turns / 2**TURN_BITS + drift
    return np.angle(totals[measured] * phasor(2 * np.pi * (turns - turns[measured])))


def _turned_back(spectrum: ComplexArray, batch: Batch, phase: FloatArray) -> Reception:
    symbols = spectrum * inverse_channel(batch.channel) * phasor(-phase).astype(spectrum.dtype)[:, None]
    return Reception(symbols, power(batch.channel), np.zeros(len(phase), dtype=int), phase)


def _tracked(
    plan: Chain,
    layers: Layers,
    slopes: FloatArray,
    trained: BoolArray,
    layer: int,
    rows: IntArray,
    errors: ComplexArray,
    decision_slope: FloatArray,
    counts: BoolArray,
) -> ComplexArray:
    """Return a layer's better channel on `rows`, from the relative errors of those whose pass `counts`."""
    assert plan.tracker is not None
    held, ages = layers.held[layer, rows], count_since(run_starts(trained, rows))
    used = held != 0 if plan.refinement.isolated else layers.used[rows]
    weights = tracker_weight(decision_slope, plan.refinement.occupancy) * counts
    errors = held * errors * counts[:, None]
    better = tracking.tracked(plan.tracker, held, errors, weights, ages, used, layers.measured.width[rows])
    return sloped(better, slopes[rows])


def _averaged(noise: FloatArray, layout: Layout, frames: BoolArray) -> FloatArray:
    """Return the noise's geometric mean over the frame so far. On few subcarriers one symbol's scatters."""
    rows, result = np.flatnonzero(layout.passes > 0), noise.copy()
    ages = count_since(run_starts(frames, rows))
    for age in range(1, ages.max(initial=0) + 1):
        now, before = rows[ages == age], rows[np.flatnonzero(ages == age) - 1]
        result[now] = result[before] * (noise[now] / result[before]) ** 2.0**-planned.NOISE_MEMORY
    return result


def _demapped(
    plan: Chain,
    layout: Layout,
    frames: BoolArray,
    batch: Batch,
    first: Reception,
    symbols: list[ComplexArray],
    channels: list[ComplexArray],
    measured: FloatArray,
    gains: FloatArray,
) -> Reception:
    orders = np.broadcast_to(plan.link.qam if batch.qam is None else batch.qam, len(layout))
    steady = _averaged(measured, layout, frames) if plan.refinement.isolated else measured
    noise = np.where(layout.passes > 0, steady, [planned.usual_noise(order) for order in orders.tolist()])
    weights = [power(channel) for channel in channels]
    symbols = [each * (channel != 0) for each, channel in zip(symbols, channels, strict=True)]
    soft = [
        soft_bits(plan.link, each, orders, weight * (layout.roles == Role.DATA) / noise[:, None])
        for each, weight in zip(symbols, weights, strict=True)
    ]

    def joined(layers: list[np.ndarray]) -> np.ndarray:
        return np.stack(layers, axis=2) if len(layers) > 1 else layers[0]

    return Reception(
        joined(symbols),
        joined([weight / gains[:, None] ** 2 for weight in weights]),
        first.trajectory,
        first.common_phase,
        noise_variance=measured / gains**2 if plan.passes else None,
        soft_bits=joined(soft),
    )

"""Level and DC, the channel, the common phase or another start, adaptive passes, and soft bits."""

from dataclasses import replace

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray
from derotate.golden.blocks.demapper import soft_bits
from derotate.golden.receivers.radio import channel as channels
from derotate.golden.receivers.radio import plan as planned
from derotate.golden.receivers.radio.plan import Whole
from derotate.golden.receivers.refine import adaptive
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.grid import Role
from derotate.link.layout import TURN_BITS, Layout, Use, count_since, run_starts
from derotate.link.ofdm import inverse_channel, phasor, power, to_subcarriers


def receive(plan: Whole, start: Receiver | None, batch: Batch) -> Reception:
    """With no `start`, the common phase comes from the known subcarriers."""
    layout = plan.layout(batch)
    given = batch[layout.rows]
    marks = layout.roles >= Role.PILOT
    samples, gains = _levelled(plan, layout, given.samples)
    spectrum, known, data = to_subcarriers(samples), given.known * marks, layout.carries_data
    held = channels.from_training(plan, layout, spectrum, known) if plan.estimates else given.channel
    held = (held * (layout.roles != Role.EMPTY))[data]

    fresh, frames = run_starts(layout.uses != Use.KEEP, data), run_starts(layout.first, data)
    layout, spectrum, gains = layout[data], spectrum[data], gains[data]
    matched = spectrum * (held * known[data]).conj()
    if plan.estimates:
        slopes, totals = channels.follow_clock(plan, layout, fresh, matched)
    else:
        slopes, totals = np.zeros(len(layout)), matched.sum(axis=1)
    channel = channels.sloped(held, slopes)
    given = replace(
        given[np.flatnonzero(data)],
        samples=samples[data],
        channel=channel,
        known=known[data],
        known_mask=marks[data],
        grids=None,
    )
    whole = adaptive.filled(given) if plan.passes else given
    if start is None:
        phase = _common_phase(layout, frames, totals)
        symbols: ComplexArray = (
            spectrum * inverse_channel(whole.channel) * phasor(-phase).astype(spectrum.dtype)[:, None]
        )
        first = Reception(symbols, power(channel), np.zeros(len(layout), dtype=int), phase)
    else:
        first = start(whole)
    orders = np.broadcast_to(plan.link.qam if given.qam is None else given.qam, len(layout))
    symbols, noise = first.symbols, np.array([planned.usual_noise(order) for order in orders.tolist()])

    verdict, signals = None, power(channel).mean(axis=1)
    for number in range(plan.passes):
        now = np.flatnonzero(layout.passes > number)
        part, signal = adaptive.filled(given[now]), signals[now]
        if verdict is None:
            ages = count_since(run_starts(frames, layout.passes > 0))
            refined, noise[now], verdict = adaptive.refine_once(
                plan.refinement, part, signal, symbols[now], ages
            )
            judged = now
        else:
            still = layout.passes[judged] > number
            refined, noise[now], _ = adaptive.refine_once(
                plan.refinement, part, signal, symbols[now], verdict.of(still)
            )
        if plan.estimates and not number:
            better = channels.tracked(
                plan, layout[now], run_starts(fresh, layout.passes > 0), part, held[now], refined
            )
            channel[now] = channels.sloped(better, slopes[now])
            refined *= part.channel * inverse_channel(channel[now] + (channel[now] == 0))
        symbols[now] = refined

    weights, symbols = power(channel), symbols * (channel != 0)
    soft = soft_bits(plan.link, symbols, orders, weights * (layout.roles == Role.DATA) / noise[:, None])
    result = Reception(
        symbols, weights / gains[:, None] ** 2, first.trajectory, first.common_phase, soft_bits=soft
    )
    measured = noise * (layout.passes > 0) / gains**2 if plan.passes else None
    return replace(result, noise_variance=measured).placed(layout.rows, len(batch))


def _levelled(plan: Whole, layout: Layout, samples: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Return the samples at about unit power, without DC where that subcarrier is empty; and their gain."""
    gains = np.ones(len(layout), dtype=samples.real.dtype)
    if plan.estimates:
        levels = (np.abs(samples.real) + np.abs(samples.imag)).mean(axis=1) / planned.usual_level(plan.link)
        shifts = np.rint(-np.log2(np.maximum(levels, 1e-9))).clip(-planned.MOST_SHIFT, planned.MOST_SHIFT)
        gains = (2**shifts)[np.arange(len(layout)) - count_since(layout.first)]
    offsets = samples.mean(axis=1) * (layout.roles[:, 0] == Role.EMPTY)
    return (samples - offsets[:, None]) * gains[:, None], gains


def _common_phase(layout: Layout, frames: BoolArray, totals: ComplexArray) -> FloatArray:
    """A symbol with nothing known keeps the phase of the one before, but for their known turns."""
    measured = np.arange(len(layout)) - count_since(frames | np.any(layout.roles >= Role.PILOT, axis=1))
    return np.angle(
        totals[measured] * phasor(2 * np.pi / 2**TURN_BITS * (layout.turns - layout.turns[measured]))
    )

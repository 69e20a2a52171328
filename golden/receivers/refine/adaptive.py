"""A pass that tunes itself, by expectation propagation. docs/receivers/refine.md derives it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.golden.blocks.smoothing import diffuse
from derotate.golden.receivers.refine import plan as planned
from derotate.golden.receivers.refine.plan import Refinement
from derotate.link.batch import Batch
from derotate.link.ofdm import inverse_channel, phasor, power, to_samples, to_subcarriers, unit_phasor
from derotate.link.qam import axis_levels


class Verdict(NamedTuple):
    """What the first pass found out about the oscillator, for each symbol."""

    quiet: BoolArray
    """Of late the phase has moved no more than noise explains, so later passes keep to `mean_phase`."""
    mean_phase: FloatArray

    def of(self, rows: BoolArray) -> "Verdict":
        return Verdict(self.quiet[rows], self.mean_phase[rows])


class Pass(NamedTuple):
    symbols: ComplexArray
    noise_variance: FloatArray
    """(M,): the error of the symbols that went in, at weight one."""
    verdict: Verdict


def filled(batch: Batch) -> Batch:
    """Return the batch with a known zero, seen through H = 1, on each subcarrier that has no channel.

    What arrives there is noise and ICI alone, which tells of the phase as a pilot does.
    """
    empty = batch.channel == 0
    known = batch.known * ~empty
    return replace(batch, channel=batch.channel + empty, known=known, known_mask=batch.known_mask | empty)


def pulls(
    plan: Refinement, batch: Batch, symbols: ComplexArray, endless: bool = False
) -> tuple[ComplexArray, FloatArray]:
    """Return the way from each symbol to its soft decision, and the decisions' mean slope, (M,).

    `endless` lets the levels run on past the outer ones, so that noise alone pulls nowhere on average.
    """
    pull, slope = np.empty_like(symbols), np.empty_like(symbols.real)
    for order, rows in batch.by_constellation(plan.link):
        pull.real[rows], slope[rows] = _on_axis(plan, symbols.real[rows], order, endless)
        if order == 2:
            pull.imag[rows] = -symbols.imag[rows]
        else:
            pull.imag[rows], other = _on_axis(plan, symbols.imag[rows], order, endless)
            slope[rows] += other
    pull = np.where(batch.known_mask, batch.known - symbols, pull)
    return pull, (slope * ~batch.known_mask).mean(axis=1) / 2


def refine_once(
    plan: Refinement, batch: Batch, signal: FloatArray, symbols: ComplexArray, verdict: Verdict | IntArray
) -> Pass:
    """Refine the symbols of a `filled` batch, whose mean |H|² before filling is `signal`.

    A first pass has no verdict yet, and is given in its place how many symbols before each it may recall.
    """
    table, real = planned.windows(plan), symbols.real.dtype
    pull, slope = pulls(plan, batch, symbols)
    gain = planned.push_gain(plan, slope).astype(real)
    pushed = pull * batch.channel
    error = np.maximum(power(pushed).mean(axis=1) * gain**2, 1e-12)
    pushed *= planned.applied_gain(plan, gain)[:, None]
    level = np.maximum(np.log2(error / np.maximum(signal, 1e-12)), planned.LOWEST_OCTAVE)
    row = table.row(level, first=not isinstance(verdict, Verdict))
    rebuilt = to_samples(symbols * batch.channel + pushed)
    rotation = unit_phasor(diffuse(batch.samples * rebuilt.conj(), table.rates[row]))
    put_back = table.put_back[row].astype(real)
    if not isinstance(verdict, Verdict):
        verdict = _judge(plan, rotation, level + table.wander[row], verdict)
    else:
        rotation[verdict.quiet] = phasor(verdict.mean_phase[verdict.quiet, None])
        put_back[verdict.quiet] = table.quiet_put_back
    turned = batch.samples * rotation.conj()
    turned += (turned - rebuilt) * put_back[:, None]
    return Pass(to_subcarriers(turned) * inverse_channel(batch.channel), error / gain, verdict)


def _on_axis(
    plan: Refinement, values: FloatArray, order: int, endless: bool
) -> tuple[FloatArray, FloatArray]:
    """Inner levels repeat, so the axis folds onto one step. Beyond the outer ones there is no doubt."""
    levels = axis_levels(order)
    spacing, edge = float(levels[1] - levels[0]), float(levels[-1])
    position = values / spacing
    pull, slope = planned.pull_and_slope(plan.link, position - np.floor(position))
    inside = (np.abs(values) < edge) | endless
    return np.where(inside, pull * spacing, np.copysign(edge, values) - values), slope * inside


def _judge(plan: Refinement, rotation: ComplexArray, explained: FloatArray, ages: IntArray) -> Verdict:
    """Set the phase's variance over each symbol against the most that noise explains, both in octaves."""
    phase = np.angle(rotation * rotation[:, :1].conj())
    excess = np.log2(np.maximum(phase.var(axis=1), 1e-20)) - explained
    votes = np.pad(excess.clip(-planned.LOUDEST_VOTE, planned.LOUDEST_VOTE), (1, 0)).cumsum()
    quiet = votes[1:] < votes[np.arange(len(ages)) - np.minimum(ages, plan.history - 1)]
    return Verdict(quiet, np.angle(rotation[:, 0]) + phase.mean(axis=1))

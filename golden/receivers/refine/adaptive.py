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


class Oscillator(NamedTuple):
    """What the first pass found out about the oscillator, for each symbol."""

    quiet: BoolArray
    """Of late the phase has moved no more than noise explains, so later passes keep to `mean_phase`."""
    mean_phase: FloatArray

    def of(self, rows: BoolArray) -> "Oscillator":
        return Oscillator(self.quiet[rows], self.mean_phase[rows])


class Given(NamedTuple):
    """What every pass is told of each symbol."""

    signal: FloatArray
    """The mean of |H|² before filling, summed over the layers."""
    sparsity: FloatArray
    """All subcarriers over those that hold noise."""
    common_phase: FloatArray
    """The start's."""


class Pass(NamedTuple):
    symbols: list[ComplexArray]
    noise_variance: FloatArray
    """(M,): the error of the symbols that went in, at weight one."""
    oscillator: Oscillator
    idle: BoolArray
    """(M,): the noise was too strong for decisions to help, and the start's phase was kept."""


def filled(batch: Batch) -> Batch:
    """Return the batch with a known zero, seen through H = 1, on each subcarrier that has no channel.

    What arrives there is noise and ICI alone, which tells of the phase as a pilot does.
    """
    empty = batch.channel == 0
    known = batch.known * ~empty
    return replace(batch, channel=batch.channel + empty, known=known, known_mask=batch.known_mask | empty)


def decision_errors(
    plan: Refinement, batch: Batch, symbols: ComplexArray, endless: bool = False
) -> tuple[ComplexArray, FloatArray]:
    """Return the way from each symbol to its soft decision, and the decisions' mean slope, (M,).

    `endless` lets the levels run on past the outer ones, so that noise alone leaves no error on average.
    """
    error, slope = np.empty_like(symbols), np.empty_like(symbols.real)
    for order, rows in batch.by_constellation(plan.link):
        error.real[rows], slope[rows] = _on_axis(plan, symbols.real[rows], order, endless)
        if order == 2:
            error.imag[rows] = -symbols.imag[rows]
        else:
            error.imag[rows], other = _on_axis(plan, symbols.imag[rows], order, endless)
            slope[rows] += other
    error = np.where(batch.known_mask, batch.known - symbols, error)
    return error, (slope * ~batch.known_mask).mean(axis=1) / 2


def refine_once(
    plan: Refinement,
    layers: list[Batch],
    symbols: list[ComplexArray],
    given: Given,
    oscillator: Oscillator | IntArray,
) -> Pass:
    """Refine the symbols of `filled` batches, one for each layer. The layers share one phase.

    A first pass knows nothing of the oscillator, and is told how many symbols before each it may recall.
    """
    table, real = planned.windows(plan), symbols[0].real.dtype
    errors, slopes = zip(
        *(decision_errors(plan, *pair) for pair in zip(layers, symbols, strict=True)), strict=True
    )
    gain = planned.extrinsic_gain(plan, np.mean(slopes, axis=0) * given.sparsity).astype(real)
    weighted = [error * layer.channel for error, layer in zip(errors, layers, strict=True)]
    error = np.maximum(np.mean([power(x).mean(axis=1) for x in weighted], axis=0) * gain**2, 1e-12)
    level = np.maximum(np.log2(error / np.maximum(given.signal, 1e-12)), planned.LOWEST_OCTAVE)
    row = table.row(level, first=not isinstance(oscillator, Oscillator))
    applied = planned.applied_gain(plan, gain)[:, None]
    rebuilt = [
        to_samples(x * layer.channel + applied * step)
        for x, layer, step in zip(symbols, layers, weighted, strict=True)
    ]
    product = sum(layer.samples * x.conj() for layer, x in zip(layers, rebuilt, strict=True))
    rotation = unit_phasor(diffuse(np.asarray(product), table.rates[row]))
    restored = table.restoration[row]
    if isinstance(oscillator, Oscillator):
        rotation[oscillator.quiet] = phasor(oscillator.mean_phase[oscillator.quiet, None])
        restored[oscillator.quiet] = table.quiet_restoration
    else:
        explained = level + np.log2(given.sparsity) + table.wander[row]
        oscillator = _judge(plan, rotation, explained, oscillator)
    idle = row >= table.idle_row
    rotation[idle] = phasor(given.common_phase[idle, None])
    restored = (np.minimum(restored * given.sparsity, 1) * ~idle).astype(real)[:, None]
    refined: list[ComplexArray] = []
    for layer, expected in zip(layers, rebuilt, strict=True):
        turned = layer.samples * rotation.conj()
        turned += (turned - expected) * restored
        refined.append(to_subcarriers(turned) * inverse_channel(layer.channel))
    return Pass(refined, error / gain * given.sparsity, oscillator, idle)


def _on_axis(
    plan: Refinement, values: FloatArray, order: int, endless: bool
) -> tuple[FloatArray, FloatArray]:
    """Inner levels repeat, so the axis folds onto one step. Beyond the outer ones the slope is zero."""
    levels = axis_levels(order)
    spacing, edge = float(levels[1] - levels[0]), float(levels[-1])
    position = values / spacing
    error, slope = planned.error_and_slope(plan.link, position - np.floor(position))
    inside = (np.abs(values) < edge) | endless
    return np.where(inside, error * spacing, np.copysign(edge, values) - values), slope * inside


def _judge(plan: Refinement, rotation: ComplexArray, explained: FloatArray, ages: IntArray) -> Oscillator:
    """Set the phase's variance over each symbol against the most that noise explains, both in octaves."""
    phase = np.angle(rotation * rotation[:, :1].conj())
    excess = np.log2(np.maximum(phase.var(axis=1), 1e-20)) - explained
    votes = np.pad(excess.clip(-planned.LOUDEST_VOTE, planned.LOUDEST_VOTE), (1, 0)).cumsum()
    quiet = votes[1:] < votes[np.arange(len(ages)) - np.minimum(ages, plan.history - 1)]
    return Oscillator(quiet, np.angle(rotation[:, 0]) + phase.mean(axis=1))

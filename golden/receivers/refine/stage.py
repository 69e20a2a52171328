"""Receiver `refined`: decide, rebuild the symbol, and track the phase against it sample by sample."""

from dataclasses import replace
from functools import partial

import numpy as np

from derotate.common.arrays import ComplexArray, IntArray
from derotate.design.building import BuildContext
from derotate.golden.blocks.equaliser import demodulate
from derotate.golden.blocks.smoothing import moving_sum
from derotate.golden.receivers.refine.adaptive import Verdict, filled, refine_once
from derotate.golden.receivers.refine.plan import Refinement, decide_axis, reaches
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.ofdm import power, to_samples, unit_phasor


def receive(plan: Refinement, start: Receiver, batch: Batch) -> Reception:
    if plan.adapts:
        return _adapting(plan, start, batch)
    first = start(batch)
    symbols = first.symbols
    for _ in range(plan.settings.passes):
        symbols = track(plan, batch, decide(plan, batch, symbols))
    return replace(first, symbols=symbols, bits=None)


def _adapting(plan: Refinement, start: Receiver, batch: Batch) -> Reception:
    weights, whole = power(batch.channel), filled(batch)
    first = start(whole)
    symbols = first.symbols
    verdict: Verdict | IntArray = np.arange(len(batch))
    for _ in range(plan.settings.passes):
        symbols, noise, verdict = refine_once(plan, whole, weights.mean(axis=1), symbols, verdict)
    return replace(first, symbols=symbols * (batch.channel != 0), weights=weights, noise_variance=noise)


def decide(plan: Refinement, batch: Batch, symbols: ComplexArray) -> ComplexArray:
    """Return decisions on equalised symbols, with the known ones put back."""
    decided = np.zeros_like(symbols)
    weights = np.maximum(power(batch.channel), 1e-12)
    for order, rows in batch.by_constellation(plan.link):
        row_weights = weights if len(weights) == 1 else weights[rows]
        decided.real[rows] = decide_axis(plan, symbols.real[rows], order, row_weights)
        if order > 2:
            decided.imag[rows] = decide_axis(plan, symbols.imag[rows], order, row_weights)
    return np.where(batch.known_mask, batch.known, decided)


def track(plan: Refinement, batch: Batch, decided: ComplexArray) -> ComplexArray:
    """De-rotate y by the angle of the smoothed y·conj(x̂), x̂ = IFFT(H·decided), and equalise again."""
    smoothed: ComplexArray = batch.samples * to_samples(batch.channel * decided).conj()
    for before, after in reaches(plan):
        smoothed = moving_sum(smoothed, before, after)
    return demodulate(batch.samples, unit_phasor(smoothed).conj(), batch.channel)


def build(context: BuildContext[Receiver]) -> Receiver:
    return partial(receive, Refinement.of(context.design), context.stage(context.keys.start))

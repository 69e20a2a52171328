"""A pass with fixed settings: decide, rebuild the symbol, and track the phase against it."""

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.golden.blocks.equaliser import demodulate
from derotate.golden.blocks.smoothing import moving_sum
from derotate.golden.receivers.refine.plan import Refinement, decide_axis, reaches
from derotate.link.batch import Batch
from derotate.link.ofdm import power, to_samples, unit_phasor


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

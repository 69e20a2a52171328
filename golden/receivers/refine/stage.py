"""Receiver `refined`: decide, rebuild the symbol, and track the phase against it sample by sample."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.design.receivers import stage_module
from derotate.design.schema import Design
from derotate.link.batch import Batch, Reception
from derotate.link.ofdm import inverse_channel, power, to_samples, to_subcarriers
from derotate.link.qam import mean_amplitude, nearest_amplitude

# Near where each constellation is used uncoded: a bit error rate of 1e-3, or 1e-2 from 64-QAM up.
_DESIGN_EBN0_DB = {2: 7.0, 4: 7.0, 16: 11.0, 64: 13.0, 256: 18.0, 1024: 22.5, 4096: 27.5}
# The part of the uncorrected ICI that the stage allows for, on top of the noise.
_RESIDUAL_ICI = 0.25
_WINDOWS_TRIED = 100


def receive(design: Design, batch: Batch) -> Reception:
    start = design.refine.start
    first: Reception = stage_module(start, "golden").receive(design.with_receiver(start), batch)
    symbols = first.symbols
    for _ in range(design.refine.passes):
        symbols = track(design, batch, decide(design, batch, symbols))
    return replace(first, symbols=symbols, bits=None)


def decide(design: Design, batch: Batch, symbols: ComplexArray) -> ComplexArray:
    """Return decisions on equalised symbols, with the known ones put back."""
    decided = np.zeros_like(symbols)
    weights = np.maximum(power(batch.channel), 1e-12)
    for order, rows in batch.by_constellation(design.link):
        row_weights = weights if len(weights) == 1 else weights[rows]
        decided.real[rows] = decide_axis(design, symbols.real[rows], order, row_weights)
        if order > 2:
            decided.imag[rows] = decide_axis(design, symbols.imag[rows], order, row_weights)
    return np.where(batch.known_mask, batch.known, decided)


def decide_axis(design: Design, values: FloatArray, order: int, weights: FloatArray) -> FloatArray:
    """Return the hard or soft decision on one axis, pushed on by `refine.overshoot`.

    A decision leans towards the phase error that is still in the symbol, so a plain pass removes only part of
    that error. The push makes up for it. It fades with the SNR, so that it can never reverse a decision.
    """
    variance = decision_variance(design, order) / weights
    hard = design.refine.decisions == "hard"
    decided = nearest_amplitude(values, order) if hard else mean_amplitude(values, order, variance)
    return decided + design.refine.overshoot / (1 + variance) * (decided - values)


def deciding_hard(design: Design) -> Design:
    """Return the design whose `decide_axis` gives the nearest level, for stages that share its table."""
    hard = design.refine.model_copy(update={"decisions": "hard", "overshoot": 0.0})
    return design.model_copy(update={"refine": hard})


def track(design: Design, batch: Batch, decided: ComplexArray) -> ComplexArray:
    """De-rotate y by the angle of the smoothed y·conj(x̂), x̂ = IFFT(H·decided), and equalise again."""
    smoothed = batch.samples * to_samples(batch.channel * decided).conj()
    for before, after in reaches(design):
        smoothed = moving_sum(smoothed, before, after)
    magnitude = np.abs(smoothed)
    rotation = np.divide(smoothed.conj(), magnitude, out=np.ones_like(smoothed), where=magnitude > 1e-30)
    return to_subcarriers(batch.samples * rotation) * inverse_channel(batch.channel)


def moving_sum(values: ComplexArray, before: int, after: int, axis: int = -1) -> ComplexArray:
    """Return the sums from n - before to n + after along an axis, cut off at its ends.

    >>> moving_sum(np.arange(5), 1, 1)
    array([1, 3, 6, 9, 7])
    """
    size = values.shape[axis]
    totals = np.cumulative_sum(values, axis=axis, include_initial=True)
    ends, starts = np.minimum(np.arange(size) + after + 1, size), np.maximum(np.arange(size) - before, 0)
    return totals.take(ends, axis=axis) - totals.take(starts, axis=axis)


def reaches(design: Design) -> list[tuple[int, int]]:
    """Return how far back and ahead each moving sum reaches. Two of even length lean opposite ways."""
    length = window(design)
    return [(length // 2, (length - 1) // 2), ((length - 1) // 2, length // 2)][: design.refine.sums]


def design_ebn0_db(design: Design, order: int) -> float:
    """Return the operating point that the design assumes for a constellation."""
    return _DESIGN_EBN0_DB[order] if design.refine.design_ebn0_db is None else design.refine.design_ebn0_db


@lru_cache(maxsize=64)
def decision_variance(design: Design, order: int) -> float:
    """Return the noise and remaining ICI that the stage assumes for a constellation, where |H| = 1."""
    noise = 1 / ((order.bit_length() - 1) * 10 ** (design_ebn0_db(design, order) / 10))
    return float(noise + _RESIDUAL_ICI * design.assumed_oscillator.ici_power(design.link))


@lru_cache(maxsize=64)
def window(design: Design) -> int:
    """Return `refine.window`, or the odd length with the least mean square phase error.

    With D the oscillator's structure function and w the smoother's weights, that error is
    Σ w[i]·D(i) - ΣΣ w[i]·w[j]·D(i - j)/2, and noise adds Σ w²·N0/2 for each unit of signal power.
    """
    link, sums = design.link, design.refine.sums
    longest = 2 * link.fft_size - 1
    if design.refine.window is not None:
        return min(design.refine.window, longest)
    size = 4 * sums * link.fft_size
    lags = np.minimum(np.arange(size), size - np.arange(size))
    structure = design.assumed_oscillator.structure(link, lags)
    lengths = np.unique(np.geomspace(1, longest + 0.5, _WINDOWS_TRIED).astype(int) | 1)[:, None]
    response = fft.rfft((lags <= lengths // 2) / lengths).real ** sums
    weights, overlaps = fft.irfft(response), fft.irfft(response**2)
    noise = decision_variance(design, link.qam) * link.fft_size / len(link.active_bins)
    errors = (weights - overlaps / 2) @ structure + noise / 2 * overlaps[:, 0]
    return int(lengths[np.argmin(errors), 0])

"""Receiver `refined`: decide, rebuild the symbol, and track the phase against it sample by sample."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from derotate.golden.arrays import ComplexArray
from derotate.golden.design.receivers import stage_module
from derotate.golden.design.schema import Design
from derotate.golden.interface import Batch, Reception
from derotate.golden.ofdm import inverse_channel, power, to_samples, to_subcarriers
from derotate.golden.qam import hard_decisions, soft_decisions

# Near where each constellation is used uncoded: a bit error rate of 1e-3, or 1e-2 from 64-QAM up.
_DESIGN_EBN0_DB = {2: 7.0, 4: 7.0, 16: 11.0, 64: 13.0, 256: 18.0}
# The part of the uncorrected ICI that soft decisions allow for, on top of the noise.
_RESIDUAL_ICI = 0.25


def receive(design: Design, batch: Batch) -> Reception:
    start = design.refine.start
    first: Reception = stage_module(start, "golden").receive(design.with_receiver(start), batch)
    symbols = first.symbols
    for _ in range(design.refine.passes):
        symbols = track(batch, decide(design, batch, symbols), window(design))
    return replace(first, symbols=symbols, bits=None)


def decide(design: Design, batch: Batch, symbols: ComplexArray) -> ComplexArray:
    """Return hard or soft decisions on equalised symbols, with the known ones put back."""
    decided = np.empty_like(symbols)
    weights = np.broadcast_to(np.maximum(power(batch.channel), 1e-12), symbols.shape)
    for order, rows in batch.by_constellation(design.link):
        if design.refine.decisions == "hard":
            decided[rows] = hard_decisions(symbols[rows], order)
        else:
            variance = decision_variance(design, order) / weights[rows]
            decided[rows] = soft_decisions(symbols[rows], order, variance)
    return np.where(batch.known_mask, batch.known, decided)


def track(batch: Batch, decided: ComplexArray, window: int) -> ComplexArray:
    """De-rotate y by the angle of the moving sum of y·conj(x̂), x̂ = IFFT(H·decided), and equalise again."""
    smoothed = moving_sum(batch.samples * to_samples(batch.channel * decided).conj(), window)
    magnitude = np.abs(smoothed)
    rotation = np.divide(smoothed.conj(), magnitude, out=np.ones_like(smoothed), where=magnitude > 0)
    return to_subcarriers(batch.samples * rotation) * inverse_channel(batch.channel)


def moving_sum(values: ComplexArray, window: int) -> ComplexArray:
    """Return centred sums along the last axis, cut off at its ends.

    >>> moving_sum(np.arange(5), 3)
    array([1, 3, 6, 9, 7])
    """
    size = values.shape[-1]
    totals = np.cumulative_sum(values, axis=-1, include_initial=True)
    index = np.arange(size)
    return (
        totals[..., np.minimum(index + window // 2 + 1, size)]
        - totals[..., np.maximum(index - window // 2, 0)]
    )


def design_noise_variance(design: Design, order: int) -> float:
    """Return the N0 that the stage assumes for a constellation."""
    ebn0_db = _DESIGN_EBN0_DB[order] if design.refine.design_ebn0_db is None else design.refine.design_ebn0_db
    return 1 / ((order.bit_length() - 1) * 10 ** (ebn0_db / 10))


@lru_cache(maxsize=64)
def decision_variance(design: Design, order: int) -> float:
    """Return the variance that soft decisions assume where |H| = 1."""
    ici = design.assumed_oscillator.ici_power(design.link)
    return design_noise_variance(design, order) + _RESIDUAL_ICI * ici


@lru_cache(maxsize=64)
def window(design: Design) -> int:
    """Return `refine.window`, or the odd length with the least mean square phase error.

    With D the oscillator's structure function, a mean over W samples misses the centre's phase by
    mean D(i) - mean D(i - j)/2, and noise adds N0/(2W) for each unit of signal power.
    """
    link = design.link
    if design.refine.window is not None:
        return min(design.refine.window, 2 * link.fft_size - 1)
    lags = np.arange(2 * link.fft_size - 1)
    structure = design.assumed_oscillator.structure(link, lags)
    lengths = lags[::2] + 1
    total, moment = np.cumsum(structure), np.cumsum(structure * lags)
    to_centre = 2 * total[lengths // 2] / lengths
    between = 2 * (lengths * total[lengths - 1] - moment[lengths - 1]) / lengths**2
    signal_power = len(link.active_bins) / link.fft_size
    noise = design_noise_variance(design, link.qam) / (2 * signal_power * lengths)
    return int(lengths[np.argmin(to_centre - between / 2 + noise)])

"""What the refinement assumes, and the decisions and windows that follow from it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft

from derotate.common.arrays import FloatArray, IntArray
from derotate.design.best_match import Refine
from derotate.design.schema import Design
from derotate.golden.blocks.smoothing import diffuse
from derotate.link.keys import Link
from derotate.link.oscillators import Oscillator
from derotate.link.qam import mean_amplitude, nearest_amplitude
from derotate.link.transmission import noise_variance

# Near where each constellation is used uncoded: a bit error rate of 1e-3, or 1e-2 from 64-QAM up.
_DESIGN_EBN0_DB = {2: 7.0, 4: 7.0, 16: 11.0, 64: 13.0, 256: 18.0, 1024: 22.5, 4096: 27.5}
# The part of the uncorrected ICI that the stage allows for, on top of the noise.
_RESIDUAL_ICI = 0.25
_WINDOWS_TRIED = 100

# Decisions are in doubt where the noise on an axis is about this part of the levels' spacing. Far from it
# their softness hardly matters, so one softness serves every subcarrier at every SNR.
_SOFTNESS = 0.27
# Radios that adapt their rate, or go beyond 64-QAM, have a code, and so work in more noise.
_CODED_SOFTNESS = 0.33
_STEEPEST = 0.78
_SIGNAL_AT_RISK = 0.125
# The slope is a mean over one symbol. Too much gain does more harm than too little, so it is taken low.
_CAUTION = 0.8
_JUDGED_SAMPLES = 1024
# One long symbol's phase may stand still by chance, however bad the oscillator is.
_JUDGED_SYMBOLS = 8
_PROBED_SAMPLES = 64
_HIGHEST_GAIN, _MANY_SUBCARRIERS = 3.5, 512
# A pass gains nothing in noise that is above this part of the signal, and so many times the ICI.
_NOISIEST, _DROWNED = 0.12, 16
LOUDEST_VOTE = 2
"""The octaves by which one symbol can count for or against a quiet oscillator."""
LOWEST_OCTAVE, ROWS_PER_OCTAVE, WINDOW_ROWS = -12, 2, 32
RATES = np.array([0, 1 / 16, 1 / 8, 1 / 4])
"""What a step of `diffuse` may trade: shifts, so that hardware needs no multiplier."""


@dataclass(frozen=True)
class Refinement:
    """All that decides the passes."""

    link: Link
    oscillator: Oscillator
    settings: Refine
    isolated: bool = False
    """Whether all but our own subcarriers are zero. The passes are then told each symbol's occupancy."""
    guarded: bool = False
    """Whether a pass leaves a symbol alone if the noise drowns both its decisions and its ICI."""

    @classmethod
    def of(cls, design: Design) -> Self:
        return cls(design.link, design.assumed_oscillator, design.refine)

    @property
    def adapts(self) -> bool:
        return self.settings.adaptive and self.settings.passes > 0

    @property
    def occupancy(self) -> float:
        """The share of the subcarriers with a signal, among those with noise."""
        return 1.0 if self.isolated else float(self.link.active_mask.mean())

    @property
    def history(self) -> int:
        """The latest symbols, this one included, by which the oscillator is judged."""
        return max(_JUDGED_SAMPLES // self.link.fft_size, _JUDGED_SYMBOLS if self.guarded else 1)


def design_ebn0_db(design: Design | Refinement, order: int) -> float:
    """Return the operating point that is assumed for a constellation."""
    chosen = (design.refine if isinstance(design, Design) else design.settings).design_ebn0_db
    return _DESIGN_EBN0_DB[order] if chosen is None else chosen


@lru_cache(maxsize=64)
def decision_variance(plan: Refinement, order: int) -> float:
    """Return the noise and remaining ICI that the stage assumes for a constellation, where |H| = 1."""
    noise = 1 / ((order.bit_length() - 1) * 10 ** (design_ebn0_db(plan, order) / 10))
    return float(noise + _RESIDUAL_ICI * plan.oscillator.ici_power(plan.link))


def decide_axis(plan: Refinement, values: FloatArray, order: int, weights: FloatArray) -> FloatArray:
    """Return the hard or soft decision on one axis, exceeded by `refine.overshoot`.

    A decision leans towards the phase error that is still in the symbol, so a plain pass removes only part of
    that error. The overshoot makes up for it. It fades with the SNR, so it never reverses a decision.
    """
    variance = decision_variance(plan, order) / weights
    hard = plan.settings.decisions == "hard"
    decided = nearest_amplitude(values, order) if hard else mean_amplitude(values, order, variance)
    return decided + plan.settings.overshoot / (1 + variance) * (decided - values)


def reaches(plan: Refinement) -> list[tuple[int, int]]:
    """Return how far back and ahead each moving sum reaches. Two of even length lean opposite ways."""
    length = window(plan)
    return [(length // 2, (length - 1) // 2), ((length - 1) // 2, length // 2)][: plan.settings.sums]


@lru_cache(maxsize=64)
def window(plan: Refinement) -> int:
    """Return `refine.window`, or the odd length with the least mean square phase error."""
    link, longest = plan.link, 2 * plan.link.fft_size - 1
    if plan.settings.window is not None:
        return min(plan.settings.window, longest)
    lags = _lags(4 * plan.settings.sums * link.fft_size)
    lengths = np.unique(np.geomspace(1, longest + 0.5, _WINDOWS_TRIED).astype(int) | 1)[:, None]
    drift, fitted = _errors(plan, fft.rfft((lags <= lengths // 2) / lengths).real ** plan.settings.sums)
    noise = decision_variance(plan, link.qam) * link.fft_size / len(link.active_bins)
    return int(lengths[np.argmin(drift + noise * fitted), 0])


def error_and_slope(link: Link, place: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the way to the soft decision, in spacings, and its slope, at a place from 0 to 1 in a step.

    The level is at 1/2. Only its nearer neighbour competes with it.

    >>> np.round(error_and_slope(Link(), np.array([0.0, 0.25, 0.5])), 2)
    array([[0.  , 0.22, 0.  ],
           [3.44, 0.42, 0.01]])
    """
    from_boundary = np.where(place < 0.5, place, place - 1)
    variance = (_CODED_SOFTNESS if link.qam > 64 or link.qam_per_symbol else _SOFTNESS) ** 2
    sureness = np.tanh(from_boundary / (2 * variance))
    # Scaled so that a symbol on its level stays there.
    scale = 1 / math.tanh(1 / (4 * variance))
    return scale * sureness / 2 - from_boundary, scale * (1 - sureness**2) / (4 * variance)


def extrinsic_gain(plan: Refinement, slope: FloatArray) -> FloatArray:
    """Return 1/(1 - a): with this gain, the rebuilt symbol's error is independent of the noise.

    `slope` is a mean over all subcarriers, and a is one over the active ones, where the signal is.
    """
    link, filling = plan.link, plan.occupancy
    caution = 1 - _CAUTION / np.sqrt(2 * len(link.active_bins))
    in_band, overall = (1 / (1 - np.minimum(a * caution, _STEEPEST)) for a in (slope / filling, slope))
    # The noise on empty subcarriers is amplified too, and counts against the signal. In a narrow
    # allocation it could outweigh it, at the lowest SNR at which the link's code might work.
    snr = 2 ** (1 / noise_variance(link, 0.0)) - 1
    safe = 1 + _SIGNAL_AT_RISK * snr * filling / max(1 - filling, 1e-9)
    return np.clip(safe, overall, in_band)


def applied_gain(plan: Refinement, gain: FloatArray) -> FloatArray:
    """Return the gain that is applied, where `gain` measures the noise.

    Decisions that call for a very high gain are mostly guesses, and only many of them average out.
    """
    return gain if len(plan.link.active_bins) >= _MANY_SUBCARRIERS else np.minimum(gain, _HIGHEST_GAIN)


@dataclass(frozen=True)
class Windows:
    """A window for each level, which is the power of y - x̂ over the signal's, in octaves."""

    rates: FloatArray
    """(rows, steps), for `diffuse`."""
    restoration: FloatArray
    """(rows,): s/(1 - s), where s is the share of the noise that the window fits."""
    quiet_restoration: float
    """The same for one phase over the whole symbol."""
    wander: FloatArray
    """(rows,): the most that noise makes the smoothed phase vary, in octaves above the level."""
    first_row: int
    """A first pass that finds a lower level sees a better oscillator than the assumed one."""
    idle_row: int
    """From this one on, a pass would do harm."""

    def row(self, level: FloatArray, first: bool) -> IntArray:
        rows = (level - LOWEST_OCTAVE) * ROWS_PER_OCTAVE
        return rows.clip(self.first_row * first, WINDOW_ROWS - 1).astype(int)


@lru_cache(maxsize=64)
def windows(plan: Refinement) -> Windows:
    """Return the near-exponential window with the least mean square phase error at each level."""
    size = plan.link.fft_size
    distances = 1 << np.arange(max(size.bit_length() - 3, 3))
    # These rates would give exp(-|n|/τ) exactly.
    exact = 1 / (2 + 2 * np.cosh(np.minimum(distances / np.geomspace(1, size, 200)[:, None], 50)))
    rates = np.unique(RATES[np.abs(exact[..., None] - RATES).argmin(axis=-1)], axis=0)
    dips = 4 * np.sin(np.pi * np.outer(distances, fft.rfftfreq(4 * size))) ** 2
    drift, fitted = _errors(plan, np.prod(1 - rates[..., None] * dips, axis=1))
    levels = 2.0 ** (LOWEST_OCTAVE + (np.arange(WINDOW_ROWS) + 0.5) / ROWS_PER_OCTAVE)
    best, row = np.unique(np.argmin(drift + levels[:, None] * fitted, axis=1), return_inverse=True)
    share, variance = np.array([_fit_to_noise(rates[window], size) for window in best])[row].T
    filling = plan.occupancy * plan.link.layers
    share /= filling  # What is fitted comes from the signal's own band.
    # The variance of a few smoothed values scatters widely, and of many hardly at all.
    margin = 3 / np.sqrt(2 * variance * size * plan.history)
    # A search that fits a trajectory to noise leaves some of it behind.
    margin += plan.settings.start == "codebook"
    fits_no_more_than_pilots = share <= 1 / (2 * max(plan.link.grid.pilot_count, 1))
    harmless = fits_no_more_than_pilots | (levels >= 4 * plan.oscillator.ici_power(plan.link))
    useless = max(_NOISIEST, _DROWNED * plan.oscillator.ici_power(plan.link)) / plan.link.layers
    return Windows(
        rates[best][row][:, rates[best].any(axis=0)],
        share / np.maximum(1 - share, 0.5),
        1 / (2 * size * filling - 1),
        np.log2(variance) + margin,
        int(np.argmax(harmless)),
        int(np.sum(levels < useless)) if plan.guarded else WINDOW_ROWS,
    )


def _fit_to_noise(rates: FloatArray, size: int) -> tuple[float, float]:
    """Return the share of unit noise that a window fits, and the variance about its mean that it leaves."""
    count = min(size, _PROBED_SAMPLES)
    places = (2 * np.arange(count) + 1) * size // (2 * count)
    responses = diffuse((np.arange(size) == places[:, None]).astype(np.complex64), rates[None]).real
    return responses[np.arange(count), places].mean() / 2, responses.var(axis=1).mean() * size / 2


def _lags(size: int) -> IntArray:
    return np.minimum(np.arange(size), size - np.arange(size))


def _errors(plan: Refinement, responses: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each smoother's mean square phase error from drift and from unit noise.

    With D the oscillator's structure function and w the weights, the errors are
    Σ w[i]·D(i) - ΣΣ w[i]·w[j]·D(i - j)/2 and Σ w²/2.
    """
    weights, overlaps = fft.irfft(responses), fft.irfft(responses**2)
    structure = plan.oscillator.structure(plan.link, _lags(weights.shape[1]))
    return (weights - overlaps / 2) @ structure, overlaps[:, 0] / 2

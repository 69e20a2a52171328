"""What the refinement assumes, and the decisions and windows that follow from it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft

from derotate.common.arrays import FloatArray
from derotate.design.best_match import Refine
from derotate.design.schema import Design
from derotate.link.keys import Link
from derotate.link.oscillators import Oscillator
from derotate.link.qam import mean_amplitude, nearest_amplitude

# Near where each constellation is used uncoded: a bit error rate of 1e-3, or 1e-2 from 64-QAM up.
_DESIGN_EBN0_DB = {2: 7.0, 4: 7.0, 16: 11.0, 64: 13.0, 256: 18.0, 1024: 22.5, 4096: 27.5}
# The part of the uncorrected ICI that the stage allows for, on top of the noise.
_RESIDUAL_ICI = 0.25
_WINDOWS_TRIED = 100


@dataclass(frozen=True)
class Refinement:
    """All that decides the passes."""

    link: Link
    oscillator: Oscillator
    settings: Refine

    @classmethod
    def of(cls, design: Design) -> Self:
        return cls(design.link, design.assumed_oscillator, design.refine)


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
    """Return the hard or soft decision on one axis, pushed on by `refine.overshoot`.

    A decision leans towards the phase error that is still in the symbol, so a plain pass removes only part of
    that error. The push makes up for it. It fades with the SNR, so that it can never reverse a decision.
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
    """Return `refine.window`, or the odd length with the least mean square phase error.

    With D the oscillator's structure function and w the smoother's weights, that error is
    Σ w[i]·D(i) - ΣΣ w[i]·w[j]·D(i - j)/2, and noise adds Σ w²·N0/2 for each unit of signal power.
    """
    link, sums = plan.link, plan.settings.sums
    longest = 2 * link.fft_size - 1
    if plan.settings.window is not None:
        return min(plan.settings.window, longest)
    size = 4 * sums * link.fft_size
    lags = np.minimum(np.arange(size), size - np.arange(size))
    structure = plan.oscillator.structure(link, lags)
    lengths = np.unique(np.geomspace(1, longest + 0.5, _WINDOWS_TRIED).astype(int) | 1)[:, None]
    response = fft.rfft((lags <= lengths // 2) / lengths).real ** sums
    weights, overlaps = fft.irfft(response), fft.irfft(response**2)
    noise = decision_variance(plan, link.qam) * link.fft_size / len(link.active_bins)
    errors = (weights - overlaps / 2) @ structure + noise / 2 * overlaps[:, 0]
    return int(lengths[np.argmin(errors), 0])

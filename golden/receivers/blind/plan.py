"""What the blind receivers assume of the common phase and the noise. All of it is fixed by the design."""

from functools import lru_cache

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.design.schema import Design
from derotate.link.oscillators.ar1 import Ar1
from derotate.link.oscillators.spectral import SpectralOscillator
from derotate.link.qam import axis_levels
from derotate.link.transmission import noise_variance

_LEAST_PHASES = 9
# An oscillator with no phase noise would otherwise give the prior an infinite weight.
_LEAST_CPE_STD = 1e-4
_MAX_PRIOR_PER_SUBCARRIER = 4


def search_kind(design: Design) -> str | None:
    """Return the search that this design's receiver runs, if any."""
    return design.blind.search if design.receiver == "blind" else None


@lru_cache(maxsize=64)
def cpe_std(design: Design) -> float:
    """Return S, the standard deviation in radians of a symbol's mean phase."""
    if design.blind.cpe_std_deg is not None:
        return max(float(np.radians(design.blind.cpe_std_deg)), _LEAST_CPE_STD)
    oscillator, link = design.assumed_oscillator, design.link
    if isinstance(oscillator, Ar1):
        mean_square = oscillator.variance
    elif isinstance(oscillator, SpectralOscillator):
        mean_square = oscillator.band_power(link, np.array([0, link.sample_rate_hz / 2]))[0]
    else:  # The phase wanders from zero at the frame's start, so the last symbol's is the widest.
        start = (link.frame_length - 1) * (link.fft_size + link.cyclic_prefix)
        mean_square = oscillator.structure(link, start + 1 + np.arange(link.fft_size)).mean()
    return float(np.sqrt(max(mean_square - oscillator.ici_power(link), _LEAST_CPE_STD**2)))


@lru_cache(maxsize=64)
def axis_variance(design: Design) -> float:
    """Return v, the variance of noise and ICI on each axis of a subcarrier before equalisation."""
    noise = noise_variance(design.link, design.blind.design_ebn0_db)
    return float(noise + design.assumed_oscillator.ici_power(design.link)) / 2


def prior_weight(design: Design) -> float:
    """Return v/S²: the prior counts as much as known symbols of this energy that show no rotation."""
    limit = _MAX_PRIOR_PER_SUBCARRIER * len(design.link.active_bins)
    return min(axis_variance(design) / cpe_std(design) ** 2, limit)


def half_spacing(order: int) -> float:
    """Return the distance from a point to its decision boundary, which is the paper's unit of amplitude."""
    return float(np.abs(axis_levels(order)).min())


def grid_slopes(design: Design) -> FloatArray:
    """Return the tangents of the grid's phases, ascending.

    They are evenly spaced, so that in hardware each lane's rotation is its neighbour's plus one addition.

    >>> from derotate.golden import load_design
    >>> np.degrees(np.arctan(grid_slopes(load_design("blind-cpe"))))[4:].round(1)
    array([ 0. ,  2.9,  5.9,  8.7, 11.6])
    """
    blind, order = design.blind, design.link.qam
    edge = np.tan(min(blind.span * cpe_std(design), np.pi / 4))
    # A step may be as large as the rotation that takes the outermost point to its boundary.
    tolerance = half_spacing(order) / axis_levels(order)[-1]
    side = (blind.phases or max(_LEAST_PHASES, 2 * int(np.ceil(edge / tolerance)) + 1)) // 2
    # A square constellation looks the same at ±45°, so the ends stay half a step inside.
    step = min(edge / max(side, 1), 1 / (side + 0.5))
    return np.arange(-side, side + 1) * step

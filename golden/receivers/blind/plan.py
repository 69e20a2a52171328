"""What the blind receivers assume of the common phase and the noise. All of it is fixed by the design."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import logit, ndtr

from derotate.common.arrays import FloatArray
from derotate.design.schema import Design
from derotate.link.qam import axis_levels
from derotate.link.transmission import noise_variance

_LEAST_PHASES = 9
# An oscillator with no phase noise would otherwise give the prior an infinite weight.
_LEAST_CPE_STD = 1e-4
_MAX_PRIOR_PER_SUBCARRIER = 4
# Keeps the log odds finite; the approximation means nothing this far into its tails.
_LEAST_PROBABILITY = 1e-9


@dataclass(frozen=True)
class Method:
    """What sets the family's receivers apart."""

    search: str | None = None
    decides: bool = True
    prior: bool = True


CPE_MAP, DD_ML, DD_MAP = Method(decides=False), Method(prior=False), Method()


@lru_cache(maxsize=64)
def cpe_std(design: Design) -> float:
    """Return S, the standard deviation in radians of a symbol's mean phase."""
    if design.blind.cpe_std_deg is not None:
        return max(float(np.radians(design.blind.cpe_std_deg)), _LEAST_CPE_STD)
    oscillator, link = design.assumed_oscillator, design.link
    common = oscillator.mean_square(link) - oscillator.ici_power(link)
    return float(np.sqrt(max(common, _LEAST_CPE_STD**2)))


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


def reliability(magnitude: FloatArray, margin: FloatArray, cpe_std: float) -> FloatArray:
    """Return the probability that a decision is right: the integrals of eq. 22, for both types of symbol.

    `magnitude` is |d| on the grid ±1, ±3, …, and `margin` is |h|/√v on that scale. As printed, eq. 24 to 26
    give values up to 2; this is the same linear approximation, integrated afresh.

    >>> reliability(np.array([2**0.5, 98**0.5]), np.array(10.0), np.radians(3)).round(2)
    array([1.  , 0.95])
    """
    inside, on_edge = 2 * ndtr(margin) - 1, ndtr(2 * margin) - 0.5
    centred = inside**2
    safe_share = 1 - 3 / np.maximum(margin, 3)
    total = np.zeros(())
    for reach, at_tolerance in ((1.0, on_edge * inside), (2**0.5, on_edge**2)):
        # Both angles are in standard deviations of the common phase.
        tolerance = np.arcsin(np.minimum(reach / magnitude, 1)) / cpe_std
        critical = np.arcsin(np.minimum(reach / magnitude, 1) * safe_share) / cpe_std
        beyond = ndtr(-tolerance)
        densities = (np.exp(-(critical**2) / 2) - np.exp(-(tolerance**2) / 2)) / np.sqrt(2 * np.pi)
        ramp = (densities - critical * (ndtr(-critical) - beyond)) / np.maximum(tolerance - critical, 1e-9)
        total = total + centred * (1 - 2 * beyond) + 2 * (at_tolerance - centred) * ramp
    return total / 2


def reward(design: Design, order: int, energies: FloatArray, weights: FloatArray) -> FloatArray:
    """Return 2v times the terms of eq. 15 that reward believing a decision of energy |d|².

    The density's constant, ln 2πv, depends on the unit of amplitude, so it is taken in the paper's.
    """
    variance, unit = axis_variance(design), half_spacing(order)
    magnitude = np.sqrt(np.maximum(energies, unit**2), dtype=float) / unit
    right = reliability(magnitude, unit * np.sqrt(weights / variance, dtype=float), cpe_std(design))
    odds = logit(np.clip(right, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
    return 2 * variance * (odds - np.log(2 * np.pi * variance / unit**2))

"""The paper's search: which decisions to believe, by likelihood ascent over eq. 11."""

import numpy as np
from scipy.special import logit, ndtr

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.design.schema import Design
from derotate.golden.receivers.blind.plan import axis_variance, cpe_std, half_spacing, prior_weight
from derotate.link.ofdm import power

# Keeps the log odds finite; the approximation means nothing this far into its tails.
_LEAST_PROBABILITY = 1e-9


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


def visiting_order(rings: IntArray, weights: FloatArray, known: BoolArray, axis: int) -> IntArray:
    """Return the subcarriers by falling tolerance to rotation, the stronger first among equals.

    Known symbols come before all, and subcarriers with no channel after all.
    """
    keys = np.broadcast_arrays(-weights, rings, ~known, weights == 0)
    return np.lexsort(keys, axis=axis)


def believed_subcarriers(
    design: Design,
    symbols: ComplexArray,
    decided: ComplexArray,
    weights: FloatArray,
    known: BoolArray,
    order: int,
) -> BoolArray:
    """Return the vector I for each symbol, (M, N).

    Let a = w·|d|² and b = w·Im(z·conj(d)). The best phase is θ = Σb/(P + Σa) over the believed subcarriers.
    One more, which moves it to θ', raises 2v times eq. 11 by reward - w·|z - d|² + b·(θ + θ') - a·θ·θ'.
    """
    energies = power(decided)
    rings = np.rint(energies / half_spacing(order) ** 2)
    visits = visiting_order(rings, weights, known, axis=1)[:, : len(design.link.active_bins)]
    terms = (
        weights * energies,
        weights * (symbols * decided.conj()).imag,
        reward(design, order, energies, weights) - weights * power(symbols - decided),
        np.broadcast_to(known, symbols.shape),
    )
    in_turn = (np.take_along_axis(term, visits, axis=1).T for term in terms)
    believed = np.zeros(symbols.shape, dtype=bool)
    rows = np.arange(len(symbols))
    sum_a, sum_b = np.full(len(symbols), prior_weight(design)), np.zeros(len(symbols))
    for step, (a, b, gain, is_known) in enumerate(zip(*in_turn, strict=True)):
        old, new = sum_b / sum_a, (sum_b + b) / (sum_a + a)
        keep = (gain + b * (old + new) - a * old * new >= 0) | is_known | (step < design.blind.trusted)
        sum_a, sum_b = sum_a + a * keep, sum_b + b * keep
        believed[rows, visits[:, step]] = keep
    return believed

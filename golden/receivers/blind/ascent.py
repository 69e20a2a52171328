"""The paper's search: which decisions to believe, by likelihood ascent over eq. 11."""

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray
from derotate.design.schema import Design
from derotate.golden.receivers.blind.plan import half_spacing, prior_weight, reward
from derotate.link.ofdm import power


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
    # Known symbols, then the others by falling tolerance to rotation and strength, and last the dead ones.
    visits = np.lexsort(np.broadcast_arrays(-weights, rings, ~known, weights == 0))[
        :, : len(design.link.active_bins)
    ]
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

"""Metric lanes: the pilot metric of every trajectory from the Gram sums alone.

With G[j,l] = Σ Z[j]·conj(Z[l]) and c[j] = Σ Z[j]·conj(H·S), half the metric Σ|Y|² - 2|c| is

    Σ_{j<l} Re(G[j,l]·(exp(-i(φ[j] - φ[l])) - 1)) - |Σ_j c[j]·exp(-iφ[j])|

plus a term that all trajectories share. The cost is O(J²) for each, however many subcarriers are known.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.design.hardware import Cordic
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.blocks.decisions import tabulate
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, complex_matrix, matrix_product, stacked, unstacked
from derotate.fixedpoint.receivers.codebook.segments import gram_terms
from derotate.golden.receivers.codebook.plan import Search
from derotate.link.keys import Link
from derotate.link.qam import nearest_amplitude


@dataclass(frozen=True)
class LaneTables:
    energy: Fixed
    """(2, K, pairs, 1): what multiplies the real and the imaginary part of each G[j,l]."""
    phasors: Fixed
    """(2, K, J - 1, 1): exp(-iφ[j]) from the second segment on; the first has phase zero."""


def metric_scale(units: Cordic, size: int) -> float:
    """Return the lanes' metric over golden's: the CORDIC's and the transform's gains stay in it."""
    vector_gain = cordic.gain(cordic.vector_shifts(units.vector_iterations))
    return vector_gain * fft.gain(size) / 2


@lru_cache(maxsize=16)
def lane_tables(search: Search, units: Cordic, fmt: Format) -> LaneTables:
    book, segments = search.phases, search.segments
    left, right = np.array(gram_terms(segments))[:-segments].T
    scale = 2 * metric_scale(units, search.link.fft_size) / fft.gain(search.link.fft_size) ** 2
    energy = scale * (np.exp(1j * (book[:, left] - book[:, right])) - 1)
    return LaneTables(Fixed.table(energy, fmt), Fixed.table(np.exp(-1j * book[:, 1:]), fmt))


@lru_cache(maxsize=64)
def distance_table(link: Link, units: Cordic, address: Format, entry: Format) -> Fixed:
    """Return the squared distance on the lanes' scale for (constellation, quadrature, address, 1)."""
    values = address.addressed_values()

    def distances(order: int) -> FloatArray:
        error = values - nearest_amplitude(values, order)
        return metric_scale(units, link.fft_size) * np.stack([error, values if order == 2 else error]) ** 2

    return tabulate(link, entry, distances)


@lru_cache(maxsize=64)
def _matrices(search: Search, units: Cordic, fmt: Format, first: int, stop: int) -> tuple[Fixed, Fixed]:
    """Return some trajectories' `lane_tables` as real matrices."""
    tables = lane_tables(search, units, fmt)
    energy = tables.energy.with_raw(np.hstack([*tables.energy.raw[:, first:stop]]))
    return energy, complex_matrix(tables.phasors[:, first:stop])


def pilot_metrics(
    search: Search, q: Quantiser, sums: Fixed, chosen: slice = slice(None)
) -> tuple[Fixed, Fixed]:
    """Return the metric and the common phase of the `chosen` trajectories, each (trajectories, symbols)."""
    units, segments = q.formats.cordic, search.segments
    energies, phasors = _matrices(search, units, q.format("lane_coefficient"), chosen.start, chosen.stop)
    first, rest = sums[:, -segments, None], sums[:, sums.raw.shape[1] - segments + 1 :]
    energy = matrix_product(energies, stacked(sums[:, :-segments]))
    turned = unstacked(matrix_product(phasors, stacked(rest)))
    correlation = q.cast("correlation", turned + first)
    magnitude, phase = cordic.polar(q, correlation)
    return q.cast("metric", energy - magnitude), phase

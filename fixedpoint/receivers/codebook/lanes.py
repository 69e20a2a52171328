"""Metric lanes: the pilot metric of every trajectory from the Gram sums alone.

With G[j,l] = Σ Z[j]·conj(Z[l]) and c[j] = Σ Z[j]·conj(H·S), half the metric Σ|Y|² - 2|c| is

    Σ_{j<l} Re(G[j,l]·(exp(-i(φ[j] - φ[l])) - 1)) - |Σ_j c[j]·exp(-iφ[j])|

plus a term that all trajectories share. The cost is O(J²) for each, however many subcarriers are known.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.design.schema import Design
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, complex_matrix, matrix_product, stacked, unstacked
from derotate.fixedpoint.receivers.codebook.segments import gram_terms, segment_count
from derotate.golden.receivers.codebook.plan import trajectories


@dataclass(frozen=True)
class LaneTables:
    energy: Fixed
    """(2, K, pairs, 1): what multiplies the real and the imaginary part of each G[j,l]."""
    phasors: Fixed
    """(2, K, J - 1, 1): exp(-iφ[j]) from the second segment on; the first has phase zero."""


def phases(design: Design) -> FloatArray:
    return trajectories(design)[:, : segment_count(design)]


def metric_scale(design: Design) -> float:
    """Return the lanes' metric over golden's: the CORDIC's and the transform's gains stay in it."""
    vector_gain = cordic.gain(cordic.vector_shifts(design.cordic.vector_iterations))
    return vector_gain * fft.gain(design.link.fft_size) / 2


@lru_cache(maxsize=16)
def lane_tables(design: Design, fmt: Format) -> LaneTables:
    book, segments = phases(design), segment_count(design)
    left, right = np.array(gram_terms(segments))[:-segments].T
    scale = 2 * metric_scale(design) / fft.gain(design.link.fft_size) ** 2
    energy = scale * (np.exp(1j * (book[:, left] - book[:, right])) - 1)
    return LaneTables(Fixed.table(energy, fmt), Fixed.table(np.exp(-1j * book[:, 1:]), fmt))


def pilot_metrics(
    design: Design, q: Quantiser, sums: Fixed, chosen: slice = slice(None)
) -> tuple[Fixed, Fixed]:
    """Return the metric and the common phase of the `chosen` trajectories, each (trajectories, symbols)."""
    tables, segments = lane_tables(design, q.format("lane_coefficient")), segment_count(design)
    pairs, first, rest = (
        sums[:, :-segments],
        sums[:, -segments, None],
        sums[:, sums.raw.shape[1] - segments + 1 :],
    )
    energy = matrix_product(
        tables.energy.with_raw(np.hstack([*tables.energy.raw[:, chosen]])), stacked(pairs)
    )
    turned = unstacked(matrix_product(complex_matrix(tables.phasors[:, chosen]), stacked(rest)))
    correlation = q.cast("correlation", turned + first)
    settings = design.cordic
    magnitude, phase = cordic.vector(
        correlation, q.format("angle").width, settings.vector_iterations, settings.guard_bits
    )
    return q.cast("metric", energy - magnitude), q.cast("angle", phase)

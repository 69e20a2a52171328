"""Quick costs of the stages whose hardware has another shape than their model's arithmetic."""

from collections.abc import Callable
from typing import Any

import numpy as np

from derotate.fixedpoint.numbers.packing import packing, table_magnitude
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.codebook import lanes, segments
from derotate.fixedpoint.receivers.refine import stage as refine
from derotate.golden.receivers.codebook.plan import Search
from derotate.golden.receivers.refine.plan import Refinement, reaches
from derotate.studies.wordlength.cost.resources import Resources
from derotate.studies.wordlength.cost.units import Use, adders, complex_multiplier, real_multiplier, rom


def _pilot_sums(target: str, search: Search, q: Quantiser, inputs: Any) -> Use:
    """Pilots share products, and a row of 0, ±1 and one other factor needs a multiplier only for that."""
    if not segments.accumulates_bins(search):
        return Resources(), 0
    table, sample = segments.pilot_twiddles(search.link, q.format("segment_twiddle")), inputs.samples.width
    rows = np.unique(np.abs(table.raw).reshape(-1, search.link.fft_size), axis=0)
    factors = [frozenset(row.tolist()) - {0, 1 << max(table.fraction, 0)} for row in rows]
    constants = {own for own in factors if len(own) == 1 and min(own).bit_count() > 1}
    products = len(constants) + sum(len(own) > 1 for own in factors)
    bits = sample + table_magnitude(table.raw).bit_length()
    stores = adders(12 * (search.segments + 1) * q.format("segment").width)
    sums = adders(bits * (4 * len(search.link.pilot_bins) + 4 * len(rows)))
    multipliers = real_multiplier(sample, table.width, target) * (2 * products)
    return multipliers + sums + stores, inputs.samples.raw.size / 2


def _lane(target: str, search: Search, q: Quantiser, sums: Fixed, chosen: slice, **_: Any) -> Use:
    """A lane has a product for each Gram sum, however few trajectories it judges."""
    tables, gram = (
        lanes.lane_tables(search, q.formats.cordic, q.format("lane_coefficient")),
        1 << sums.width - 1,
    )
    unit = Resources(ffs=4 * sums.width * sums.raw.shape[1])
    for table in (tables.energy, tables.phasors):
        _parts, depth, columns, _one = table.raw.shape
        magnitude = table_magnitude(table.raw)
        bits, plan = magnitude.bit_length() + 1, packing(gram, magnitude)
        product = complex_multiplier(gram, magnitude, target) + adders(2 * (sums.width + bits))
        if table is tables.energy and not (plan and plan.multipliers == 1):
            product = (real_multiplier(sums.width, bits, target) + adders(sums.width + bits)) * 2
        unit += (product + rom(depth, 2 * bits)) * columns
    return unit, tables.energy.raw[0, chosen].shape[0] * sums.raw.shape[-1]


def _moving_sums(_: str, plan: Refinement, q: Quantiser, decided: Fixed, **__: Any) -> Use:
    return adders(11 * q.format("product").width * len(reaches(plan))), decided.raw.size / 2


STAGE_PRICES: dict[Callable[..., Any], Callable[..., Use]] = {
    segments.segment_spectra: _pilot_sums,
    lanes.pilot_metrics: _lane,
    refine.track: _moving_sums,
}

"""The paper's likelihood ascent search in integers: a sort, a table of rewards and one divider."""

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.design.schema import Design
from derotate.fixedpoint.blocks.decisions import first_constellation, look_up
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count, complex_product, select
from derotate.fixedpoint.receivers.blind import tables
from derotate.golden.receivers.blind.plan import prior_weight


def believed_subcarriers(
    design: Design,
    q: Quantiser,
    inputs: Inputs,
    symbols: Fixed,
    address: Fixed,
    decided: Fixed,
    weights: Fixed,
) -> BoolArray:
    """Return the vector I for each symbol, (N, M). `address` is what the decisions were read with."""
    rings = _rings(design, q, inputs, address)
    error = symbols - decided
    distance = q.cast("ascent_term", (error * error).sum(axis=0))
    a = q.cast("ascent_term", (decided * decided).sum(axis=0) * weights)
    b = q.cast("ascent_term", complex_product(symbols, decided, conjugate=True)[1] * weights)
    gain = q.cast("ascent_term", _rewards(design, q, inputs, rings, weights) - distance * weights)
    known = np.broadcast_to(inputs.known_mask, rings.shape)
    # Known symbols, then the others by ring and falling strength, and last the dead ones.
    strength = np.broadcast_to(weights.raw, rings.shape)
    visits = np.lexsort((-strength, rings, ~known, strength == 0), axis=0)[: len(design.link.active_bins)]

    # The sums are exact, and wide enough for every term and the prior, which is never zero.
    columns, growth = np.arange(len(inputs)), bits_to_count(len(visits)) + 1
    start = np.clip(round(prior_weight(design) * 2.0**a.fraction), 1, len(visits) << a.width - 1)
    sum_a, sum_b = np.full(len(inputs), start, dtype=np.int64), np.zeros(len(inputs), dtype=np.int64)
    phase = Fixed.of(np.zeros_like(sum_b), q.format("ascent_phase"))
    believed = np.zeros(rings.shape, dtype=bool)
    for step, rows in enumerate(visits):
        at = rows, columns
        trial_a, trial_b = sum_a + a.raw[at], sum_b + b.raw[at]
        trial = _quotient(q, b.with_raw(trial_b, growth), trial_a)
        change = gain[at] + b[at] * (phase + trial) - q.cast("ascent_term", a[at] * phase) * trial
        keep = (q.cast("ascent_term", change).raw >= 0) | known[at] | (step < design.blind.trusted)
        sum_a, sum_b = np.where(keep, trial_a, sum_a), np.where(keep, trial_b, sum_b)
        phase = select(keep, trial, phase)
        believed[at] = keep
    return believed


def _quotient(q: Quantiser, dividend: Fixed, divisor: IntArray) -> Fixed:
    """Divide by raw values on the same scale, with one bit beyond the node's for its rounding."""
    fraction = max(q.format("ascent_phase").fraction + 1, 0)
    raw = (dividend.raw << fraction) // np.maximum(divisor, 1)
    return q.cast("ascent_phase", Fixed(raw, fraction, dividend.width + fraction))


def _rings(design: Design, q: Quantiser, inputs: Inputs, address: Fixed) -> IntArray:
    """Return each decision's |d|² on the grid 1, 3, 5, …"""
    numbers = tables.level_numbers(design, q.format("decision_input"))
    real, imaginary = look_up(design.link, numbers, inputs.constellation, np.zeros(1, dtype=int), address).raw
    return real**2 + imaginary**2 * (inputs.constellation > 0)


def _rewards(design: Design, q: Quantiser, inputs: Inputs, rings: IntArray, weights: Fixed) -> Fixed:
    boundaries = np.sqrt(tables.REWARD_WEIGHTS[:-1] * tables.REWARD_WEIGHTS[1:])
    weight_class = np.searchsorted(
        q.format("weight").for_table().round(boundaries), weights.raw, side="right"
    )
    table = tables.rewards(design, q.format("ascent_reward"))
    return table[inputs.constellation - first_constellation(design.link), weight_class, rings, 0]

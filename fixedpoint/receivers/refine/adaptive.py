"""A pass that tunes itself.

Only the decision errors are transformed: x̂ = z + gain·IFFT(H·errors), with z the samples that were
decided on. So the gain, which takes a whole symbol to measure, is not needed until the transform has ended.
"""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.blocks import cordic
from derotate.fixedpoint.blocks.decisions import first_constellation
from derotate.fixedpoint.blocks.equaliser import derotated
from derotate.fixedpoint.blocks.fft import ifft
from derotate.fixedpoint.blocks.octaves import OCTAVES, octaves
from derotate.fixedpoint.blocks.smoothing import diffuse
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers.kernels import lane_kernel
from derotate.fixedpoint.numbers.lanes import LANES, anywhere, gather, load, spread, store, where
from derotate.fixedpoint.numbers.nodes import MAX_WIDTH
from derotate.fixedpoint.numbers.quantiser import Quantiser, narrow
from derotate.fixedpoint.numbers.values import (
    Fixed,
    bits_to_count,
    complex_product,
    multiply_add,
    room,
    select,
    storage,
    total,
)
from derotate.fixedpoint.receivers.refine import tables
from derotate.golden.receivers.refine import plan as planned
from derotate.golden.receivers.refine.plan import Refinement


class Oscillator(NamedTuple):
    quiet: BoolArray
    mean_phase: Fixed

    def of(self, rows: IntArray) -> "Oscillator":
        return Oscillator(self.quiet[rows], self.mean_phase[rows])


class Before(NamedTuple):
    """A layer's filled inputs, and the de-rotated samples that gave its latest symbols."""

    inputs: Inputs
    rotated: Fixed
    symbols: Fixed


class Given(NamedTuple):
    """What every pass is told of each symbol."""

    signal: Fixed
    """The octaves of Σ|H|² before filling, over all layers."""
    common_phase: Fixed
    """The start's."""
    sparsity: Fixed | None
    """All subcarriers over those that hold noise, unless all do."""
    sparsity_octaves: Fixed

    def of(self, rows: IntArray) -> "Given":
        return Given(*(x and x.with_raw(x.raw.take(rows, mode="clip")) for x in self))  # type: ignore[arg-type]


class Pass(NamedTuple):
    rotated: list[Fixed]
    noise: Fixed
    oscillator: Oscillator | IntArray
    idle: BoolArray
    """The noise was too strong for decisions to help, and the start's phase was kept."""


def filled(q: Quantiser, inputs: Inputs) -> tuple[Inputs, BoolArray]:
    """Put a known zero, seen through H = 1, where there is no channel. Also return where that is."""
    empty = (inputs.channel.raw[0] | inputs.channel.raw[1]) == 0
    if not empty.any():
        return inputs, empty
    one = Fixed.table([1 + 0j], q.format("channel"))
    channel = inputs.channel.with_raw(inputs.channel.raw + one.raw * empty)
    known = inputs.known.with_raw(inputs.known.raw * ~empty)
    return replace(inputs, channel=channel, known=known, known_mask=inputs.known_mask | empty), empty


def decision_errors(
    plan: Refinement,
    q: Quantiser,
    inputs: Inputs,
    symbols: Fixed,
    sparsity: Fixed | None,
    endless: bool = False,
) -> tuple[Fixed, Fixed]:
    """Return the way from each symbol to its decision, and the decisions' mean slope at node `mean_slope`.

    `endless` lets the levels run on past the outer ones.
    """
    table, row = tables.folding(plan.link, q.formats), inputs.constellation - first_constellation(plan.link)
    bits = q.format("fold").width
    shift = symbols.fraction + table.scales.fraction - bits
    terms = (symbols, inputs.known, table.edges, table.errors)
    fraction = max(x.fraction for x in terms)
    width = max(x.width + fraction - x.fraction for x in terms) + 1
    error, slopes = Fixed.empty(symbols.shape, fraction, width), room(symbols.shape, np.int32)
    word = storage(max(width, symbols.width + table.scales.width - min(shift, 0)))
    edges = np.sign(table.edges.raw) << MAX_WIDTH if endless else table.edges.raw
    operands = (symbols.raw, inputs.known.raw, inputs.known_mask, row << bits, edges[:, row])
    _look_up_errors(
        *[np.ascontiguousarray(operand, np.int32) for operand in operands],
        (table.scales.wide()[row] << max(-shift, 0)).astype(word),
        table.errors.aligned(fraction).raw.astype(word).ravel(),
        np.ascontiguousarray(table.slopes.raw),
        (max(shift, 0), *(fraction - x.fraction for x in terms[:3])),
        error.raw,
        slopes,
    )
    mean_slope = total(table.slopes.with_raw(slopes)).scaled(-bits_to_count(2 * plan.link.fft_size))
    return q.cast("decision_error", error), q.cast(
        "mean_slope", mean_slope * sparsity if sparsity else mean_slope
    )


@lane_kernel
def _look_up_errors(
    symbols: IntArray,
    known: IntArray,
    known_mask: IntArray,
    bases: IntArray,
    edges: IntArray,
    scales: IntArray,
    error_table: IntArray,
    slope_table: IntArray,
    shifts: tuple[int, int, int, int],
    error: IntArray,
    slopes: IntArray,
) -> None:
    word, (to_address, from_symbol, from_known, from_edge) = error_table[0], shifts
    for part in range(2):
        for row in range(symbols.shape[1]):
            for n in range(0, symbols.shape[2], LANES):
                x, edge = spread(load(symbols, (part, row, n)), word), spread(load(edges, (part, n)), word)
                address = x * load(scales, (n,)) >> to_address & len(slope_table) - 1
                inside, goal = (x >= 0 - edge) & (x < edge), where(x < 0, 0 - edge, edge) << from_edge
                marked = load(known_mask, (row, n))
                if anywhere(marked):
                    given = spread(load(known, (part, row, n)), word) << from_known
                    inside, goal = where(marked, 0, inside), where(marked, given, goal)
                inner = gather(error_table, load(bases, (n,)) + address)
                store(error, (part, row, n), where(inside, inner, goal - (x << from_symbol)))
                store(slopes, (part, row, n), gather(slope_table, address) & inside)


def refine_once(
    plan: Refinement, q: Quantiser, layers: list[Before], given: Given, oscillator: Oscillator | IntArray
) -> Pass:
    """Refine the layers, which share one phase.

    A first pass knows nothing of the oscillator, and is told how many symbols before each it may recall.
    """
    errors, slopes = zip(
        *(decision_errors(plan, q, x.inputs, x.symbols, given.sparsity) for x in layers), strict=True
    )
    spectra = [
        q.cast("rebuilt", complex_product(e, x.inputs.channel)) for e, x in zip(errors, layers, strict=True)
    ]
    halvings, windows = bits_to_count(len(layers)), planned.windows(plan)
    applied, gain = (
        table[sum(x.raw for x in slopes) >> halvings] for table in tables.extrinsic_gains(plan, q.formats)
    )
    noise = octaves(reduce(add, (total(x, squared=True) for x in spectra)).scaled(-halvings)) + gain
    lowest = planned.LOWEST_OCTAVE << OCTAVES.fraction
    level = np.maximum((noise + gain - given.signal).raw, lowest)
    # The best window depends only on the ratio of noise to phase noise.
    row = (((level - lowest) * planned.ROWS_PER_OCTAVE >> OCTAVES.fraction) - layers[0].inputs.strength).clip(
        windows.first_row * (not isinstance(oscillator, Oscillator)), planned.WINDOW_ROWS - 1
    )

    rebuilt = [
        q.cast("extrinsic", multiply_add(x.rotated, ifft(q, spectrum), applied))
        for x, spectrum in zip(layers, spectra, strict=True)
    ]
    products = (
        complex_product(x.inputs.samples, y, conjugate=True) for x, y in zip(layers, rebuilt, strict=True)
    )
    product = q.cast("smoothed", reduce(add, products))
    _, phase = cordic.polar(q, diffuse(product, tables.window_shifts(plan)[:, row]))
    shares, quiet_share = tables.noise_restorations(plan, q.format("noise_restoration"))
    share = shares[row]
    if isinstance(oscillator, Oscillator):
        mean = q.cast("angle", oscillator.mean_phase)
        phase = phase.with_raw(np.where(oscillator.quiet, mean.raw, phase.raw))
        share = select(oscillator.quiet, quiet_share, share)
    elif plan.settings.passes > 1:
        explained = tables.explained_wander(plan)[row] + noise.with_raw(level, growth=2)
        oscillator = _judge(plan, phase, explained + given.sparsity_octaves, oscillator)
    if (idle := row >= windows.idle_row).any():
        phase = phase.with_raw(np.where(idle, given.common_phase.raw, phase.raw))
        share = share.with_raw(share.raw * ~idle)
    if given.sparsity:
        share = narrow(share * given.sparsity, q.format("noise_restoration"))[0]
    turned = [derotated(q, x.inputs.samples, phase) for x in layers]
    restored = [
        q.cast("rotated", multiply_add(x, x - y, share)) for x, y in zip(turned, rebuilt, strict=True)
    ]
    reported = narrow(noise + tables.noise_offset(plan) + given.sparsity_octaves, OCTAVES)[0]
    return Pass(restored, reported, oscillator, idle)


def _judge(plan: Refinement, phase: Fixed, explained: Fixed, ages: IntArray) -> Oscillator:
    """Set the phase's variance over each symbol against the most that noise explains, both in octaves."""
    half, size = 1 << phase.width - 1, bits_to_count(plan.link.fft_size)
    moved = phase.with_raw((phase.raw - phase.raw[0] + half & 2 * half - 1) - half)
    mean = moved.with_raw(total(moved).raw >> size)
    excess = octaves(total(moved, squared=True) - (mean * mean).scaled(size)) - explained
    loudest = planned.LOUDEST_VOTE << OCTAVES.fraction
    votes = np.pad(excess.raw.clip(-loudest, loudest), (1, 0)).cumsum()
    oldest = np.arange(len(ages)) - np.minimum(ages, plan.history - 1)
    return Oscillator(votes[1:] < votes[oldest], phase[0] + mean)

"""A pass that tunes itself.

Only the pulls towards the decisions are transformed: x̂ = z + gain·IFFT(H·pulls), with z the samples that were
decided on. So the gain, which takes a whole symbol to measure, is not needed until the transform has ended.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from derotate.common.arrays import BoolArray
from derotate.fixedpoint.blocks import cordic
from derotate.fixedpoint.blocks.decisions import first_constellation, look_up
from derotate.fixedpoint.blocks.equaliser import derotated
from derotate.fixedpoint.blocks.fft import ifft
from derotate.fixedpoint.blocks.octaves import OCTAVES, octaves
from derotate.fixedpoint.blocks.smoothing import diffuse
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers.quantiser import Quantiser, narrow
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count, complex_product, select
from derotate.fixedpoint.receivers.refine import tables
from derotate.golden.receivers.refine import plan as planned
from derotate.golden.receivers.refine.plan import Refinement


class Verdict(NamedTuple):
    quiet: BoolArray
    mean_phase: Fixed


class Pass(NamedTuple):
    rotated: Fixed
    noise: Fixed
    verdict: Verdict | None


def filled(q: Quantiser, inputs: Inputs) -> tuple[Inputs, BoolArray]:
    """Put a known zero, seen through H = 1, where there is no channel. Also return where that is."""
    empty = (inputs.channel.raw[0] | inputs.channel.raw[1]) == 0
    one = Fixed.table([1 + 0j], q.format("channel"))
    channel = inputs.channel.with_raw(inputs.channel.raw + one.raw * empty)
    known = inputs.known.with_raw(inputs.known.raw * ~empty)
    return replace(inputs, channel=channel, known=known, known_mask=inputs.known_mask | empty), empty


def pulls(plan: Refinement, q: Quantiser, inputs: Inputs, symbols: Fixed) -> tuple[Fixed, Fixed]:
    """Return the way from each symbol to its decision, and the decision's slope on each axis."""
    table, row = tables.folding(plan.link, q.formats), inputs.constellation - first_constellation(plan.link)
    bits = q.format("fold").width
    position = (symbols * table.scales[row]).aligned(bits)
    address = Fixed(position.raw >> position.fraction - bits & (1 << bits) - 1, 0, bits + 1)
    edges = table.edges[:, None, row]
    inside = (symbols.raw >= -edges.raw) & (symbols.raw < edges.raw) & ~inputs.known_mask
    target = select(inputs.known_mask, inputs.known, select(symbols.raw < 0, -edges, edges))
    pull = select(inside, look_up(plan.link, table.pulls, inputs.constellation, 0, address), target - symbols)
    return q.cast("pull", pull), table.slopes.with_raw(table.slopes.raw.take(address.raw) * inside)


def refine_once(
    plan: Refinement,
    q: Quantiser,
    inputs: Inputs,
    signal: Fixed,
    rotated: Fixed,
    symbols: Fixed,
    verdict: Verdict | None,
) -> Pass:
    """Refine `rotated`, which gave `symbols`. `signal` is the octaves of Σ|H|² before filling."""
    pull, slopes = pulls(plan, q, inputs, symbols)
    spectrum = q.cast("rebuilt", complex_product(pull, inputs.channel))
    mean_slope = slopes.sum(axis=1).sum(axis=0).scaled(-bits_to_count(2 * plan.link.fft_size))
    push, gain = (table[q.cast("doubt", mean_slope).raw] for table in tables.pushes(plan, q.formats))
    noise = octaves((spectrum * spectrum).sum(axis=1).sum(axis=0)) + gain
    lowest = planned.LOWEST_OCTAVE << OCTAVES.fraction
    level = np.maximum((noise + gain - signal).raw, lowest)
    row = ((level - lowest) * planned.ROWS_PER_OCTAVE >> OCTAVES.fraction).clip(
        planned.windows(plan).first_row * (verdict is None), planned.WINDOW_ROWS - 1
    )

    rebuilt = q.cast("extrinsic", rotated + ifft(q, spectrum) * push)
    product = q.cast("smoothed", complex_product(inputs.samples, rebuilt, conjugate=True))
    _, phase = cordic.polar(q, diffuse(product, tables.window_shifts(plan)[:, row]))
    shares, quiet_share = tables.put_backs(plan, q.format("put_back"))
    share = shares[row]
    if verdict is not None:
        phase = select(verdict.quiet, q.cast("angle", verdict.mean_phase), phase)
        share = select(verdict.quiet, quiet_share, share)
    elif plan.settings.passes > 1:
        verdict = _judge(plan, phase, tables.explained_wander(plan)[row] + noise.with_raw(level, growth=2))
    turned = derotated(q, inputs.samples, phase)
    restored = q.cast("rotated", turned + (turned - rebuilt) * share)
    return Pass(restored, narrow(noise + tables.noise_offset(plan), OCTAVES)[0], verdict)


def _judge(plan: Refinement, phase: Fixed, explained: Fixed) -> Verdict:
    """Set the phase's variance over each symbol against the most that noise explains, both in octaves."""
    half, size = 1 << phase.width - 1, bits_to_count(plan.link.fft_size)
    moved = phase.with_raw((phase.wide() - phase.raw[0] + half & 2 * half - 1) - half)
    mean = moved.with_raw(moved.sum(axis=0).raw >> size)
    excess = octaves((moved * moved).sum(axis=0) - (mean * mean).scaled(size)) - explained
    loudest = planned.LOUDEST_VOTE << OCTAVES.fraction
    votes = np.pad(excess.raw.clip(-loudest, loudest), (plan.history, 0)).cumsum()
    return Verdict(votes[plan.history :] < votes[: -plan.history], phase[0] + mean)

"""Receiver `cpec`. The loop works on angles alone, so that no CORDIC lies inside it.

FFT ─ equalise ─┬─ CORDIC (angle) ─ minus feedback ─ slicer ─ mean ─ moving average ─ feedback
                └─ CORDIC (rotate)
"""

from dataclasses import dataclass

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.blocks.equaliser import equalise, invert_channel
from derotate.fixedpoint.defaults import common_nodes
from derotate.fixedpoint.interface import Inputs, Outputs, Stage
from derotate.fixedpoint.numbers.nodes import Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count, complex_product, select
from derotate.fixedpoint.receivers.cpec import tables
from derotate.golden.receivers.cpec.plan import candidates, check_link, latest_training
from derotate.link.keys import QAM_ORDERS

NODE_NAMES = tuple(tables.count_nodes(Design()) | tables.tracking_nodes() | tables.slicer_nodes(Design()))


@dataclass(frozen=True)
class Cpec:
    design: Design
    estimates: bool
    refined: bool
    """A refinement follows, so the given channel is inverted too."""

    def nodes(self) -> Nodes:
        check_link(self.design.link, self.estimates)
        found = common_nodes(self.design.link)
        if not self.refined:
            del found["rotated"]
        if self.design.cpec.tracks or self.design.link.grid.preamble_symbols > 1:
            found |= tables.count_nodes(self.design)
        if self.design.cpec.tracks:
            found |= tables.tracking_nodes() | (
                tables.slicer_nodes(self.design) if self.design.link.qam > 4 else {}
            )
        return found

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        spectrum = fft.fft(q, inputs.samples)
        inverse, weights = invert_channel(q, estimate_channel(self.design, q, inputs, spectrum))
        equalised = equalise(q, spectrum, inverse)
        zeros = np.zeros(len(inputs), dtype=np.int32)
        phase = Fixed.of(zeros, q.format("angle"))
        if self.design.cpec.tracks:
            used = strong_subcarriers(self.design, q, weights) & ~inputs.known_mask
            phase = track(self.design, q, equalised, used, inputs.constellation)
        turned = cordic.turned_back(q, equalised, phase)
        given = invert_channel(q, inputs.channel)[0] if self.refined else None
        return Outputs(q.cast("symbol", turned), weights, zeros, phase, given)


def estimate_channel(design: Design, q: Quantiser, inputs: Inputs, spectrum: Fixed) -> Fixed:
    """Return the mean of Y/A over the frame's training so far, or the given channel where none is marked."""
    link, count = design.link, design.link.grid.preamble_symbols
    if not count:
        return inputs.channel
    rows, latest = latest_training(link, len(inputs))
    position = np.arange(len(inputs)) % link.frame_length
    marked = inputs.known_mask & (position < count)
    undo, _ = invert_channel(q, inputs.known.with_raw(inputs.known.raw * marked), fft.gain(link.fft_size))
    ratios = q.cast("channel", complex_product(spectrum, undo))[..., rows]
    for index in range(1, count):
        later = ratios.raw[..., index::count]
        later += ratios.raw[..., index - 1 :: count][..., : later.shape[-1]]
    estimate = ratios.with_raw(ratios.raw.take(latest, axis=-1), bits_to_count(count))
    if count > 1:
        share = tables.shares(count, q.format("cpec_share"))[np.minimum(position + 1, count)]
        estimate = q.cast("channel", estimate * share)
    return select(marked[:, rows[latest]], estimate, inputs.channel)


def strong_subcarriers(design: Design, q: Quantiser, weights: Fixed) -> BoolArray:
    """Mark the gains that are `cpec.threshold` deviations above the mean, and always the largest."""
    mask, entry, factor = candidates(design.link), q.format("cpec_gain"), q.format("cpec_constant")
    gains = tables.square_roots(1.0, q.format("cpec_power"), entry)[q.cast("cpec_power", weights).raw]
    among, count = gains[mask], int(mask.sum())
    total, squares = among.sum(axis=0), (among * among).sum(axis=0)
    mean = q.cast("cpec_mean", total * tables.constant(1 / count, factor))
    spread = squares.with_raw(squares.raw * count, bits_to_count(count)) - total * total
    variance = q.cast("cpec_variance", spread * tables.constant(1 / count**2, factor))
    least = mean + tables.square_roots(design.cpec.threshold, q.format("cpec_variance"), entry)[variance.raw]
    return mask[:, None] & (((gains - least).raw >= 0) | (gains.raw == among.raw.max(axis=0)))


def track(design: Design, q: Quantiser, symbols: Fixed, used: BoolArray, constellation: IntArray) -> Fixed:
    """Return each symbol's correction: the feedback (eq. 9), and with CPESE the estimate (eq. 8)."""
    settings, fmt, count = design.cpec, q.format("angle"), symbols.raw.shape[-1]
    sizes, angles = cordic.polar(q, symbols)
    rings = q.cast("cpec_ring", sizes).raw if design.link.qam > 4 else sizes.raw
    used, constellation = np.broadcast_to(used, rings.shape), np.broadcast_to(constellation, count)
    shares = tables.shares(design.link.fft_size, q.format("cpec_share"))[used.sum(axis=0)]
    keep, step = tables.loop_gains(design, q.format("cpec_constant"))
    feedback, estimates = (Fixed.of(np.zeros(count, dtype=np.int32), fmt) for _ in range(2))
    length = design.link.frame_length if settings.fbcf else 1
    for position in range(min(length, count)):
        now = np.arange(position, count, length)
        if position:
            recent = estimates[now - np.arange(1, min(position, settings.window) + 1)[:, None]].sum(axis=0)
            feedback.raw[now] = q.cast("angle", feedback[now - 1] * keep + recent * step).raw
        errors = phase_errors(design, q, angles[:, now] - feedback[now], rings[:, now], constellation[now])
        total = errors.with_raw(errors.raw * used[:, now]).sum(axis=0)
        estimates.raw[now] = q.cast("angle", total * shares[now]).raw
    return q.cast("angle", feedback + estimates) if settings.cpese else feedback


def phase_errors(
    design: Design, q: Quantiser, angles: Fixed, rings: IntArray, constellation: IntArray
) -> Fixed:
    """Return each angle's distance from that of the nearest point. Every quadrant is like the first."""
    quarter = 1 << angles.fraction - 2
    folded = angles.with_raw(angles.raw & quarter - 1)
    errors = folded.raw - quarter // 2
    if design.link.qam > 4:
        table = tables.slicer_angles(
            design, q.formats.cordic, *map(q.format, ("cpec_ring", "cpec_sector", "angle"))
        )
        row = np.maximum(constellation - QAM_ORDERS.index(tables.square_orders(design)[0]), 0)
        errors = folded.raw - table.raw[row, rings, q.cast("cpec_sector", folded.scaled(2)).raw]
    if 2 in design.link.orders:
        errors = np.where(constellation == 0, (angles.raw + quarter & 2 * quarter - 1) - quarter, errors)
    return Fixed(errors, angles.fraction, angles.fraction)


def build(context: BuildContext[Stage]) -> Stage:
    design = context.design
    passes = design.joint.passes if design.receiver == "joint" else design.refine.passes
    return Cpec(design, context.estimates, refined=design.refine.start == "cpec" and passes > 0)

"""Soft bits: each bit's distance from its nearest boundary, times how far the subcarrier can be trusted."""

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks.decisions import first_constellation
from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.nodes import Nodes, signed, unsigned
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.link.keys import Link
from derotate.link.qam import spacing

# The table of 2·spacing²/noise runs from 1/2 to 128, beyond which every bit that is not in doubt saturates.
LOWEST_CONFIDENCE, CONFIDENCES = -1 << OCTAVES.fraction, 8 << OCTAVES.fraction


def nodes(link: Link) -> Nodes:
    return {
        "fold_scale": defaults.adaptive_nodes(link)["fold_scale"],
        "position": signed(
            "a symbol's axis, in spacings", max(link.bits_per_symbol // 2, 1) + 2, 6, flags=False
        ),
        "confidence": unsigned("2·spacing² over the noise", 7, 2, "table"),
        "reliability": unsigned("that times the weight, within what `ratio` can hold", 7, 4, flags=False),
        "ratio": signed("the position times that", 8 + max(link.bits_per_symbol // 2, 1), 4, flags=False),
        "soft_bit": signed("log P(0)/P(1)", 5, 3, flags=False),
    }


def scales(link: Link, entry: Format) -> Fixed:
    """Return one over each constellation's spacing."""
    return Fixed.table([1 / spacing(order) for order in link.orders], entry)[:, 0]


def spacing_octaves(link: Link) -> Fixed:
    """Return log2(2·spacing²) for each constellation."""
    return Fixed.table([np.log2(2 * spacing(order) ** 2) for order in link.orders], OCTAVES)[:, 0]


def confidences(entry: Format) -> Fixed:
    return Fixed.table(2 ** ((LOWEST_CONFIDENCE + np.arange(CONFIDENCES)) * OCTAVES.step), entry)[:, 0]


def largest_size(soft_bit: Format, fraction: int) -> int:
    """Return the raw distance, with so many fraction bits, beyond which every soft bit saturates."""
    return (1 << max(soft_bit.integer_bits - 1 + fraction, 1)) - 1


def most_reliable(link: Link, reliability: Format, ratio: Format) -> int:
    """Return the raw limit of a reliability. With more, `ratio` would saturate among the boundaries."""
    bits = ratio.integer_bits - max(link.bits_per_symbol // 2, 1) + reliability.fraction
    return min((1 << max(bits, 1)) - 1, reliability.highest)


def soft_bits(
    link: Link, q: Quantiser, symbols: Fixed, weights: Fixed, noise: Fixed, constellation: IntArray
) -> Fixed:
    """Return (bits, N, M) in the order of the labels. A smaller constellation leaves the last ones zero.

    `weights` is (N, M), and `noise` (M,) is in octaves.
    """
    row = constellation - first_constellation(link)
    address = ((spacing_octaves(link)[row] - noise).raw - LOWEST_CONFIDENCE).clip(0, CONFIDENCES - 1)
    reliability = q.cast("reliability", weights * confidences(q.format("confidence"))[address])
    limit = most_reliable(link, q.format("reliability"), q.format("ratio"))
    reliability = reliability.with_raw(np.minimum(reliability.raw, limit))
    position = q.cast("position", symbols * scales(link, q.format("fold_scale"))[row])
    # Both are on one scale, on which `step` is the ratio at one spacing from a boundary.
    distance = q.cast("ratio", position * reliability).aligned(reliability.fraction)
    step, depth, folds = reliability.aligned(distance.fraction).raw, np.maximum(constellation, 1), []
    most = largest_size(q.format("soft_bit"), distance.fraction)
    for fold in range(max(link.bits_per_symbol // 2, 1)):
        # Inverting in place of negating errs by one step, and needs no adder.
        levels, size = (1 << depth) >> fold + 1, np.maximum(distance.raw, ~distance.raw)
        near = np.minimum(size, most)
        # The max-log ratio steepens with each level that is passed. Only the first is worth following.
        ratio = near + np.maximum(near - step, 0) * (levels > 1)
        # A positive position means a first bit of 1.
        signed_ratio = distance.with_raw(np.where((distance.raw < 0) == (fold > 0), -ratio, ratio), growth=2)
        folds.append(q.cast("soft_bit", signed_ratio).raw * (fold < depth))
        # Each further bit's boundaries lie half as far from those of the bit before.
        distance = distance.with_raw(size - step * (levels >> 1))
    raw = np.zeros((link.bits_per_symbol, *weights.raw.shape), dtype=np.int32)
    for code in np.unique(constellation).tolist():
        now, count = constellation == code, max(2 * code, 1)
        raw[:count, :, now] = [folds[bit % max(code, 1)][bit // max(code, 1)][:, now] for bit in range(count)]
    return Fixed.of(raw, q.format("soft_bit"))

"""Soft bits: each bit's distance from its nearest boundary, times how far the subcarrier can be trusted."""

from functools import partial

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks.decisions import first_constellation
from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.kernels import Target, lane_kernel, put
from derotate.fixedpoint.numbers.lanes import LANES, load, spread, where
from derotate.fixedpoint.numbers.nodes import Nodes, signed, unsigned
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, Pending, product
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
    reliability = q.cast("reliability", product(weights, confidences(q.format("confidence"))[address]))
    limit = most_reliable(link, q.format("reliability"), q.format("ratio"))
    reliability = reliability.with_raw(np.minimum(reliability.raw, limit))
    position = q.cast("position", product(symbols, scales(link, q.format("fold_scale"))[row]))
    ratio = q.cast("ratio", product(position, reliability))

    # Both are brought to one scale, on which the reliability is the ratio at one spacing from a boundary.
    fraction = max(ratio.fraction, reliability.fraction)
    shifts = fraction - ratio.fraction, fraction - reliability.fraction
    axis_bits, most = max(link.bits_per_symbol // 2, 1), largest_size(q.format("soft_bit"), fraction)
    width = max(ratio.width + shifts[0], reliability.width + shifts[1] + axis_bits, most.bit_length()) + 2
    depth = np.broadcast_to(np.maximum(constellation, 1), symbols.shape[2:]).astype(np.int32)
    folds = []
    for fold in range(axis_bits):
        fill = partial(_fold, ratio.raw, reliability.raw, depth, shifts, most, fold)
        folds.append(q.cast("soft_bit", Pending(fill, ratio.shape, fraction, width)).raw)
    raw = np.zeros((link.bits_per_symbol, *weights.raw.shape), dtype=np.int32)
    for code in np.unique(constellation).tolist():
        now = constellation == code
        for bit in range(max(2 * code, 1)):
            part, fold = divmod(bit, max(code, 1))
            np.copyto(raw[bit], folds[fold][part], where=bool(now.all()) or now)
    return Fixed.of(raw, q.format("soft_bit"))


@lane_kernel
def _fold(
    ratios: IntArray,
    reliabilities: IntArray,
    depths: IntArray,
    shifts: tuple[int, int],
    most: int,
    fold: int,
    target: Target,
) -> None:
    """Give the ratio of bit number `fold` on each axis, where a symbol's axis has `depths` bits."""
    word = target.word
    for part in range(2):
        for row in range(ratios.shape[1]):
            for n in range(0, ratios.shape[2], LANES):
                distance = spread(load(ratios, (part, row, n)), word) << shifts[0]
                step = spread(load(reliabilities, (row, n)), word) << shifts[1]
                levels = spread(1, word) << load(depths, (n,)) >> 1
                # Inverting in place of negating errs by one step, and needs no adder.
                for _ in range(fold):
                    # Each further bit's boundaries lie half as far from those of the bit before.
                    levels = levels >> 1
                    distance = (distance ^ (distance < 0)) - step * levels
                size = distance ^ (distance < 0)
                near = where(size < most, size, most)
                # The max-log ratio steepens with each level that is passed. Only the first is followed.
                ratio = near + (near - step & (near >= step) & (levels >= 2))
                # A positive position means a first bit of 1.
                negated = (distance < 0) ^ -(fold == 0)
                put(target, part, row, n, (ratio ^ negated) - negated)

"""The refinement's ROMs and constants."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.blocks.decisions import tabulate
from derotate.fixedpoint.blocks.octaves import MEAN_ERROR, OCTAVES, octaves
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count
from derotate.golden.receivers.refine.plan import (
    Refinement,
    applied_gain,
    decide_axis,
    error_and_slope,
    extrinsic_gain,
    reaches,
    windows,
)
from derotate.link.keys import Link
from derotate.link.qam import axis_levels

# Soft decisions barely notice a variance that is wrong by √3, so four classes of |H|² are enough.
WEIGHT_CLASSES = np.array([1 / 9, 1 / 3, 1, 3])


@lru_cache(maxsize=64)
def weight_thresholds(fmt: Format) -> IntArray:
    """Return the raw weights at which each class but the first begins."""
    return fmt.for_table().round(np.sqrt(WEIGHT_CLASSES[:-1] * WEIGHT_CLASSES[1:]))


@lru_cache(maxsize=64)
def decision_table(plan: Refinement, address: Format, entry: Format) -> Fixed:
    """Return the decision for (constellation, weight class, address, 1)."""
    values = np.tile(address.addressed_values(), (len(WEIGHT_CLASSES), 1))
    return tabulate(plan.link, entry, lambda order: decide_axis(plan, values, order, WEIGHT_CLASSES[:, None]))


@lru_cache(maxsize=64)
def smoothing_exponent(plan: Refinement) -> int:
    """Return the power of two that brings the moving sums down to at most their mean."""
    size = plan.link.fft_size
    return -bits_to_count(int(np.prod([min(before + after + 1, size) for before, after in reaches(plan)])))


@dataclass(frozen=True)
class Folded:
    """Decisions on any constellation from one step of its axis. The first axis is the constellation."""

    scales: Fixed
    """(constellations,): one over the levels' spacing."""
    edges: Fixed
    """(2, constellations): the outermost level on each axis."""
    errors: Fixed
    """(constellations, 1, address, 1)."""
    slopes: Fixed
    """(address,)."""


@lru_cache(maxsize=64)
def _folding(link: Link, scale: Format, fold: Format, symbol: Format, error: Format, slope: Format) -> Folded:
    levels = [axis_levels(order) for order in link.orders]
    spacings = np.array([axis[1] - axis[0] for axis in levels])
    corners = [axis[-1] * (1 + 1j * (order > 2)) for axis, order in zip(levels, link.orders, strict=True)]
    errors, slopes = error_and_slope(link, (np.arange(1 << fold.width) + 0.5) / (1 << fold.width))
    return Folded(
        Fixed.table(1 / spacings, scale)[..., 0],
        Fixed.table(corners, symbol)[..., 0],
        Fixed.table(spacings[:, None, None] * errors, error),
        Fixed.table(slopes, slope)[..., 0],
    )


def folding(link: Link, formats: Formats) -> Folded:
    return _folding(
        link, *(formats[name] for name in ("fold_scale", "fold", "symbol", "decision_error", "slope"))
    )


def extrinsic_gains(plan: Refinement, formats: Formats) -> tuple[Fixed, Fixed]:
    """Return the extrinsic gain for each mean slope: on the de-rotated samples' scale, and in octaves."""
    return _extrinsic_gains(
        plan, formats["mean_slope"], formats["extrinsic_gain"], formats.cordic.rotate_iterations
    )


@lru_cache(maxsize=64)
def _extrinsic_gains(
    plan: Refinement, mean_slope: Format, entry: Format, iterations: int
) -> tuple[Fixed, Fixed]:
    gains = extrinsic_gain(plan, mean_slope.addressed_values())
    scale = cordic.rotate_gain(iterations) / fft.gain(plan.link.fft_size)
    applied = Fixed.table(applied_gain(plan, gains) * scale, entry)
    return applied[:, 0], Fixed.table(np.log2(gains), OCTAVES)[:, 0]


@lru_cache(maxsize=64)
def window_shifts(plan: Refinement) -> IntArray:
    """Return `diffuse`'s shifts, (steps, rows)."""
    rates = windows(plan).rates.T
    return -np.log2(np.where(rates > 0, rates, 1)).astype(int)


@lru_cache(maxsize=64)
def noise_restorations(plan: Refinement, entry: Format) -> tuple[Fixed, Fixed]:
    """Return the share of the noise that is restored for each row, and for a quiet oscillator."""
    table = windows(plan)
    return Fixed.table(table.restoration, entry)[:, 0], Fixed.table(table.quiet_restoration, entry)


@lru_cache(maxsize=64)
def explained_wander(plan: Refinement) -> Fixed:
    """Return `Windows.wander` for a sum over the symbol of squared turns."""
    units = np.log2(plan.link.fft_size / (2 * np.pi) ** 2) + MEAN_ERROR
    return Fixed.table(windows(plan).wander + units, OCTAVES)[:, 0]


@lru_cache(maxsize=64)
def noise_offset(plan: Refinement) -> Fixed:
    """Return what turns the octaves of a sum over the symbol into those of its mean."""
    return Fixed.table(-np.log2(plan.link.fft_size) - MEAN_ERROR, OCTAVES)


@lru_cache(maxsize=64)
def sparsities(size: int, entry: Format) -> tuple[Fixed, Fixed]:
    """Return all subcarriers over a count of them, and its octaves, by the raw `octaves` of that count."""
    top, mantissa = np.divmod(np.arange(size.bit_length() << OCTAVES.fraction), 1 << OCTAVES.fraction)
    ratios = np.maximum(size / (2.0**top * (1 + (mantissa + 0.5) * OCTAVES.step)), 1)
    return Fixed.table(ratios, entry)[:, 0], Fixed.table(np.log2(ratios), OCTAVES)[:, 0]


def sparsity_of(formats: Formats, size: int, counts: IntArray | None) -> tuple[Fixed | None, Fixed]:
    """Return `sparsities` for each symbol's count. Without counts, every subcarrier holds noise."""
    if counts is None:
        return None, Fixed.table(0.0, OCTAVES)
    ratios, logarithms = sparsities(size, formats["sparsity"])
    address = octaves(Fixed(counts, 0, size.bit_length() + 1)).raw
    return ratios[address], logarithms[address]

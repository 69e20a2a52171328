"""The ROMs and constants of the front end, the equaliser and the demapper."""

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.blocks.octaves import MEAN_ERROR, OCTAVES
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed
from derotate.golden.receivers.chain import plan as planned
from derotate.golden.receivers.estimator.plan import LOWEST_SNR, SNR_STEPS, noise_at
from derotate.link.keys import Link

STRENGTH = Format(5, 0)
"""Of `Inputs.strength`."""
CONSTANT = Format(17, 15)
"""Of a factor that takes out another block's gain."""
LOWEST_ROOT, ROOTS = -20 << OCTAVES.fraction, 32 << OCTAVES.fraction


def is_seeded(link: Link) -> bool:
    """Return whether a Gold sequence gives the known values, two bits for each."""
    return link.standard is not None and link.standard.sequence_origin is not None


def seeded_levels(known: Format) -> IntArray:
    """Return each part of a seeded value, by whether it is boosted and by its bit of the sequence, (2, 2)."""
    return known.round(np.outer([0.5**0.5, 1], [1, -1]))


def level_thresholds(link: Link, sample: Format) -> IntArray:
    """Return the raw sums of |re| + |im| over a symbol from which the gain falls by one more octave."""
    octaves = np.arange(-planned.MOST_SHIFT, planned.MOST_SHIFT) + 0.5
    return np.rint(planned.usual_level(link) * link.fft_size * 2**octaves / sample.step).astype(np.int64)


def usual_noise(link: Link) -> Fixed:
    """Return in octaves, for each constellation, the noise of a symbol that has no pass to measure it."""
    return Fixed.table(np.log2([planned.usual_noise(order) for order in link.orders]), OCTAVES)[:, 0]


def fft_gain(size: int) -> Fixed:
    """Return the factor that puts an input from after an FFT on the scale of this core's own."""
    return Fixed.table(fft.gain(size), CONSTANT)


def without_rotation_gain(formats: Formats) -> Fixed:
    return Fixed.table(1 / cordic.rotate_gain(formats.cordic.rotate_iterations), CONSTANT)


def roots(entry: Format, scale: float, logarithms: int) -> Fixed:
    """Return √(scale/x), from `LOWEST_ROOT` up, where the address is a sum of so many `octaves`."""
    octaves = (LOWEST_ROOT + np.arange(ROOTS)) * OCTAVES.step - logarithms * MEAN_ERROR
    return Fixed.table(np.sqrt(scale / 2**octaves), entry)[:, 0]


def noises(entry: Format) -> Fixed:
    """Return the noise that LMMSE allows for, for each step of the training's SNR. It is never zero."""
    return Fixed.table(
        np.maximum(noise_at(LOWEST_SNR + (np.arange(SNR_STEPS) + 0.5) / 2), entry.step), entry
    )[:, 0]

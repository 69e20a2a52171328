"""The channel between a frame's training symbols, and what else takes the whole frame to measure."""

from typing import NamedTuple

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray
from derotate.golden.receivers.estimator import plan as planned
from derotate.golden.receivers.estimator.training import Measured, level
from derotate.link.grid import Role
from derotate.link.layout import TURN_BITS, Layout


class Interpolated(NamedTuple):
    held: ComplexArray
    measured: Measured
    """Its `phase` is what the CFO makes of each symbol's, without the known turns."""
    training_gain: FloatArray
    """The amplitude of the training over what it was said to be."""


def interpolated(
    layout: Layout, trains: BoolArray, spectra: ComplexArray, estimates: ComplexArray, measured: Measured
) -> Interpolated:
    """Draw a line through the training symbols on either side of each symbol, or through the nearest two."""
    before, after, elapsed, span = planned.neighbours(layout, trains)
    share = (elapsed / np.maximum(span, 1) * (span > 0)).astype(spectra.real.dtype)
    early, late = estimates[:, :, before], estimates[:, :, after]
    # Where another signal took one symbol's place, the other one holds.
    early, late = np.where(early == 0, late, early), np.where(late == 0, early, late)

    phases = measured.phase - layout.turns[trains] / 2**TURN_BITS
    phase = phases[before] + share * ((phases[after] - phases[before] + 0.5) % 1 - 0.5)
    measured = measured.of(before)._replace(phase=phase)
    gain = _training_gain(layout, spectra, measured.snr).astype(share.dtype)
    return Interpolated((early + share[:, None] * (late - early)) / gain[:, None], measured, gain)


def _training_gain(layout: Layout, spectra: ComplexArray, snr: FloatArray) -> FloatArray:
    frames, levels = np.cumsum(layout.first) - 1, level(spectra[..., 1:]).sum(axis=0)
    (data, data_count), (training, training_count) = (
        [np.bincount(frames, (x * (layout.roles[:, 1:] == role)).sum(axis=1))[frames] for x in (levels, 1)]
        for role in (Role.DATA, Role.TRAINING)
    )
    ratio = data * training_count / np.maximum(training * data_count, 1e-30)
    boost = 1 * (ratio < planned.BOOSTED) - (ratio > planned.WEAKENED)
    trusted = (snr >= planned.TRUSTED_SNR) & (
        np.minimum(data_count, training_count) >= planned.FEWEST_FOR_POWER
    )
    return 2 ** ((boost - layout.boosts[layout.first][frames]) * trusted / 2)

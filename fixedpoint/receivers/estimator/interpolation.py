"""The channel between a frame's training symbols, and what else takes the whole frame to measure."""

from typing import NamedTuple

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, select
from derotate.fixedpoint.receivers.estimator import tables
from derotate.fixedpoint.receivers.estimator.training import Estimates, Measured, level
from derotate.golden.receivers.estimator import plan as planned
from derotate.link.grid import Role
from derotate.link.layout import TURN_BITS, Layout


class Interpolated(NamedTuple):
    held: Estimates
    measured: Measured
    """Its `phase` is what the CFO makes of each symbol's, without the known turns."""
    cfo: Fixed
    training_gain: Fixed
    """The amplitude of the training over what it was said to be."""


def known_turns(layout: Layout) -> Fixed:
    return Fixed(layout.turns, TURN_BITS, TURN_BITS + 1)


def interpolated(
    q: Quantiser,
    layout: Layout,
    trains: BoolArray,
    spectra: list[Fixed],
    estimates: Estimates,
    measured: Measured,
) -> Interpolated:
    """Draw a line through the training symbols on either side of each symbol, or through the nearest two."""
    before, after, since, span = planned.neighbours(layout, trains)
    elapsed, reciprocal = Fixed(since, 0, tables.SPAN.width + 1), tables.reciprocal_spans()[span]
    share = q.cast("interpolation", elapsed * reciprocal)
    phases = q.cast("angle", measured.phase - known_turns(layout)[trains])
    cfo = q.cast("cfo", q.cast("angle", phases[after] - phases[before]) * reciprocal)
    measured = measured.of(before)._replace(phase=q.cast("angle", phases[before] + cfo * elapsed))
    error = _boost_error(layout, spectra, measured.snr.raw) - tables.LEAST_BOOST_ERROR
    gain, inverse = (table[error] for table in tables.training_gains())

    def line(estimate: Fixed) -> Fixed:
        early, late = (estimate.with_raw(estimate.raw.take(rows, axis=-1)) for rows in (before, after))
        # Where another signal took one symbol's place, the other one holds.
        early, late = select(early.raw.any(axis=0), early, late), select(late.raw.any(axis=0), late, early)
        return q.cast("held", q.cast("held", early + (late - early) * share) * inverse)

    return Interpolated([[line(each) for each in layers] for layers in estimates], measured, cfo, gain)


def _boost_error(layout: Layout, spectra: list[Fixed], snr: IntArray) -> IntArray:
    """Return the octaves by which the training's power, against the data's, exceeds its stated one."""
    starts, frames = np.flatnonzero(layout.first), np.cumsum(layout.first) - 1
    levels, roles = (
        sum(level(x).raw for x in spectra),
        layout.roles.T * (np.arange(spectra[0].shape[1]) > 0)[:, None],
    )
    (data, data_count), (training, training_count) = (
        [np.add.reduceat((x * (roles == role)).sum(axis=0), starts)[frames] for x in (levels, 1)]
        for role in (Role.DATA, Role.TRAINING)
    )
    found, expected = 16 * data * training_count, training * data_count
    boost = 1 * (found < int(16 * planned.BOOSTED) * expected) - (
        found > int(16 * planned.WEAKENED) * expected
    )
    enough = np.minimum(data_count, training_count) >= planned.FEWEST_FOR_POWER
    trusted = enough & (snr >= tables.in_octaves(planned.TRUSTED_SNR))
    return np.asarray((boost - layout.boosts[starts][frames]) * trusted)

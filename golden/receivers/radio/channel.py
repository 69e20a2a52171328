"""The channel: an estimate from training, a loop that follows the clock, and a tracker fed by decisions.

Estimates are held with the channel's mean delay undone, which is what lets a real filter smooth them.
"""

import numpy as np
from numpy.fft import fftfreq, fftshift, ifftshift

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray
from derotate.golden.receivers.radio import plan as planned
from derotate.golden.receivers.radio.plan import Whole
from derotate.golden.receivers.refine.adaptive import pulls
from derotate.link.batch import Batch
from derotate.link.grid import Role
from derotate.link.layout import Layout, Use, count_since
from derotate.link.ofdm import phasor


def sloped(values: ComplexArray, slopes: FloatArray) -> ComplexArray:
    """Delay each row of (M, N) by its slope, in turns from one subcarrier to the next."""
    size = values.shape[1]
    return values * phasor((-2 * np.pi * np.outer(slopes, fftfreq(size, 1 / size))).astype(values.real.dtype))


def from_training(plan: Whole, layout: Layout, spectrum: ComplexArray, known: ComplexArray) -> ComplexArray:
    """Return for each symbol the estimate from the latest training, (M, N), or zero before any."""
    rows = np.flatnonzero(layout.uses != Use.KEEP)
    ratios = sloped(spectrum[rows] * known[rows].conj(), np.array([-planned.centre_slope(plan)]))
    ratios /= 2 ** layout.boosts[rows, None]
    observed, covered = planned.between_training(
        fftshift(ratios, 1), fftshift(layout.roles[rows] >= Role.PILOT, 1)
    )
    estimates = np.pad(ifftshift(planned.smoother(plan)(observed, covered), 1), ((1, 0), (0, 0)))
    for index in np.flatnonzero(layout.uses[rows] == Use.AVERAGE):
        estimates[index + 1] = (estimates[index] + estimates[index + 1]) / 2
    return estimates[np.cumsum(layout.uses != Use.KEEP)]


def follow_clock(
    plan: Whole, layout: Layout, fresh: BoolArray, matched: ComplexArray
) -> tuple[FloatArray, ComplexArray]:
    """Return each symbol's slope, and the sum of `matched`, Y·conj(H·S), once that slope is out of it.

    The loop starts again on the symbols that are `fresh` from training.
    """
    ages, gains, centre = count_since(fresh), planned.clock_gains(plan), planned.centre_slope(plan)
    slopes, drifts, errors = np.zeros((3, len(layout)))
    totals = np.zeros(len(layout), dtype=matched.dtype)
    for age in range(ages.max(initial=-1) + 1):
        now = np.flatnonzero(ages == age)
        if age >= planned.CLOCK_LAG:
            step, turn = (
                gains[:, min(age - planned.CLOCK_LAG, planned.GEARS - 1), None]
                * errors[now - planned.CLOCK_LAG]
            )
            drifts[now] = drifts[now - 1] + turn
            slopes[now] = slopes[now - 1] + drifts[now - 1] + step
        level = sloped(matched[now], -centre - slopes[now])
        upper, lower = ((level * half).sum(axis=1) for half in (layout.upper[now], ~layout.upper[now]))
        totals[now], errors[now] = (
            upper + lower,
            np.angle(lower * upper.conj()) / (2 * np.pi * 2 ** layout.levers[now]),
        )
    return centre + slopes, totals


def tracked(
    plan: Whole, layout: Layout, fresh: BoolArray, batch: Batch, held: ComplexArray, symbols: ComplexArray
) -> ComplexArray:
    """Return the held estimates plus the sum of H·(e - d)·conj(d) so far, over what it can show."""
    pull, slope = pulls(plan.refinement, batch, symbols, endless=True)
    errors, used = -held * pull * (symbols + pull).conj(), layout.roles != Role.EMPTY
    sums = ifftshift(planned.tracker_smoother(plan)(fftshift(errors, 1), fftshift(used, 1)), 1)
    taught, ages, kept = (
        planned.teaching(plan, slope),
        count_since(fresh),
        1 - 2.0 ** -planned.tracker_memory(plan),
    )
    for age in range(1, ages.max(initial=0) + 1):
        now = np.flatnonzero(ages == age)
        sums[now] += kept * sums[now - 1]
        taught[now] += kept * taught[now - 1]
    sums /= taught[:, None] + planned.TRAINING_WORTH
    return held + np.roll(sums, plan.tracker_lag, axis=0) * (used & (ages >= plan.tracker_lag)[:, None])

"""The channel after training: a loop that follows the SFO from pilots, and a tracker fed by decisions."""

import numpy as np
from numpy.fft import fftshift, ifftshift

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.golden.receivers.estimator.plan import SFO_LAG, SFO_SCHEDULE, Tracker
from derotate.golden.receivers.estimator.training import sloped
from derotate.link.layout import Layout


def follow_sfo(
    gains: FloatArray, layout: Layout, ages: IntArray, matched: ComplexArray, centre: FloatArray
) -> tuple[FloatArray, ComplexArray]:
    """Return each symbol's slope, and the sum of `matched`, Y·conj(H·S), once that slope is out of it.

    `ages` counts the symbols since training, at which the loop starts again from `centre`.
    """
    if not gains.any():
        return centre, sloped(matched, -centre).sum(axis=1)
    slopes, drifts, errors = np.zeros((3, len(layout)))
    totals = np.zeros(len(layout), dtype=matched.dtype)
    for age in range(ages.max(initial=-1) + 1):
        now = np.flatnonzero(ages == age)
        if age >= SFO_LAG:
            step, turn = gains[:, min(age - SFO_LAG, SFO_SCHEDULE - 1), None] * errors[now - SFO_LAG]
            drifts[now] = drifts[now - 1] + turn
            slopes[now] = slopes[now - 1] + drifts[now - 1] + step
        level = sloped(matched[now], -centre[now] - slopes[now])
        upper, lower = ((level * half).sum(axis=1) for half in (layout.upper[now], ~layout.upper[now]))
        totals[now] = upper + lower
        errors[now] = np.angle(lower * upper.conj()) / (2 * np.pi * 2 ** layout.baselines[now])
    return centre + slopes, totals


def tracked(
    plan: Tracker,
    held: ComplexArray,
    errors: ComplexArray,
    weights: FloatArray,
    ages: IntArray,
    used: BoolArray,
    widths: IntArray,
) -> ComplexArray:
    """Return the held estimates plus the sum of the `errors` so far, over that of their `weights`.

    An error is H·(e - d)·conj(d), and its weight the share of the channel's error that it shows.
    """

    def smoothed(values: ComplexArray, widths: IntArray) -> ComplexArray:
        return ifftshift(plan.smoother(fftshift(values, 1), fftshift(used, 1), widths), 1)

    sums, weights = errors.copy() if plan.smooths_estimate else smoothed(errors, widths), weights.copy()
    for age in range(1, ages.max(initial=0) + 1):
        now = np.flatnonzero(ages == age)
        sums[now] += (1 - 2.0**-plan.memory) * sums[now - 1]
        weights[now] += (1 - 2.0**-plan.memory) * weights[now - 1]
    sums /= weights[:, None] + plan.prior
    better = held + np.roll(sums, plan.lag, axis=0) * (used & (ages >= plan.lag)[:, None])
    # With nothing new in it, smoothing the estimate again would only double its bias.
    return smoothed(better, widths * (weights > 0)) if plan.smooths_estimate else better

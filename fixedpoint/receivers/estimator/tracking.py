"""The channel after training: a loop that follows the SFO from pilots, and a tracker fed by decisions."""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.fft import fftshift

from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.blocks import cordic
from derotate.fixedpoint.numbers.quantiser import Quantiser, narrow
from derotate.fixedpoint.numbers.values import Fixed, complex_product
from derotate.fixedpoint.receivers.estimator import tables
from derotate.fixedpoint.receivers.estimator.smoothing import smoothed
from derotate.fixedpoint.receivers.estimator.training import half_turned, sloped
from derotate.golden.receivers.estimator.plan import SFO_LAG, SFO_SCHEDULE, Tracker
from derotate.link.layout import Layout


class Followed(NamedTuple):
    channels: list[Fixed]
    slopes: Fixed
    """(M,), in turns from one subcarrier to the next."""
    phases: Fixed
    """(M,): of the correlation with the known symbols."""


def correlate(
    q: Quantiser, spectra: list[Fixed], channels: list[Fixed], known: list[Fixed], upper: BoolArray
) -> tuple[Fixed, Fixed]:
    """Return the angle of Σ Y·conj(S)·conj(H), and that of its lower half less that of its `upper` half."""
    seen = (q.cast("reference", complex_product(y, s, True)) for y, s in zip(spectra, known, strict=True))
    terms = reduce(add, (complex_product(x, h, True) for x, h in zip(seen, channels, strict=True)))
    sums = np.stack(
        [(terms.raw * half).sum(axis=1, dtype=np.int64) for half in (True, ~upper, upper)], axis=1
    )
    rounded = q.cast("pilot_sum", terms.sum(axis=1).with_raw(sums))
    _, angles = cordic.polar(q, rounded)
    difference = q.cast("angle", angles[1] - angles[2])
    return angles[0], difference.with_raw(difference.raw * np.all(rounded.raw[:, 1:].any(axis=0), axis=0))


def follow_sfo(
    q: Quantiser,
    gains: Fixed,
    layout: Layout,
    ages: IntArray,
    layers: tuple[list[Fixed], list[Fixed], list[Fixed]],
    centre: Fixed,
) -> Followed:
    """Run the loop on each layer's spectrum, held estimate and known symbols.

    `ages` counts the symbols since training, at which the loop starts again from `centre`.
    """
    spectra, held, known = layers
    if not gains.raw.any():
        slopes = q.cast("sfo_slope", centre)
        channels = [sloped(q, each, slopes) for each in held]
        return Followed(channels, slopes, correlate(q, spectra, channels, known, layout.upper.T)[0])
    drifts, slopes, phases, differences = (
        Fixed.of(np.zeros(len(layout), dtype=np.int32), q.format(node))
        for node in ("sfo_state", "sfo_slope", "angle", "angle")
    )
    states, longest = narrow(centre, q.format("sfo_state"))[0], len(layout.upper.T).bit_length()
    channels = [Fixed.of(np.zeros_like(each.raw), q.format("channel")) for each in held]
    for age in range(ages.max(initial=-1) + 1):
        now = np.flatnonzero(ages == age)
        with q.restricted(now) as part:
            if age >= SFO_LAG:
                error = differences[now - SFO_LAG].aligned(differences.fraction + longest)
                error = error.with_raw(error.raw >> layout.baselines[now - SFO_LAG])
                steps = part.cast("sfo_state", gains[:, min(age - SFO_LAG, SFO_SCHEDULE - 1), None] * error)
                states.raw[now] = part.cast("sfo_state", states[now - 1] + drifts[now - 1] + steps[0]).raw
                drifts.raw[now] = part.cast("sfo_state", drifts[now - 1] + steps[1]).raw
            slopes.raw[now] = part.cast("sfo_slope", states[now]).raw
            current = [sloped(part, each[..., now], slopes[now]) for each in held]
            seen, sent = ([each[..., now] for each in arrays] for arrays in (spectra, known))
            phase, difference = correlate(part, seen, current, sent, layout.upper[now].T)
        phases.raw[now], differences.raw[now] = phase.raw, difference.raw
        for channel, own in zip(channels, current, strict=True):
            channel.raw[..., now] = own.raw
    return Followed(channels, slopes, phases)


def tracked(
    plan: Tracker,
    q: Quantiser,
    held: Fixed,
    updates: Fixed,
    weights: Fixed,
    ages: IntArray,
    used: BoolArray,
    widths: IntArray,
) -> Fixed:
    """Return the held estimates less the sum of H times the `updates` so far, over that of their `weights`.

    An update is (d - e)·conj(d), and its weight the share of the channel's error that it shows.
    """

    def smooth(node: str, values: Fixed, widths: IntArray) -> Fixed:
        return half_turned(smoothed(q, node, plan.smoother, half_turned(values), fftshift(used, 0), widths))

    errors = q.cast("channel_error", complex_product(updates, held))
    sums = q.cast("tracked", errors if plan.smooths_estimate else smooth("channel_error", errors, widths))
    totals = weights.with_raw(weights.raw.copy())
    for age in range(1, ages.max(initial=0) + 1):
        now = np.flatnonzero(ages == age)
        with q.restricted(now) as part:
            before = sums[..., now - 1]
            sums.raw[..., now] = part.cast(
                "tracked", sums[..., now] + before - before.scaled(-plan.memory)
            ).raw
        totals.raw[now] += totals.raw[now - 1] - (totals.raw[now - 1] >> plan.memory)
    errors = q.cast(
        "channel_error", sums * tables.tracker_shares(plan, q.formats)[q.cast("tracker_weight", totals).raw]
    )
    lagged = np.roll(errors.raw, plan.lag, axis=-1) * (ages >= plan.lag)
    better = q.cast("held", held - errors.with_raw(lagged * used))
    # With nothing new in it, smoothing the estimate again would only double its bias.
    return smooth("held", better, widths * (totals.raw > 0)) if plan.smooths_estimate else better

"""The channel: an estimate from training, a loop that follows the clock, and a tracker fed by decisions."""

from typing import NamedTuple

import numpy as np
from numpy.fft import fftshift, ifftshift

from derotate.common.arrays import BoolArray
from derotate.fixedpoint.blocks import cordic
from derotate.fixedpoint.blocks.smoothing import diffuse
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, complex_product, select
from derotate.fixedpoint.receivers.radio import tables
from derotate.fixedpoint.receivers.refine import adaptive
from derotate.golden.receivers.radio import plan as planned
from derotate.golden.receivers.radio.plan import Smoother, Whole
from derotate.link.grid import Role
from derotate.link.layout import Layout, Use, count_since


class Followed(NamedTuple):
    channel: Fixed
    slopes: Fixed
    """(M,), in turns from one subcarrier to the next."""
    phases: Fixed
    """(M,): of the correlation with the known symbols."""


def sloped(q: Quantiser, held: Fixed, slopes: Fixed) -> Fixed:
    """Return the channel: held estimates, each delayed by its slope."""
    angles = q.cast("angle", slopes * tables.subcarriers(held.raw.shape[1]))
    return q.cast("channel", cordic.turned_back(q, held, angles))


def from_training(plan: Whole, q: Quantiser, layout: Layout, spectrum: Fixed, known: Fixed) -> Fixed:
    """Return for each symbol the estimate from the latest training, or zero before any."""
    rows = np.flatnonzero(layout.uses != Use.KEEP)
    with q.restricted(rows) as part:
        ratios = complex_product(spectrum[..., rows], known[..., rows], conjugate=True)
        ratios = part.cast("held", select(layout.boosts[rows] > 0, ratios.scaled(-1), ratios))
        centred = part.cast("held", complex_product(ratios, tables.centring(plan, q.formats)))
        training = fftshift(layout.roles[rows].T >= Role.PILOT, 0)
        observed, covered = _between(centred.with_raw(fftshift(centred.raw, 1) * training), training)
        smoothed = _smoothed(part, "held", planned.smoother(plan), observed, covered)
    estimates = np.pad(ifftshift(smoothed.raw, 1), ((0, 0), (0, 0), (1, 0)))
    for index in np.flatnonzero(layout.uses[rows] == Use.AVERAGE):
        estimates[..., index + 1] = estimates[..., index] + estimates[..., index + 1] >> 1
    return smoothed.with_raw(estimates.take(np.cumsum(layout.uses != Use.KEEP), axis=-1))


def correlate(
    q: Quantiser, spectrum: Fixed, channel: Fixed, known: Fixed, upper: BoolArray
) -> tuple[Fixed, Fixed]:
    """Return the angle of Σ Y·conj(S)·conj(H), and that of its lower half less that of its `upper` half."""
    seen = q.cast("reference", complex_product(spectrum, known, conjugate=True))
    terms = complex_product(seen, channel, conjugate=True)
    sums = np.stack(
        [(terms.raw * half).sum(axis=1, dtype=np.int64) for half in (True, ~upper, upper)], axis=1
    )
    rounded = q.cast("pilot_sum", terms.sum(axis=1).with_raw(sums))
    _, angles = cordic.polar(q, rounded)
    twist = q.cast("angle", angles[1] - angles[2])
    return angles[0], twist.with_raw(twist.raw * np.all(rounded.raw[:, 1:].any(axis=0), axis=0))


def follow_clock(
    plan: Whole, q: Quantiser, layout: Layout, fresh: BoolArray, spectrum: Fixed, held: Fixed, known: Fixed
) -> Followed:
    """Run the loop, which starts again on the symbols that are `fresh` from training."""
    ages, gains = count_since(fresh), tables.clock_gains(plan, q.format("clock_gain"))
    states, drifts, slopes, phases, twists = (
        Fixed.of(np.zeros(len(layout), dtype=np.int32), q.format(node))
        for node in ("clock_state", "clock_state", "clock_slope", "angle", "angle")
    )
    states.raw[:] = tables.centre_slope(plan, q.format("clock_state")).raw
    channel, longest = Fixed.of(np.zeros_like(held.raw), q.format("channel")), plan.link.fft_size.bit_length()
    for age in range(ages.max(initial=-1) + 1):
        now = np.flatnonzero(ages == age)
        with q.restricted(now) as part:
            if age >= planned.CLOCK_LAG:
                then = now - planned.CLOCK_LAG
                error = twists[then].aligned(twists.fraction + longest)
                error = error.with_raw(error.raw >> layout.levers[then])
                steps = part.cast(
                    "clock_state", gains[:, min(age - planned.CLOCK_LAG, planned.GEARS - 1), None] * error
                )
                states.raw[now] = part.cast("clock_state", states[now - 1] + drifts[now - 1] + steps[0]).raw
                drifts.raw[now] = part.cast("clock_state", drifts[now - 1] + steps[1]).raw
            slopes.raw[now] = part.cast("clock_slope", states[now]).raw
            current = sloped(part, held[..., now], slopes[now])
            phase, twist = correlate(part, spectrum[..., now], current, known[..., now], layout.upper[now].T)
            channel.raw[..., now], phases.raw[now], twists.raw[now] = current.raw, phase.raw, twist.raw
    return Followed(channel, slopes, phases)


def tracked(
    plan: Whole, q: Quantiser, layout: Layout, fresh: BoolArray, inputs: Inputs, held: Fixed, symbols: Fixed
) -> Fixed:
    """Return the held estimates plus the sum of H·(e - d)·conj(d) so far, over what it can show."""
    pull, doubt = adaptive.pulls(plan.refinement, q, inputs, symbols, endless=True)
    lessons = q.cast("lesson", complex_product(pull, q.cast("decided", symbols + pull), conjugate=True))
    errors, used = q.cast("channel_error", complex_product(lessons, held)), layout.roles.T != Role.EMPTY
    ascending = errors.with_raw(fftshift(errors.raw, 1))
    smoothed = _smoothed(q, "channel_error", planned.tracker_smoother(plan), ascending, fftshift(used, 0))
    sums, taught = q.cast("tracked", smoothed), tables.teaching(plan, q.formats)[doubt.raw]
    ages, memory = count_since(fresh), planned.tracker_memory(plan)
    for age in range(1, ages.max(initial=0) + 1):
        now = np.flatnonzero(ages == age)
        with q.restricted(now) as part:
            before = sums[..., now - 1]
            sums.raw[..., now] = part.cast("tracked", sums[..., now] + before - before.scaled(-memory)).raw
        taught.raw[now] += taught.raw[now - 1] - (taught.raw[now - 1] >> memory)
    errors = q.cast("channel_error", sums * tables.tracker_shares(q.formats)[q.cast("taught", taught).raw])
    lagged = np.roll(ifftshift(errors.raw, 1), plan.tracker_lag, axis=-1) * (ages >= plan.tracker_lag)
    # A pull leads from the symbol to its decision, so it is minus the error.
    return q.cast("held", held - errors.with_raw(lagged * used))


def _between(values: Fixed, training: BoolArray) -> tuple[Fixed, BoolArray]:
    """Give each subcarrier beside training the mean of such neighbours, and return which have a value."""
    padded, marks = np.pad(values.raw, ((0, 0), (1, 1), (0, 0))), np.pad(training, ((1, 1), (0, 0)))
    means = padded[:, :-2] + padded[:, 2:] >> (marks[:-2] & marks[2:])
    return values.with_raw(np.where(training, values.raw, means)), training | marks[:-2] | marks[2:]


def _smoothed(q: Quantiser, node: str, smoother: Smoother, values: Fixed, used: BoolArray) -> Fixed:
    shifts = tables.smoother_shifts(smoother).repeat(values.raw.shape[-1], axis=1)
    result = diffuse(values, shifts, used)
    for _ in range(smoother.rounds - 1):
        result = q.cast(node, result + diffuse(q.cast(node, values - result), shifts, used))
    return result

"""Where a curve reaches a target error rate, and how far that is from another curve."""

import math
from bisect import insort
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.common.errors import InputError
from derotate.common.jobs.runner import Progress, Runner
from derotate.studies.error_rates.counting import empty_point
from derotate.studies.error_rates.curves import Curve
from derotate.studies.error_rates.information import Missing
from derotate.studies.error_rates.points import Point, Score, Tally, student_factor
from derotate.studies.error_rates.sweep import Stop, measure

START_DB = 12.0

_STEP_DB = 0.5
_SCOUT_STRIDE_DB = 4.0
_SCOUT_SHARE = 16
_SCOUT_ERRORS = 3
_TYPICAL_BURST = 10
_LOWEST_DB = -20.0
_LEAST_NEIGHBOUR_ERRORS = 10
# Where log(rate) falls in proportion to Eb/N0, this is its curvature over its slope, in 1/dB.
_WATERFALL_BEND = math.log(10) / 10
# Block errors fall like a Gaussian's tail, whose logarithm bends by up to this part of its slope.
_BLOCK_BEND = 0.5
_STEEPEST_BLOCK_FALL = 8  # Between neighbouring points. A steeper fall is looked at more closely.
_UNSEEN_BLOCKS = 2
_CUBIC_SHARE = 0.25  # Of a line's error, which is more than a cubic leaves on the closed-form curves.


@dataclass(frozen=True)
class Estimate:
    """A `value` in dB, and its 95 % interval from `low` to `high`."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, *margins: float) -> "Estimate":
        """Return an estimate whose interval has these half-widths from independent causes."""
        return cls(value, value - math.hypot(*margins), value + math.hypot(*margins))

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {(self.high - self.low) / 2:.2f}"


class _Crossing(NamedTuple):
    ebn0_db: float
    influence: FloatArray
    """Each group of frames' share in its random error."""
    interpolation_db: float
    """What interpolation may add to that."""


def required_ebn0_db(points: Sequence[Point], target: float, rate: Score = "ber") -> Estimate | None:
    """Return the Eb/N0, in dB, at which one curve's points reach `target`.

    Nothing is extrapolated: the result is None unless points with errors lie on both sides of the target.

    Args:
        points: One curve's, in any order.
        target: An error rate, from 1e-15 to below 0.5; `bler` and `missing` may be up to 1.
        rate: `ber`, `ser`, `bler`, or `missing` for one minus the information in the soft bits.
    """
    found = _crossing(points, target, rate)
    return None if found is None else _estimate(*found)


def gap_db(
    points: Sequence[Point], reference: Sequence[Point], target: float, rate: Score = "ber"
) -> Estimate | None:
    """Return the extra Eb/N0 in dB that a curve needs over `reference`, or None if either misses `target`.

    Luck that the two share cancels, so curves on the same draws get a narrower interval than either alone.

    Args:
        points: One curve's, in any order.
        reference: The other curve's.
        target: An error rate, from 1e-15 to below 0.5; `bler` and `missing` may be up to 1.
        rate: `ber`, `ser`, `bler`, or `missing` for one minus the information in the soft bits.
    """
    ours, theirs = _crossing(points, target, rate), _crossing(reference, target, rate)
    if ours is None or theirs is None:
        return None
    return _estimate(
        ours.ebn0_db - theirs.ebn0_db,
        ours.influence - theirs.influence,
        max(ours.interpolation_db, theirs.interpolation_db),
    )


def find_target(
    curves: Sequence[Curve],
    target: float,
    symbols: int | None = None,
    *,
    rate: Score = "ber",
    start_db: float = START_DB,
    highest_db: float = 50.0,
    seed: int = 0,
    runner: Runner | None = None,
    progress: Progress | None = None,
) -> list[list[Point]]:
    """Return points half a dB apart on both sides of `target` for each curve, for `gap_db` and the like.

    Short runs find the place, and then usually two full points are run.

    Args:
        curves: The result has a list of points for each.
        target: An error rate, from 1e-15 to below 0.5; `bler` and `missing` may be up to 1.
        symbols: OFDM symbols in a full point; unless set, enough for 4000 errors.
        rate: `ber`, `ser`, `bler`, or `missing` for one minus the information in the soft bits.
        start_db: The first Eb/N0 to try.
        highest_db: A curve that is still above the target at this Eb/N0 ends with a point there.
        seed: Of the draws, which all curves share.
        runner: Where the work is done; by default in this process.
        progress: Takes the fraction that is done.
    """
    check_target(target, rate)
    if symbols is None:
        symbols = symbols_for_target(curves, target, Stop().errors, rate)
    least = symbols_for_target(curves, target, _SCOUT_ERRORS, rate)
    scout_symbols = min(max(symbols // _SCOUT_SHARE, least), symbols)
    stages = [(scout_symbols, _SCOUT_STRIDE_DB)] + [(symbols, _STEP_DB)] * (scout_symbols < symbols)
    starts = [min(start_db, highest_db)] * len(curves)
    spent = 0
    for count, stride_db in stages:
        found: list[list[Point]] = [[] for _ in curves]
        levels = dict(enumerate(starts))
        while levels:
            trials = [(curves[index], level) for index, level in levels.items()]
            measured = measure(trials, Stop(count), seed=seed, runner=runner)
            for index, point in zip(list(levels), measured, strict=True):
                insort(found[index], point, key=lambda point: point.ebn0_db)
                if (level := _next_level(found[index], target, rate, stride_db, highest_db)) is None:
                    del levels[index]
                else:
                    levels[index] = level
            spent += count
            if progress:
                progress(spent / (spent + symbols))
        starts = [_nearest_level(points, target, rate) for points in found]
    if progress:
        progress(1.0)
    return found


def symbols_for_target(curves: Sequence[Curve], target: float, errors: int, rate: Score = "ber") -> int:
    """Return the symbols in which every curve has about `errors` bursts of errors at the target."""
    chances = min(
        _tally(empty_point(curve, 0), rate).per_frame / curve.design.link.frame_length for curve in curves
    )
    return math.ceil((1 if rate == "bler" else _TYPICAL_BURST) * errors / (target * chances))


def check_target(target: float, rate: Score = "ber") -> None:
    limit, example = (0.5, "1e-3") if rate in ("ber", "ser") else (1, "0.1")
    if not 1e-15 <= target < limit:
        raise InputError(
            f"the target error rate is {target:g}; it must be from 1e-15 to below {limit}, such as {example}."
        )


def _tally(point: Point, rate: Score) -> Tally | Missing:
    return point.missing if rate == "missing" else point.tally(rate)


def _first_below(tallies: list[Tally | Missing], target: float) -> int:
    return next((index for index, tally in enumerate(tallies) if tally.rate <= target), len(tallies))


def _crossing(points: Sequence[Point], target: float, rate: Score) -> _Crossing | None:
    """Interpolate the rate's logarithm by a monotone cubic, or by a line where there are only two points."""
    from scipy.interpolate import PchipInterpolator  # Slow to load, and workers never need it.

    check_target(target, rate)
    by_level = dict(sorted({point.ebn0_db: _tally(point, rate) for point in points}.items()))
    levels, tallies = list(by_level), list(by_level.values())
    below = _first_below(tallies, target)
    if below in (0, len(tallies)) or not tallies[below].errors:
        return None
    beyond = below + 1 < len(tallies) and tallies[below + 1].errors >= _LEAST_NEIGHBOUR_ERRORS
    near = slice(max(below - 2, 0), below + 1 + beyond)

    def solve(logs: FloatArray) -> float:
        roots = PchipInterpolator(levels[near], logs).solve(math.log(target))
        return float(roots[np.nanargmin(np.abs(roots - (levels[below - 1] + levels[below]) / 2))])

    logs, nudge = np.log([tally.rate for tally in tallies[near]]), 1e-6
    value = solve(logs)
    slopes = [(solve(logs + nudge * unit) - value) / nudge for unit in np.eye(len(logs))]
    fall = math.log(tallies[below - 1].rate / tallies[below].rate) / (levels[below] - levels[below - 1])
    bend = max(_WATERFALL_BEND, _BLOCK_BEND * fall * (rate == "bler"))
    line_error = bend / 2 * (value - levels[below - 1]) * (levels[below] - value)
    influence = np.array(slopes) @ [tally.influence() for tally in tallies[near]]
    interpolation_db = line_error if len(logs) == 2 else line_error * _CUBIC_SHARE
    if rate == "bler":
        # Two curves that happen to fail on the same few blocks show no scatter between them.
        interpolation_db += _UNSEEN_BLOCKS * max(
            abs(s) / t.errors for s, t in zip(slopes, tallies[near], strict=True)
        )
    return _Crossing(value, influence, interpolation_db)


def _estimate(value: float, influence: FloatArray, interpolation_db: float) -> Estimate:
    groups = max(int(np.count_nonzero(influence)), 2)
    # Where a few bursts make most of the scatter, it is known as poorly as from that few samples.
    effective = (influence**2).sum() ** 2 / max((influence**4).sum(), 1e-300)
    margin = interpolation_db + student_factor(min(round(2 * effective), groups)) * math.sqrt(
        influence @ influence * groups / (groups - 1)
    )
    return Estimate.around(value, margin)


def _next_level(
    points: list[Point], target: float, rate: Score, stride_db: float, highest_db: float
) -> float | None:
    """Return the next Eb/N0 to try, or None when the target is closely bracketed or out of reach."""
    tallies = [_tally(point, rate) for point in points]
    below = _first_below(tallies, target)
    stride_db *= 2 ** max(len(points) - 2, 0)
    if below == len(points):
        return min(points[-1].ebn0_db + stride_db, highest_db) if points[-1].ebn0_db < highest_db else None
    if below == 0:
        return max(points[0].ebn0_db - stride_db, _LOWEST_DB) if points[0].ebn0_db > _LOWEST_DB else None
    low, high = points[below - 1].ebn0_db, points[below].ebn0_db
    if not tallies[below].errors:
        return (low + high) / 2 if high - low > _STEP_DB / 4 else None
    above = tallies[below - 1].rate
    if high - low <= _STEP_DB * 1.01:
        steep = rate == "bler" and above > _STEEPEST_BLOCK_FALL * tallies[below].rate
        return (low + high) / 2 if steep and high - low > _STEP_DB / 4 else None
    share = math.log(above / target) / math.log(above / tallies[below].rate)
    steps = min(max(round(share * (high - low) / _STEP_DB), 1), math.ceil((high - low) / _STEP_DB - 0.01) - 1)
    return low + steps * _STEP_DB


def _nearest_level(points: list[Point], target: float, rate: Score) -> float:
    """Return the end of the bracket whose rate is nearer to the target."""
    below = _first_below([_tally(point, rate) for point in points], target)
    ends = points[max(below - 1, 0) : below + 1]
    return min(ends, key=lambda point: abs(_tally(point, rate).rate - target)).ebn0_db

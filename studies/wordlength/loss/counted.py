"""The loss by its definition: the extra Eb/N0 over golden at the target BER, from counted errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

from derotate.common.jobs.runner import Runner
from derotate.common.progress import reporting
from derotate.design.schema import Design
from derotate.studies.corners import Corner, OutOfReach, with_hardware
from derotate.studies.error_rates import Curve, Estimate, Point, find_target, gap_db, required_ebn0_db
from derotate.studies.error_rates.counting import Task, add_counts, block_frames, empty_point, run_task
from derotate.studies.error_rates.crossing import symbols_for_target
from derotate.studies.wording import noise_level
from derotate.studies.wordlength.loss.conditions import Simulated
from derotate.studies.wordlength.loss.meter import (
    LARGEST_LOSS_DB,
    RELATIVE_RESOLUTION,
    Draws,
    Loss,
    Meter,
)

_FURTHER_LEVELS_DB = (0.6, 1.0, 1.5, 2.2, 3.0, 4.5, LARGEST_LOSS_DB)
_MOST_DOUBLINGS = 3
_TASK_BLOCKS = 16
_COUNTED_OVER_ESTIMATED = 16


class ErrorRateMeter(Meter):
    """Measures the extra Eb/N0 at which the BER is `target`."""

    def __init__(self, corner: Corner, draws: Draws, target: float) -> None:
        self._corner, self._draws, self._target = corner, draws, target
        self._counters: dict[int, ErrorCounter] = {}

    @property
    def measure(self) -> str:
        return f"extra Eb/N0 over golden for {self.operating_point}"

    @property
    def operating_point(self) -> str:
        level = noise_level(self._corner.design.link, self.crossing.value)
        return f"a BER of {self._target:g}, which golden reaches at {level}"

    @cached_property
    def crossing(self) -> Estimate:
        """The Eb/N0 at which golden reaches the target."""
        corner, draws, target = self._corner, self._draws, self._target
        draws.tell("Finding where golden reaches the target" + f", at {corner}" * bool(corner.keys))
        curves = [corner.curve()]
        symbols = min(max(symbols_for_target(curves, target, 100), 4 * draws.symbols), 64 * draws.symbols)
        with reporting("Finding the target", draws.tell) as progress:
            seed = draws.seed_for(0)
            [points] = find_target(curves, target, symbols, seed=seed, runner=draws.runner, progress=progress)
        if (crossing := required_ebn0_db(points, target)) is not None:
            return crossing
        reason = (
            f"{symbols:,} symbols are too few to find a BER of {target:g}. Raise --symbols or --target-ber."
        )
        if points[-1].ber > target:
            reason = (
                f"receiver {corner.core.receiver} does not reach a BER of {target:g} even in floating point: "
                f"it stays at {points[-1].ber:.1e}. Raise --target-ber above that, or lower the phase noise."
            )
        raise OutOfReach.at(corner, reason)

    @cached_property
    def own(self) -> Simulated:
        corner, draws = self._corner, self._draws
        level, seed = self.crossing.value, draws.seed_for(1)
        return Simulated(corner.design, level, draws.symbols, seed, built_for=corner.built_for)

    @property
    def conditions(self) -> Sequence[Simulated]:
        return [self.own, *self.unconfirmed]

    @property
    def unconfirmed(self) -> Sequence[Simulated]:
        if self._corner.design.channel.model != "awgn" or not self._draws.spread_db:
            return []
        return [replace(self.own, seed=self._draws.seed_for(2), spread_db=self._draws.spread_db)]

    def loss(self, design: Design, resolution_db: float, back_off_db: float, attempt: int) -> Loss | None:
        corner, draws = self._corner, self._draws
        if attempt not in self._counters:
            symbols, seed = _COUNTED_OVER_ESTIMATED * draws.symbols, draws.seed_for(3 + attempt)
            self._counters[attempt] = ErrorCounter(self.crossing, self._target, symbols, seed, draws.runner)
        trial = Curve(design, model="fixed", back_off_db=back_off_db)
        if corner.keys:
            trial = replace(trial, design=corner.design, built_for=with_hardware(corner.core, design))
        counted = self._counters[attempt].loss(corner.curve(), trial, resolution_db)
        return Loss(**vars(counted)) if counted else None


@dataclass
class ErrorCounter:
    """Counts errors on one seed's draws, around the `crossing` at which golden reaches the target BER."""

    crossing: Estimate
    target: float
    symbols: int
    seed: int
    runner: Runner
    _points: dict[tuple[Curve, float, int], Point] = field(default_factory=dict)

    def loss(self, golden: Curve, trial: Curve, resolution_db: float) -> Estimate | None:
        """Return the loss, or None if it is beyond `LARGEST_LOSS_DB`.

        The draws are doubled, a few times at most, until the interval is within ± `resolution_db`.
        """
        for doublings in range(_MOST_DOUBLINGS + 1):
            ours, theirs = (self._curve(one, doublings) for one in (trial, golden))
            if (loss := gap_db(ours, theirs, self.target)) is None:
                if ours[-1].ber > self.target:
                    break
            elif loss.high - loss.value <= max(resolution_db, RELATIVE_RESOLUTION * loss.value):
                break
        return loss

    def _curve(self, trial: Curve, doublings: int) -> list[Point]:
        """Return points up to the first that is below the target."""
        margin_db = min(self.crossing.high - self.crossing.value + 0.02, 0.4)
        points = [self._point(trial, offset, doublings) for offset in (-margin_db, margin_db + 0.1)]
        for offset in _FURTHER_LEVELS_DB:
            if points[-1].ber > self.target:
                points.append(self._point(trial, offset, doublings))
            elif points[0].ber <= self.target:
                points.insert(0, self._point(trial, -offset, doublings))
        return points

    def _point(self, trial: Curve, offset_db: float, doublings: int) -> Point:
        if (key := (trial, offset_db, doublings)) not in self._points:
            link, level = trial.design.link, self.crossing.value + offset_db
            point, block = empty_point(trial, level), block_frames(link)
            frames = block * -(-self.symbols // (block * link.frame_length)) << doublings
            if doublings:
                point.bit_errors.merge(self._point(trial, offset_db, doublings - 1).bit_errors)
            ends = [*range(frames // 2 if doublings else 0, frames, _TASK_BLOCKS * block), frames]
            tasks = [Task(((trial, level),), *span, self.seed, single=True) for span in pairwise(ends)]
            for [counts] in self.runner.map(run_task, tasks):
                add_counts(point, counts)
            self._points[key] = point  # Only now, so that an interrupted count is never reused.
        return self._points[key]

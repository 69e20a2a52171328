"""The loss by its definition: the extra Eb/N0 over golden at the target BER, from counted errors."""

from dataclasses import dataclass, field
from itertools import pairwise

from derotate.common.jobs.runner import Runner
from derotate.design.schema import Design
from derotate.studies.error_rates import Curve, Estimate, Point, gap_db
from derotate.studies.error_rates.counting import Task, add_counts, block_frames, empty_point, run_task

LARGEST_LOSS_DB = 6.0
_FURTHER_LEVELS_DB = (0.6, 1.0, 1.5, 2.2, 3.0, 4.5, LARGEST_LOSS_DB)
_MOST_DOUBLINGS = 3
_TASK_BLOCKS = 16
# A large loss is known well enough once its interval is this part of it, on each side.
RELATIVE_RESOLUTION = 0.1


@dataclass
class ErrorCounter:
    """Counts errors on one seed's draws, around the `crossing` at which golden reaches the target BER."""

    crossing: Estimate
    target: float
    symbols: int
    seed: int
    runner: Runner
    _points: dict[tuple[Curve, float, int], Point] = field(default_factory=dict)

    def loss(self, golden: Design, trial: Curve, resolution_db: float) -> Estimate | None:
        """Return the loss, or None if it is beyond `LARGEST_LOSS_DB`.

        The draws are doubled, a few times at most, until the interval is within ± `resolution_db`.
        """
        for doublings in range(_MOST_DOUBLINGS + 1):
            ours, theirs = (self._curve(one, doublings) for one in (trial, Curve(golden)))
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

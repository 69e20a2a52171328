"""The loss by its definition: the extra Eb/N0 over golden at the target BER, from counted errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from derotate.common.jobs.runner import Runner
from derotate.design.schema import Design
from derotate.studies.error_rates import Curve, Estimate, Point, Tally, gap_db
from derotate.studies.error_rates.counting import block_frames, draw_block, empty_point, frame_errors
from derotate.studies.models import make_receiver
from derotate.studies.wordlength.loss.conditions import scaled

LARGEST_LOSS_DB = 6.0
_FURTHER_LEVELS_DB = (0.6, 1.0, 1.5, 2.2, 3.0, 4.5, LARGEST_LOSS_DB)
_MOST_DOUBLINGS = 3
_TASK_BLOCKS = 16
# A large loss is known well enough once its interval is this part of it, on each side.
_RELATIVE_RESOLUTION = 0.1


@dataclass(frozen=True)
class Trial:
    design: Design
    back_off_db: float = 0.0
    """Samples and channel are this much weaker than golden's."""
    model: str = "fixed"


class ErrorCounter:
    """Counts errors on one seed's draws, around the Eb/N0 at which golden reaches the target."""

    def __init__(
        self, crossing: Estimate, target_ber: float, symbols: int, seed: int, runner: Runner
    ) -> None:
        self._centre_db, self._target, self._symbols = crossing.value, target_ber, symbols
        self._margin_db = min(crossing.high - crossing.value + 0.02, 0.4)
        self._seed, self._runner = seed, runner
        self._points: dict[tuple[Trial, float, int], Point] = {}

    def loss(self, golden: Design, trial: Trial, resolution_db: float) -> Estimate | None:
        """Return the loss, or None if it is beyond `LARGEST_LOSS_DB`.

        The draws are doubled, a few times at most, until the interval is within ± `resolution_db`.
        """
        for doublings in range(_MOST_DOUBLINGS + 1):
            ours, theirs = (self._curve(one, doublings) for one in (trial, Trial(golden, model="golden")))
            if (loss := gap_db(ours, theirs, self._target)) is None:
                if ours[-1].ber > self._target:
                    break
            elif loss.high - loss.value <= max(resolution_db, _RELATIVE_RESOLUTION * loss.value):
                break
        return loss

    def _curve(self, trial: Trial, doublings: int) -> list[Point]:
        """Return points up to the first that is below the target."""
        points = [
            self._point(trial, offset, doublings) for offset in (-self._margin_db, self._margin_db + 0.1)
        ]
        for offset in _FURTHER_LEVELS_DB:
            if points[-1].ber > self._target:
                points.append(self._point(trial, offset, doublings))
            elif points[0].ber <= self._target:
                points.insert(0, self._point(trial, -offset, doublings))
        return points

    def _point(self, trial: Trial, offset_db: float, doublings: int) -> Point:
        if (key := (trial, offset_db, doublings)) not in self._points:
            link, level = trial.design.link, self._centre_db + offset_db
            point = empty_point(Curve(trial.design, model=trial.model), level)
            blocks = -(-self._symbols // (block_frames(link) * link.frame_length)) << doublings
            new = range(blocks // 2 if doublings else 0, blocks)
            if doublings:
                point.bit_errors.merge(self._point(trial, offset_db, doublings - 1).bit_errors)
            parts = (list(new[first : first + _TASK_BLOCKS]) for first in range(0, len(new), _TASK_BLOCKS))
            for tally in self._runner.map(count_errors, [(trial, level, self._seed, part) for part in parts]):
                point.bit_errors.merge(Tally(**tally))
            self._points[key] = point  # Only now, so that an interrupted count is never reused.
        return self._points[key]


def count_errors(task: tuple[Trial, float, int, Sequence[int]]) -> dict[str, Any]:
    """Return the tally of some blocks of frames. The draws are those of `derotate ber` with the same seed."""
    trial, ebn0_db, seed, blocks = task
    design = trial.design
    receiver, frames = make_receiver(design, trial.model), block_frames(design.link)
    tally = empty_point(Curve(design), ebn0_db).bit_errors
    for block in blocks:
        sent = draw_block(design, seed, block, frames)
        batch = scaled(sent.batch(ebn0_db, design.receiver != "ideal"), 10 ** (-trial.back_off_db / 20))
        tally.count(block * frames, frame_errors(sent, batch, receiver(batch)).bits)
    return vars(tally)

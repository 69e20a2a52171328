"""The worst loss over several conditions, from the smooth estimate on fresh draws."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from derotate.common.jobs.runner import Runner
from derotate.design.schema import Design
from derotate.studies.error_rates import Estimate
from derotate.studies.recorded.score import half_width
from derotate.studies.wordlength.loss.conditions import Simulated, loss_shares
from derotate.studies.wordlength.loss.meter import LARGEST_LOSS_DB, RELATIVE_RESOLUTION

_MOST_DRAWS = 8


def drawn_again(condition: Simulated, number: int) -> Simulated:
    """Return the same condition on its fresh draw `number`, from 1."""
    return replace(condition, seed=condition.seed << 8 | number)


def worst_loss(
    design: Design, conditions: Sequence[Simulated], resolution_db: float, runner: Runner
) -> Estimate | None:
    """Return the loss whose interval reaches highest, or None if it is beyond `LARGEST_LOSS_DB`.

    The conditions that may be the worst get further draws, until they are known to ± `resolution_db`.
    """
    shares, pending = {one: np.zeros(0) for one in conditions}, conditions
    losses: dict[Simulated, Estimate] = {}
    for draws in range(1, _MOST_DRAWS + 1):
        tasks = [(drawn_again(one, draws), design) for one in pending]
        for one, new in zip(pending, runner.map(loss_shares, tasks), strict=True):
            shares[one] = np.append(shares[one], new)
            losses[one] = Estimate.around(float(shares[one].sum()) / draws, half_width(shares[one] / draws))
        most = max(loss.value for loss in losses.values())
        if most > LARGEST_LOSS_DB:
            return None
        enough = most + max(resolution_db, RELATIVE_RESOLUTION * most)
        if not (pending := [one for one in pending if losses[one].high > enough]):
            break
    return max(losses.values(), key=lambda loss: loss.high)

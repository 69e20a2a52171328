"""The search's estimate alone, on conditions of the caller's choosing. Nothing here counts errors."""

from collections.abc import Collection, Sequence

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Runner
from derotate.design.schema import Design
from derotate.studies.wordlength.loss.conditions import Condition, loss_shares
from derotate.studies.wordlength.tuning.descent import Descent
from derotate.studies.wordlength.tuning.judge import Judge
from derotate.studies.wordlength.tuning.space import Space


def estimate_loss_db(design: Design, conditions: Sequence[Condition]) -> float:
    """Return the estimated loss of the design's formats and CORDIC settings, on the worst condition."""
    return max(float(loss_shares((condition, design)).sum()) for condition in conditions)


def cheapest_design(
    design: Design,
    conditions: Sequence[Condition],
    max_loss_db: float,
    *,
    target: str = "ecp5",
    keep: Collection[str] = (),
    runner: Runner | None = None,
) -> Design:
    """Return the cheapest design whose estimated loss is within the budget on every condition."""
    space = Space.of(design, conditions, keep=keep)
    judge = Judge(space, conditions, target, runner or Runner())
    if (setting := Descent(judge, max_loss_db).cheapest(max_loss_db)) is None:
        best = judge.losses([space.highest])[0]
        raise InputError(f"no formats are within {max_loss_db:g} dB; the best loss was {best:.4f} dB.")
    return space.apply(setting)

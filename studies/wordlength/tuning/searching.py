"""The cheapest formats within a loss budget, confirmed on fresh draws and set against one width for all."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Runner
from derotate.common.progress import Tell, reporting
from derotate.design.devices import find_family
from derotate.design.node_names import ByNode
from derotate.design.schema import Design
from derotate.fixedpoint.stages import node_table
from derotate.studies.against_golden import with_accepted_loss
from derotate.studies.corners import CornerResult
from derotate.studies.wordlength.cost import Cost, estimate_cost
from derotate.studies.wordlength.loss.bench import Bench
from derotate.studies.wordlength.loss.conditions import Condition, loss_shares
from derotate.studies.wordlength.loss.meter import Loss, worst_of
from derotate.studies.wordlength.tuning.descent import Descent
from derotate.studies.wordlength.tuning.judge import Judge
from derotate.studies.wordlength.tuning.space import Setting, Space
from derotate.studies.wordlength.tuning.uniform import cheapest_uniform

MAX_BUDGETS = 16
MAX_BUDGET_DB = 3.0
MAX_HEADROOM_BITS = 8
# The whole interval must lie within the budget, so the search aims below it.
_FIRST_AIM = 0.85
_RESOLUTION = 0.12
_FINEST_RESOLUTION_DB = 0.002
_ATTEMPTS = 4
_WIDENINGS = (1, 2, 4)
# What a search works out for each knob; the losses for each condition too.
_USUAL_COSTS, _USUAL_LOSSES = 3, 8


@dataclass(frozen=True)
class Candidate:
    design: Design
    loss: Loss | None
    """On draws that the search has not seen. None if the target is not reached."""
    cost: Cost
    losses: Sequence[Loss | None] = ()
    """At each of the bench's corners. `loss` is the worst."""

    @property
    def high_db(self) -> float:
        """The most that it may lose: without bound, if it misses the target or its checksums."""
        return self.loss.high if self.loss and self.loss.confirmed else math.inf

    @property
    def formats(self) -> dict[str, str]:
        return ByNode((name, node.format.dtype) for name, node in node_table(self.design).items())


@dataclass(frozen=True)
class Result:
    max_loss_db: float
    tuned: Candidate
    """If the budget is not met, the most exact formats that were tried."""
    uniform: Candidate | None
    """The cheapest design with one width and one rounding mode for all nodes, and its own CORDIC settings."""
    uniform_width: int | None
    given: Candidate | None = None
    """The design that the search started from."""
    conditions: Sequence[CornerResult] = ()
    """The tuned design's loss at each corner that was measured."""

    @property
    def met(self) -> bool:
        """Whether the loss's whole interval lies within the budget, and a capture's checksums confirm it."""
        return self.tuned.high_db <= self.max_loss_db

    @property
    def saving(self) -> float | None:
        """The part of the uniform design's cost that is saved."""
        return 1 - self.tuned.cost.total / self.uniform.cost.total if self.uniform else None


def search(
    bench: Bench,
    budgets_db: Sequence[float],
    *,
    target: str = "ecp5",
    keep: Collection[str] = (),
    headroom_bits: int = 0,
) -> list[Result]:
    """Return the cheapest design on `bench` within each of `budgets_db`, priced for the FPGA family `target`.

    `keep` names nodes and `cordic.*` keys to leave alone, `rounding` every rounding mode, and `drafts`
    every optional node. Overflow modes are never changed. Each node gets `headroom_bits` more integer bits
    than its range needs.
    """
    find_family(target)
    if not 1 <= len(budgets_db) <= MAX_BUDGETS:
        raise InputError(f"--max-loss-db has {len(budgets_db)} budgets, and takes from 1 to {MAX_BUDGETS}.")
    if wrong := [budget for budget in budgets_db if not 0 < budget <= MAX_BUDGET_DB]:
        raise InputError(
            f"--max-loss-db {wrong[0]:g}: must be above 0 and at most {MAX_BUDGET_DB:g}, as 0.1 is."
        )
    if not 0 <= headroom_bits <= MAX_HEADROOM_BITS:
        raise InputError(f"--headroom-bits {headroom_bits}: must be from 0 to {MAX_HEADROOM_BITS}.")
    Space.check_kept(bench.design, keep)
    descent = descent_on(bench, max(budgets_db), target, keep, headroom_bits)
    with search_progress("Searching", descent.judge, bench.tell, len(budgets_db)):
        results = [_within(bench, descent, budget) for budget in budgets_db]
    measured = [one for result in results for one in (result.tuned, result.uniform) if one]
    if not headroom_bits:
        measured += [result.given for result in results if result.given]
    results = [_cheapest_serving(result, measured, bench) for result in results]
    return [replace(r, tuned=replace(r.tuned, design=with_accepted_loss(r.tuned.design))) for r in results]


def descent_on(
    bench: Bench, largest_budget_db: float, target: str, keep: Collection[str], headroom_bits: int = 0
) -> Descent:
    conditions = bench.conditions
    bench.tell("Setting integer bits from the ranges")
    with reporting("Setting integer bits", bench.tell):
        space = Space.of(bench.design, list(dict.fromkeys([*conditions, bench.own])), headroom_bits, keep)
    # Conditions that are not confirmed need no margin for an interval.
    weights = [_FIRST_AIM if one in m.unconfirmed else 1.0 for m in bench.meters for one in m.conditions]
    judge = Judge(space, conditions, target, bench.runner, weights)
    return Descent(judge, largest_budget_db, bench.tell)


@contextmanager
def search_progress(label: str, judge: Judge, tell: Tell, budgets: int = 1) -> Iterator[None]:
    """Report how far a search is. It cannot know its steps beforehand, so it goes by what others took."""
    each = _USUAL_COSTS + _USUAL_LOSSES * len(judge.conditions)
    expected, done = max(len(judge.space.lowest), 1) * each * (1 + (budgets - 1) / 2), count(1)

    def tick() -> None:
        share = next(done) / expected
        # Beyond four fifths it slows down, and so never ends before the search does.
        advance(share if share < 0.8 else 1 - 0.04 / (share - 0.6))

    with reporting(label, tell) as advance:
        judge.tick = tick
        yield


def estimate_loss_db(design: Design, conditions: Sequence[Condition]) -> float:
    """Return the estimated loss of `design` against golden in dB, on the worst of `conditions`."""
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
    """Return the cheapest design whose estimated loss is within `max_loss_db` on all `conditions`.

    Nothing is confirmed on fresh symbols. `target` and `keep` are as for `search`; `runner` shares the work.
    """
    judge = Judge(Space.of(design, conditions, keep=keep), conditions, target, runner or Runner())
    if (setting := Descent(judge, max_loss_db).cheapest(max_loss_db)) is None:
        best = judge.losses([judge.space.highest])[0]
        raise InputError(f"no formats are within {max_loss_db:g} dB; the best loss was {best:.4f} dB.")
    return with_accepted_loss(judge.space.apply(setting))


def _cheapest_serving(result: Result, measured: Sequence[Candidate], bench: Bench) -> Result:
    """Where noise made a search tighten, a design that was measured for another reason may serve for less."""
    for one in sorted(measured, key=lambda one: one.cost.total):
        unconfirmed = [] if one is result.tuned else [c for m in bench.meters for c in m.conditions[1:]]
        losses = (estimate_loss_db(one.design, [condition]) for condition in unconfirmed)
        if one.high_db <= result.max_loss_db and all(loss <= result.max_loss_db for loss in losses):
            return replace(result, tuned=one)
    return result


def _within(bench: Bench, descent: Descent, budget_db: float) -> Result:
    judge, attempt = descent.judge, 0

    def measure(design: Design, fresh: bool = False) -> Candidate:
        nonlocal attempt
        if fresh:
            attempt += 1
            bench.tell(f"Budget {budget_db:g} dB: confirming on fresh symbols")
        resolution_db = max(_RESOLUTION * budget_db, _FINEST_RESOLUTION_DB)
        losses = [meter.loss(design, resolution_db, 0.0, attempt) for meter in bench.meters]
        return Candidate(design, worst_of(losses), estimate_cost(design, judge.target), losses)

    tuned = first_confirmed(
        descent, budget_db, lambda setting: measure(judge.space.apply(setting), fresh=True)
    )
    bench.tell(f"Budget {budget_db:g} dB: finding the best uniform wordlength")
    uniform, width = _best_uniform(replace(judge, weights=1.0), budget_db, measure)
    return Result(budget_db, tuned, uniform, width, measure(bench.design))


def first_confirmed(descent: Descent, budget_db: float, confirm: Callable[[Setting], Candidate]) -> Candidate:
    """Aim lower and lower, then widen, until a setting is confirmed. The most exact is the last resort."""
    judge, space = descent.judge, descent.judge.space
    aim_db, failed = _FIRST_AIM * budget_db, None
    for _ in range(_ATTEMPTS):
        if (setting := descent.cheapest(aim_db, near=failed)) is None:
            break
        if (high_db := (found := confirm(setting)).high_db) <= budget_db:
            return found
        reason = f"the loss may be {high_db:.3f} dB" if high_db < math.inf else "there are too many errors"
        descent.tell(f"Budget {budget_db:g} dB: {reason}; tightening")
        aim_db, failed = min(aim_db, max(judge.losses([setting])[0], aim_db / 2)), setting
        aim_db *= min(max(0.95 * budget_db / high_db, 0.4), 0.9)
    # Raising every knob towards its usual value helps even where the estimate blames the wrong ones.
    previous = failed
    for steps in _WIDENINGS if failed else ():
        wider = {knob: max(n, min(n + steps, space.usual[knob])) for knob, n in (failed or {}).items()}
        if wider != previous:
            descent.tell(f"Budget {budget_db:g} dB: widening every node. More --symbols may save cost")
            if (found := confirm(previous := wider)).high_db <= budget_db:
                return found
    return confirm(space.highest)


def _best_uniform(
    judge: Judge, budget_db: float, measure: Callable[[Design], Candidate]
) -> tuple[Candidate, int] | tuple[None, None]:
    """The comparison has the benefit of the doubt: only its loss must be within the budget, no interval."""
    aim_db = budget_db
    for _ in range(_ATTEMPTS):
        if not (cheapest := cheapest_uniform(judge, aim_db)):
            break
        width, setting = cheapest
        loss = (found := measure(judge.space.apply(setting))).loss
        if (loss_db := loss.value if loss and loss.confirmed else math.inf) <= budget_db:
            return found, width
        aim_db = 0.98 * judge.losses([setting])[0] * max(budget_db / loss_db, 0.5)
    return None, None

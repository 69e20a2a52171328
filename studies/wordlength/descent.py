"""The cheapest setting within a loss.

Small losses add. So each knob is profiled alone, the steps are sorted by the cost that they save for each dB
that they lose, and that path is followed as far as the measured loss of all steps together allows. Knobs do
interact, guard bits most of all, so the same is then done again with the steps next to the result.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from derotate.studies.wordlength.judge import Change, Judge
from derotate.studies.wordlength.space import ROUNDING, Setting

_ROUNDS = 2
_LAST_TRIES = 12
_MOST_SURPRISES = 12


class Option(NamedTuple):
    loss_db: float
    cost: float


Curves = dict[str, dict[int, Option]]
"""For each knob, its values' losses and costs, apart from a constant."""


@dataclass
class Descent:
    judge: Judge
    largest_budget_db: float
    tell: Callable[[str], None] = lambda message: None

    def cheapest(self, aim_db: float) -> Setting | None:
        """Return the cheapest setting found whose estimated loss is within `aim_db`."""
        if not self._fits(self._top, aim_db):
            return None
        best = self._follow(self._profiles, self._top, aim_db) or self._top
        for number in range(1, _ROUNDS + 1):
            self.tell(f"Trading bits within {aim_db:.3g} dB, round {number} of at most {_ROUNDS}")
            curves = self._neighbours(best, (-1, 1))
            moved = self._follow(curves, best, aim_db)
            options = [self._fill(start, curves, aim_db) for start in (moved, best) if start]
            if (better := min(options, key=lambda setting: self.judge.costs([setting]))) == best:
                return best
            best = better
        return self._fill(best, self._neighbours(best, (-1,)), aim_db)

    @cached_property
    def _knobs(self) -> list[str]:
        """Every width, and the other knobs unless they save nothing, as those of a unit that is absent."""
        space, costs = self.judge.space, self.judge.costs
        whole, *lowered = costs([space.highest, *(space.highest | {k: n} for k, n in space.lowest.items())])
        pairs = zip(space.lowest, lowered, strict=True)
        return [knob for knob, cost in pairs if knob in space.nodes or cost < whole]

    @cached_property
    def _top(self) -> Setting:
        space = self.judge.space
        return space.usual | {knob: space.highest[knob] for knob in self._knobs}

    @cached_property
    def _profiles(self) -> Curves:
        """Lower each knob alone until it takes the whole budget."""
        self.tell("Measuring what each node loses alone")
        space, judge, top = self.judge.space, self.judge, self._top
        measured: dict[str, dict[int, Change]] = {knob: {} for knob in self._knobs if ROUNDING not in knob}
        pending = {knob: max(space.usual[knob] - 2, space.lowest[knob]) for knob in measured}
        while pending:
            changes = judge.changes([top | {knob: value} for knob, value in pending.items()], top)
            for (knob, value), change in zip(pending.items(), changes, strict=True):
                measured[knob][value] = change
            following = {knob: self._next_value(knob, measured[knob]) for knob in pending}
            pending = {knob: value for knob, value in following.items() if value is not None}
        curves = {}
        for knob, points in measured.items():
            values = range(min(points), top[knob] + 1)
            costs = judge.costs([space.usual | {knob: value} for value in values])
            losses = _smoothed([points.get(value) for value in values])
            curves[knob] = dict(zip(values, map(Option, losses, costs), strict=True))
        return curves

    def _next_value(self, knob: str, points: dict[int, Change]) -> int | None:
        lowest, highest, budget = min(points), max(points), self.largest_budget_db
        if points[lowest].value < budget / 2 and lowest > self.judge.space.lowest[knob]:
            stride = 2 if points[lowest].value < budget / 30 else 1
            return max(lowest - stride, self.judge.space.lowest[knob])
        if points[highest].value > budget / 10 and highest + 1 < self._top[knob]:
            return highest + 1
        gaps = (value + 1 for value, point in points.items() if point.value > budget / 10)
        return next((value for value in gaps if value < highest and value not in points), None)

    def _neighbours(self, base: Setting, offsets: tuple[int, ...]) -> Curves:
        """Measure the steps next to `base`, one knob at a time."""
        space, judge = self.judge.space, self.judge
        steps = [
            (knob, value)
            for knob in self._knobs
            for value in (base[knob] + offset for offset in offsets)
            if space.lowest[knob] <= value <= space.highest[knob]
        ]
        settings = [base | {knob: value} for knob, value in steps]
        curves = {knob: {base[knob]: Option(0.0, judge.costs([base])[0])} for knob in self._knobs}
        measured = zip(steps, judge.changes(settings, base), judge.costs(settings), strict=True)
        for (knob, value), change, cost in measured:
            loss, profile = change.value, self._profiles.get(knob, {})
            loss = max(loss, change.error / 2) if value < base[knob] else min(loss + change.error / 2, 0)
            if {value, base[knob]} <= profile.keys() and knob != "cordic.guard_bits":
                # Every rounding after this knob is drawn anew, so a small change is better known from before.
                expected = profile[value].loss_db - profile[base[knob]].loss_db
                if abs(change.value - expected) < 3 * change.error:
                    loss = _blend(Change(expected, abs(expected)), change)
                    loss = loss if loss * expected > expected**2 / 4 else expected / 4
            curves[knob][value] = Option(loss, cost)
        return curves

    @staticmethod
    def _path(curves: Curves, base: Setting) -> list[Setting]:
        """Return settings from the most exact to the cheapest, the steps of best value first."""
        path = [base | {knob: max(curve) for knob, curve in curves.items()}]
        while steps := _steps_down(curves, path[-1]):
            path.append(path[-1] | dict(steps[:1]))
        return path

    def _follow(self, curves: Curves, base: Setting, aim_db: float) -> Setting | None:
        """Go down the path as far as the aim allows.

        A table or a CORDIC can be lucky at one size and not at the next. If the step that ends the path loses
        far more than its curve says, the curve is put right and the path is laid again.
        """
        curves = {knob: dict(curve) for knob, curve in curves.items()}
        for _ in range(_MOST_SURPRISES):
            path = self._path(curves, base)
            beyond = bisect_left(path, True, key=lambda setting: not self._fits(setting, aim_db))
            if beyond in (0, len(path)):
                break
            [(knob, value)] = path[beyond].items() - path[beyond - 1].items()
            before, after = self.judge.losses(path[beyond - 1 : beyond + 1])
            start, end = curves[knob][path[beyond - 1][knob]], curves[knob][value]
            if after - before < 2 * (end.loss_db - start.loss_db) + aim_db / 4:
                break
            curves[knob][value] = Option(start.loss_db + after - before, end.cost)
        return path[beyond - 1] if beyond else None

    def _fill(self, setting: Setting, curves: Curves, aim_db: float) -> Setting:
        """Spend what is left on the steps that still fit."""
        tries = 0
        for knob, value in _steps_down(curves, setting):
            spare = aim_db - self.judge.losses([setting])[0]
            expected = curves[knob][value].loss_db - curves[knob][setting[knob]].loss_db
            if value < setting[knob] and expected < spare + aim_db / 20 and tries < _LAST_TRIES:
                tries += 1
                setting = trial if self._fits(trial := setting | {knob: value}, aim_db) else setting
        return setting

    def _fits(self, setting: Setting, aim_db: float) -> bool:
        return self.judge.losses([setting])[0] <= aim_db


def _steps_down(curves: Curves, setting: Setting) -> list[tuple[str, int]]:
    """Return the steps that save anything, by the loss for each unit saved."""
    prices = {
        (knob, value): (option.loss_db - now.loss_db) / (now.cost - option.cost)
        for knob, curve in curves.items()
        for now in [curve[setting[knob]]]
        for value, option in sorted(curve.items(), reverse=True)
        if value < setting[knob] and option.cost < now.cost
    }
    return sorted(prices, key=prices.__getitem__)


def _smoothed(points: list[Change | None]) -> list[float]:
    """Return the losses of successive values. Where a measurement is weak, a bit quarters the loss."""
    assert points[0] is not None
    losses = [max(points[0].value, points[0].error, 1e-9)]
    for point in points[1:]:
        expected = losses[-1] / 4
        loss = expected if point is None else _blend(Change(expected, expected), point)
        losses.append(max(loss, expected / 8))
    return losses


def _blend(a: Change, b: Change) -> float:
    variance = a.error**2 + b.error**2
    return (a.value * b.error**2 + b.value * a.error**2) / variance if variance else b.value

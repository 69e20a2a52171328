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

from derotate.studies.wordlength.tuning.judge import Change, Judge
from derotate.studies.wordlength.tuning.space import CORDIC_BOUNDS, ROUNDING, Setting

_ROUNDS = 2
_LAST_TRIES = 12
_MOST_SURPRISES = 12
# A width is idle if it loses less than this part of the aim.
_IDLE_LOSS = 1 / 300
_GUARD = "cordic.guard_bits"
# Truncation has four times the mean square error of rounding.
_TRUNCATION_EXCESS = 3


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

    def cheapest(self, aim_db: float, near: Setting | None = None) -> Setting | None:
        """Return the cheapest setting found within `aim_db`. A result for an aim `near` it saves work."""
        if not self._fits(self._top, aim_db):
            return None
        if near and (moved := self._traded(near, aim_db)):
            return moved
        best = self._trimmed(self._follow(self._curves, self._top, aim_db) or self._top, aim_db)
        for number in range(1, _ROUNDS + 1):
            self.tell(f"Trading bits within {aim_db:.3g} dB, round {number} of at most {_ROUNDS}")
            if (better := self._traded(best, aim_db) or best) == best:
                return best
            best = better
        return self._fill(best, self._neighbours(best, (-1,)), aim_db)

    def _traded(self, base: Setting, aim_db: float) -> Setting | None:
        """Return the cheapest setting within the aim that is at most one step from `base` in each knob."""
        curves = self._neighbours(base, (-1, 1))
        starts = (self._follow(curves, base, aim_db), base if self._fits(base, aim_db) else None)
        options = [self._fill(start, curves, aim_db) for start in starts if start]
        return min(options, key=lambda setting: self.judge.costs([setting]), default=None)

    def _trimmed(self, setting: Setting, aim_db: float) -> Setting:
        """Drop the bits that do next to nothing, which single steps miss where one step saves nothing."""
        space, judge = self.judge.space, self.judge
        for node in (name for name in space.nodes if name in self._profiles):
            idle = [width for width, loss in self._profiles[node].items() if loss < _IDLE_LOSS * aim_db]
            if (width := min(idle, default=setting[node])) < setting[node]:
                trial = setting | {node: width} | dict.fromkeys(setting.keys() & {node + ROUNDING}, 0)
                if judge.costs([trial]) <= judge.costs([setting]) and self._fits(trial, aim_db):
                    setting = trial
            while setting[node] > space.lowest[node]:
                if space.apply(trial := setting | {node: setting[node] - 1}) != space.apply(setting):
                    break
                setting = trial
        return setting

    @cached_property
    def _curves(self) -> Curves:
        """The profiles, with costs on a straight line. `_neighbours` finds the jumps."""
        usual = self.judge.space.usual
        # A node that keeps every bit needs no rounding adder, which would hide what its width costs.
        beside = usual | {knob: 0 for knob in usual if ROUNDING in knob}
        curves = {}
        for knob, losses in self._profiles.items():
            far = min(losses) if min(losses) < usual[knob] else max(losses)
            slope = self.judge.cost_changes([(knob, far)], beside)[0] / (far - usual[knob] or 1)
            curves[knob] = {value: Option(loss, slope * value) for value, loss in losses.items()}
        return curves

    @cached_property
    def _knobs(self) -> list[str]:
        """Every knob but the CORDIC settings that save nothing, as those of a unit that is absent."""
        space = self.judge.space
        steps = [(knob, value) for knob, value in space.lowest.items() if knob in CORDIC_BOUNDS]
        changes = dict(zip(dict(steps), self.judge.cost_changes(steps, space.highest), strict=True))
        return [knob for knob in space.lowest if changes.get(knob, -1) < 0]

    @cached_property
    def _top(self) -> Setting:
        """Guard bits stay as usual if they can, so that a width's profile has the CORDIC's own rounding."""
        space = self.judge.space
        highest = space.usual | {knob: space.highest[knob] for knob in self._knobs}
        usual = highest | {knob: space.usual[knob] for knob in highest.keys() & {_GUARD}}
        [change] = self.judge.changes([usual], highest)
        return usual if change.value < self.largest_budget_db / 100 else highest

    @cached_property
    def _profiles(self) -> dict[str, dict[int, float]]:
        """Lower each knob alone until it takes the whole budget."""
        self.tell("Measuring what each node loses alone")
        space, judge, top = self.judge.space, self.judge, self._top
        lowered = (knob for knob in self._knobs if knob != _GUARD or top[knob] > space.usual[knob])
        measured: dict[str, dict[int, Change]] = {knob: {} for knob in lowered if ROUNDING not in knob}
        pending = {knob: max(space.usual[knob] - 2, space.lowest[knob]) for knob in measured}
        while pending:
            changes = judge.changes([top | {knob: value} for knob, value in pending.items()], top)
            for (knob, value), change in zip(pending.items(), changes, strict=True):
                measured[knob][value] = change
            following = {knob: self._next_value(knob, measured[knob]) for knob in pending}
            pending = {knob: value for knob, value in following.items() if value is not None}
        profiles = {}
        for knob, points in measured.items():
            values = range(min(points), top[knob] + 1)
            profiles[knob] = dict(
                zip(values, _smoothed([points.get(value) for value in values]), strict=True)
            )
        return profiles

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
        """Measure the steps next to `base`, one knob at a time, but for those down that save nothing."""
        space, judge = self.judge.space, self.judge
        steps = [
            (knob, value)
            for knob in self._knobs
            for value in (base[knob] + offset for offset in offsets)
            if space.lowest[knob] <= value <= space.highest[knob]
        ]
        costs = dict(zip(steps, judge.cost_changes(steps, base), strict=True))
        steps = [(knob, value) for knob, value in steps if value > base[knob] or costs[knob, value] < 0]
        changes = judge.changes([base | {knob: value} for knob, value in steps], base)
        curves = {knob: {base[knob]: Option(0.0, 0.0)} for knob in self._knobs}
        for (knob, value), change in zip(steps, changes, strict=True):
            loss = change.value
            loss = max(loss, change.error / 2) if value < base[knob] else min(loss + change.error / 2, 0)
            # Every rounding after this knob is drawn anew, so a small change is better known from before.
            prior = self._expected(base, knob, value)
            if prior and abs(change.value - prior.value) < 3 * change.error:
                loss = _blend(prior, change)
                loss = loss if loss * prior.value > prior.value**2 / 4 else prior.value / 4
            curves[knob][value] = Option(loss, costs[knob, value])
        return curves

    def _expected(self, base: Setting, knob: str, value: int) -> Change | None:
        """Return what the profiles say that a step loses."""
        node = knob.removesuffix(ROUNDING)
        profile = self._profiles.get(node, {}) if knob != _GUARD else {}
        if knob != node and base[node] in profile:
            expected = _TRUNCATION_EXCESS * profile[base[node]] * (base[knob] - value)
            return Change(expected, abs(expected))
        if knob == node and {value, base[knob]} <= profile.keys():
            scale = 1 if base.get(knob + ROUNDING, 1) else 1 + _TRUNCATION_EXCESS
            expected = scale * (profile[value] - profile[base[knob]])
            return Change(expected, abs(expected) / 2)
        return None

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
        return self.judge.fits(setting, aim_db)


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

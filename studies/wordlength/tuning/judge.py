"""Measures the losses and costs of many settings at once, and each only once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.common.jobs.runner import Runner
from derotate.design.schema import Design
from derotate.rtl.pipeline.settling import EVERY_REGISTER_HZ
from derotate.studies.wordlength.cost import estimate_costs
from derotate.studies.wordlength.loss.conditions import Condition, loss_shares, standard_error
from derotate.studies.wordlength.tuning.space import ROUNDING, Setting, Space


class Change(NamedTuple):
    """A difference in loss, in dB, and its standard error."""

    value: float
    error: float


@dataclass
class Judge:
    space: Space
    conditions: Sequence[Condition]
    target: str
    runner: Runner
    weights: Sequence[float] | float = 1.0
    """What the loss on each condition counts for."""
    tick: Callable[[], None] = lambda: None
    """Is called for each loss and each cost that is worked out."""
    _shares: dict[Any, FloatArray] = field(default_factory=dict)
    _hardest: int = 0
    _costs: dict[Any, float] = field(default_factory=dict)
    _even_costs: dict[Any, float] = field(default_factory=dict)
    _steps: dict[Any, float] = field(default_factory=dict)

    def losses(self, settings: Sequence[Setting]) -> list[float]:
        """Return each setting's estimated loss in dB, on the condition where it is worst."""
        totals = ([*map(np.sum, own)] for own in self._measure(settings))
        return [float(np.max(np.multiply(self.weights, each))) for each in totals]

    def fits(self, setting: Setting, aim_db: float) -> bool:
        """Whether a setting's loss is within the aim. The condition that failed last is tried first."""
        weights = np.broadcast_to(self.weights, len(self.conditions))
        order = sorted(range(len(weights)), key=lambda place: place != self._hardest)
        for first in range(0, len(order), self.runner.jobs):
            places = order[first : first + self.runner.jobs]
            for place, shares in zip(places, self._measure([setting], places)[0], strict=True):
                if not weights[place] * np.sum(shares) <= aim_db:
                    self._hardest = place
                    return False
        return True

    def cost_changes(self, steps: Sequence[tuple[str, int]], base: Setting) -> list[float]:
        """Return what each knob's new value adds to the cost of `base`.

        A cost means building the circuit. So a step is priced once, and taken to be the same beside any
        values of the other nodes. It is priced with every register and every DSP block: otherwise a bit can
        move the timetable, and its own cost would be lost in what else that changes.
        """

        def name(knob: str, before: int, after: int) -> Any:
            partner = knob.removesuffix(ROUNDING) if ROUNDING in knob else knob + ROUNDING
            return knob, before, after, base.get(partner)

        new = [(knob, value) for knob, value in steps if name(knob, base[knob], value) not in self._steps]
        settings = [base, *(base | {knob: value} for knob, value in new)]
        whole, *costs = self._priced(
            settings, self._even_costs, {"pipeline_hz": EVERY_REGISTER_HZ, "most_dsps": None}
        )
        for (knob, value), cost in zip(new, costs, strict=True):
            self._steps[name(knob, base[knob], value)] = cost - whole
            self._steps[name(knob, value, base[knob])] = whole - cost
        return [self._steps[name(knob, base[knob], value)] for knob, value in steps]

    def changes(self, settings: Sequence[Setting], base: Setting) -> list[Change]:
        """Return each setting's loss over that of `base`, as a mean over the conditions."""
        before, *others = self._measure([base, *settings])
        changes = []
        for after in others:
            differences = [new - old for new, old in zip(after, before, strict=True)]
            error = float(np.linalg.norm([standard_error(shares) for shares in differences]))
            changes.append(Change(sum(map(np.sum, differences)) / len(before), error / len(before)))
        return changes

    def costs(self, settings: Sequence[Setting]) -> list[float]:
        """Return the cost of each setting."""
        return self._priced(settings, self._costs, {})

    def _priced(
        self, settings: Sequence[Setting], known: dict[Any, float], keys: dict[str, Any]
    ) -> list[float]:
        new, hardware = self._unknown(settings, known), self.space.design.hardware.model_copy(update=keys)
        designs = [design.model_copy(update={"hardware": hardware}) for design in new.values()]
        costs = estimate_costs(designs, self.target, self.runner, lambda _: self.tick())
        known.update(zip(new, (cost.total for cost in costs), strict=True))
        return [known[frozenset(setting.items())] for setting in settings]

    def _measure(
        self, settings: Sequence[Setting], places: Sequence[int] | None = None
    ) -> list[list[FloatArray]]:
        """Return each setting's shares on the conditions at `places`, by default on all."""
        places = range(len(self.conditions)) if places is None else places
        keys = [frozenset(setting.items()) for setting in settings]
        new = [(key, n) for key in dict.fromkeys(keys) for n in places if (key, n) not in self._shares]
        designs = {key: self.space.apply(dict(key)) for key in dict(new)}
        results = self.runner.map(
            loss_shares, [(self.conditions[n], designs[key]) for key, n in new], lambda _: self.tick()
        )
        self._shares.update(zip(new, map(np.array, results), strict=True))
        return [[self._shares[key, n] for n in places] for key in keys]

    def _unknown(self, settings: Sequence[Setting], known: dict[Any, Any]) -> dict[Any, Design]:
        return {
            key: self.space.apply(one) for one in settings if (key := frozenset(one.items())) not in known
        }

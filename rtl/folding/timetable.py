"""When symbols may be launched, and so which places in a pipeline are never busy together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, Self, cast

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.design.schema import Design

# The clocks by which a symbol may come early or late, and not have to wait for the next period.
_JITTER = 2


class Slot(NamedTuple):
    """The clocks after each launch for which something is busy."""

    start: int
    clocks: int


@dataclass(frozen=True)
class Timetable:
    """A launch follows the one before by a whole number of periods, each up to `leeway` clocks longer.

    Once the pipeline is empty, it may come at any time.
    """

    period: int
    leeway: int = 0

    @classmethod
    def of(cls, design: Design, least: int = 0) -> Self | None:
        """Return None unless the design's clock leaves time for two bursts in each symbol.

        The period is at least `least`, if the clock allows.
        """
        pace, size, fewest = design.pace, design.link.fft_size, fewest_clocks(design)
        if pace is None or fewest < 2 * size:
            return None
        # Not where that would cost a whole burst.
        jitter = _JITTER * (fewest % size >= 2 * _JITTER)
        period = max(fewest - jitter, min(least, pace.symbol_clocks))
        prefixes = design.link.grid.prefixes
        most = pace.symbol_clocks * (size + int(prefixes.max())) // (size + int(prefixes.min()))
        return cls(period, most + jitter - period)

    def clash(self, some: Iterable[Slot], others: Iterable[Slot]) -> bool:
        """Return whether two sets of slots can ever be busy on the same clock.

        >>> [Timetable(100, 2).clash([Slot(0, 10)], [Slot(start, 10)]) for start in (9, 10, 90, 91, 111, 112)]
        [True, False, False, True, True, False]
        """
        others = list(others)
        pairs = ((one, other) if one < other else (other, one) for one in some for other in others)
        return any(
            self._overlap(early.clocks, late.start - early.start, late.clocks) for early, late in pairs
        )

    def clashes(self, sets: Sequence[Sequence[Slot]]) -> BoolArray:
        """Return `clash` for every pair of these sets, none of which is empty."""
        if not sets:
            return np.zeros((0, 0), dtype=bool)
        slots, firsts = _table(chain(*sets)), np.cumsum([0, *map(len, sets[:-1])])
        return np.logical_or.reduceat(
            np.logical_or.reduceat(self._meet(slots, slots), firsts), firsts, axis=1
        )

    def first_free(self, starts: range, clocks: int, busy: Iterable[Slot]) -> int | None:
        """Return the first of `starts` at which a slot of so many `clocks` never clashes with `busy`."""
        trials = np.stack([np.arange(starts.start, starts.stop), np.full(len(starts), clocks)])
        free = np.flatnonzero(~self._meet(trials, _table(busy)).any(axis=1))
        return starts[free[0]] if len(free) else None

    def _meet(self, some: IntArray, others: IntArray) -> BoolArray:
        """Return whether each of `some` slots, as starts and clocks, can meet each of the `others`."""
        apart, own = others[0] - some[0, :, None], some[1, :, None]
        early, late = np.where(apart >= 0, own, others[1]), np.where(apart >= 0, others[1], own)
        return cast(BoolArray, self._overlap(early, np.abs(apart), late))

    def _overlap(self, early_clocks: Any, apart: Any, late_clocks: Any) -> Any:
        """Only the last symbol to reach the early slot before the late one ends need be looked at."""
        periods = (apart + late_clocks - 1) // self.period
        return periods * (self.period + self.leeway) + early_clocks > apart


def _table(slots: Iterable[Slot]) -> IntArray:
    return np.array(list(slots), dtype=np.int64).reshape(-1, 2).T


def fewest_clocks(design: Design) -> int:
    """Return the clocks in which the shortest symbol arrives.

    With no standard to fix it, a radio core's has half of the link's prefix, as with 802.11n's short guard.
    """
    link, pace = design.link, design.pace
    may_be_shorter = design.hardware.core == "radio" and not link.standard
    samples = link.fft_size + (link.cyclic_prefix // 2 if may_be_shorter else link.cyclic_prefix)
    return samples * pace.symbol_clocks // (link.fft_size + link.cyclic_prefix) if pace else samples

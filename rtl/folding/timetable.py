"""When symbols may be launched, and so which places in a pipeline are never busy together."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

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
        return any(self._meet(*sorted((one, other))) for one in some for other in others)

    def _meet(self, early: Slot, late: Slot) -> bool:
        # Only the last symbol to reach `early` before `late` ends need be looked at.
        apart = late.start - early.start
        periods = (apart + late.clocks - 1) // self.period
        return periods * (self.period + self.leeway) + early.clocks > apart


def fewest_clocks(design: Design) -> int:
    """Return the clocks in which the shortest symbol arrives.

    With no standard to fix it, a radio core's has half of the link's prefix, as with 802.11n's short guard.
    """
    link, pace = design.link, design.pace
    may_be_shorter = design.hardware.core == "radio" and not link.standard
    samples = link.fft_size + (link.cyclic_prefix // 2 if may_be_shorter else link.cyclic_prefix)
    return samples * pace.symbol_clocks // (link.fft_size + link.cyclic_prefix) if pace else samples

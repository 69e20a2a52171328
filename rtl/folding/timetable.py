"""When symbols may be launched, and so which places in a pipeline are never busy together."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from derotate.design.schema import Design

# Room for a source whose symbols come two clocks early or late.
_LEEWAY = 4


class Slot(NamedTuple):
    """The clocks after each launch for which something is busy."""

    start: int
    clocks: int


@dataclass(frozen=True)
class Timetable:
    """A launch follows the one before by a whole number of periods, and up to `leeway` clocks more.

    Once the pipeline is empty, it may come at any time.
    """

    period: int
    leeway: int = 0

    @classmethod
    def of(cls, design: Design, least: int = 0) -> Self | None:
        """Return None unless the design's clock leaves time for two bursts in each symbol.

        The period is at least `least`, if the clock allows.
        """
        pace, size = design.pace, design.link.fft_size
        if pace is None or pace.symbol_clocks < 2 * size:
            return None
        leeway = min(pace.symbol_clocks % size, max(pace.symbol_clocks - least, 0), _LEEWAY)
        return cls(pace.symbol_clocks - leeway // 2, leeway)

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

"""The whole gap of a receiver: to the same link with no phase noise and a known channel."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.studies.error_rates import (
    Curve,
    Estimate,
    Point,
    Stop,
    error_rates,
    find_target,
    gap_db,
    required_ebn0_db,
)
from derotate.studies.error_rates.comparison import likely_ebn0_db
from derotate.studies.error_rates.information import needed_information
from derotate.studies.error_rates.points import Score
from derotate.studies.wordlength import Bench

NEVER = Estimate(math.inf, math.inf, math.inf)
"""The gap of a receiver that is still short of the operating point `FURTHEST_DB` above the reference."""
FURTHEST_DB = 15.0

# The draws grow by these factors until the interval is narrow enough.
_GROWTH = (1, 4, 16, 64)
_RESOLUTION = 0.025  # Of the budget.
_SHARE_OF_SLACK = 0.15
_FIRST_PURPOSE = 1 << 16  # Beyond those of a bench's own draws.


class Gauge:
    """Measures gaps at the operating point of `bench`, as finely as `budget_db` needs.

    With `by_information`, that point is where the soft bits carry what the link's code needs.
    """

    def __init__(self, bench: Bench, budget_db: float, by_information: bool = False) -> None:
        self.bench, self.budget_db = bench, budget_db
        self.rate: Score = "missing" if by_information else "ber"
        self.target = 1 - needed_information(bench.design.link) if by_information else bench.target_ber
        self._ideal = Curve(bench.design, "ideal")
        self._references: dict[tuple[int, int], list[Point]] = {}

    @property
    def measure(self) -> str:
        point = (
            f"a BER of {self.target:g}"
            if self.rate == "ber"
            else f"{1 - self.target:.3f} bit in each soft bit"
        )
        return (
            "extra Eb/N0 over the same link with no phase noise and a known channel, which reaches "
            f"{point} near {self.reference_db:.1f} dB"
        )

    @cached_property
    def reference_db(self) -> float:
        """The Eb/N0 at which the reference reaches the operating point."""
        points = self._points(self._ideal, self.bench.symbols, 0, likely_ebn0_db(self.bench.design.link))
        if (crossing := required_ebn0_db(points, self.target, self.rate)) is None:
            raise InputError(
                "even with no phase noise, this link's operating point was not found. "
                "Raise --symbols or --target-ber."
            )
        return round(crossing.value, 2)

    def gap(self, design: Design, model: str = "golden", draw: int = 0) -> Estimate:
        """Return the gap in dB. Each number `draw` stands for other symbols.

        Only a narrow interval ends the count, or one that is wholly beyond the budget. Stopping as soon as it
        lay within the budget would let luck pass a design.
        """
        curve, gap, start_db = Curve(design, model=model), NEVER, self.reference_db + self.budget_db
        for symbols in (self.bench.symbols * factor for factor in _GROWTH):
            points = self._points(curve, symbols, draw, start_db, self.reference_db + FURTHEST_DB)
            if (symbols, draw) not in self._references:
                self._references[symbols, draw] = self._points(self._ideal, symbols, draw, self.reference_db)
            gap = gap_db(points, self._references[symbols, draw], self.target, self.rate) or NEVER
            enough_db = max(_RESOLUTION * self.budget_db, _SHARE_OF_SLACK * (self.budget_db - gap.value))
            if gap.low > self.budget_db or gap.high - gap.value <= enough_db:
                break
            start_db = round(self.reference_db + gap.value, 2)
        return gap

    def holds_at_high_snr(self, design: Design) -> bool:
        """Whether the bit-true receiver is still beyond the operating point `FURTHEST_DB` higher."""
        _, [point] = self.curves([Curve(design, model="fixed")], [FURTHEST_DB])
        return self.rate_of(point) <= self.target

    def rate_of(self, point: Point) -> float:
        return point.ber if self.rate == "ber" else point.missing.rate

    def curves(self, curves: Sequence[Curve], offsets_db: Sequence[float]) -> list[list[Point]]:
        """Return the reference's points and those of `curves`, at these distances from `reference_db`."""
        levels, stop = [self.reference_db + offset for offset in offsets_db], Stop(self.bench.symbols)
        return error_rates([self._ideal, *curves], levels, stop, seed=self._seed(0), runner=self.bench.runner)

    def _points(
        self, curve: Curve, symbols: int, draw: int, start_db: float, highest_db: float = 80.0
    ) -> list[Point]:
        [points] = find_target(
            [curve],
            self.target,
            symbols,
            rate=self.rate,
            start_db=start_db,
            highest_db=highest_db,
            seed=self._seed(draw),
            runner=self.bench.runner,
        )
        return points

    def _seed(self, draw: int) -> int:
        return int(np.random.SeedSequence([self.bench.seed, _FIRST_PURPOSE + draw]).generate_state(1)[0])

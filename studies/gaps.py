"""A receiver's gap: the extra SNR over the ideal link, with no phase noise and a known channel."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Runner
from derotate.design.loading import changed
from derotate.design.schema import Design
from derotate.studies.corners import Corner, OutOfReach, gives_soft_bits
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
from derotate.studies.error_rates.comparison import default_target_ber, likely_ebn0_db
from derotate.studies.error_rates.information import needed_information
from derotate.studies.error_rates.points import Score
from derotate.studies.wording import noise_level

NEVER = Estimate(math.inf, math.inf, math.inf)
"""The gap of a receiver that is still short of the operating point `FURTHEST_DB` above the ideal link."""
FURTHEST_DB = 15.0

_BUDGETS_DB = (0.02, FURTHEST_DB - 5)
_FIRST_PURPOSE = 1 << 16  # Beyond those of a wordlength study's own draws.


def check_budget(max_gap_db: float) -> None:
    if not _BUDGETS_DB[0] <= max_gap_db <= _BUDGETS_DB[1]:
        raise InputError(
            f"--max-loss-db {max_gap_db:g}: must be from {_BUDGETS_DB[0]} to {_BUDGETS_DB[1]:g}."
        )


def by_information(design: Design, target_ber: float | None) -> bool:
    """Whether the operating point is where the soft bits carry what the link's code needs, and not a BER."""
    return target_ber is None and bool(design.link.standard or gives_soft_bits(design))


def with_noise_raised(design: Design, by_db: float, table: str = "oscillator") -> Design:
    """Return `design` with the whole spectrum of one of its oscillators `by_db` higher."""
    return changed(design, {f"{table}.offset_db": round(getattr(design, table).offset_db + by_db, 6)})


class GapMeter:
    """Measures gaps on the link of one `corner`, at a BER of `target_ber` or else by the soft bits.

    A measurement takes `symbols` OFDM symbols times its `growth`. Each number `draw` stands for other ones.
    """

    def __init__(
        self,
        corner: Corner,
        target_ber: float | None,
        information: bool,
        symbols: int,
        seed: int,
        runner: Runner,
    ) -> None:
        self.corner, self._symbols, self._seed, self._runner = corner, symbols, seed, runner
        self.rate: Score = "missing" if information else "ber"
        self.target = target_ber or default_target_ber(corner.design)
        if information:
            self.target = 1 - needed_information(corner.design.link)
        self.ideal = Curve(corner.design, "ideal")
        self._references: dict[tuple[int, int], list[Point]] = {}

    @property
    def operating_point(self) -> str:
        """In words."""
        point = (
            f"a BER of {self.target:g}"
            if self.rate == "ber"
            else f"{1 - self.target:.3f} bit in each soft bit"
        )
        level = noise_level(self.corner.design.link, self.reference_db)
        return f"{point}, which the ideal link reaches at {level}"

    @cached_property
    def reference_db(self) -> float:
        """About the Eb/N0 at which the ideal link reaches the operating point."""
        points = self._around_target(self.ideal, 1, 0, likely_ebn0_db(self.corner.design.link))
        return round(self._crossing_db(points), 2)

    def ideal_db(self, growth: int, draw: int = 0) -> float:
        """Return the Eb/N0 at which the ideal link reaches the operating point on these very draws."""
        return self._crossing_db(self._reference(growth, draw))

    def gap(self, curve: Curve, growth: int, draw: int = 0, near_db: float = 0.0) -> Estimate:
        """Return the gap in dB, which is expected to be `near_db`."""
        start_db, highest_db = round(self.reference_db + near_db, 2), self.reference_db + FURTHEST_DB
        points = self._around_target(curve, growth, draw, start_db, highest_db)
        return gap_db(points, self._reference(growth, draw), self.target, self.rate) or NEVER

    def points(self, curves: Sequence[Curve], ebn0_db: Sequence[float], growth: int = 1) -> list[list[Point]]:
        """Return each curve's points on the first draw."""
        stop, curves = Stop(self._symbols * growth), [self._scored(curve) for curve in curves]
        return error_rates(curves, ebn0_db, stop, seed=self._seed_of(0), runner=self._runner)

    def rate_of(self, point: Point) -> float:
        """Return what is `target` at the operating point."""
        return point.ber if self.rate == "ber" else point.missing.rate

    def _reference(self, growth: int, draw: int) -> list[Point]:
        if (growth, draw) not in self._references:
            self._references[growth, draw] = self._around_target(self.ideal, growth, draw, self.reference_db)
        return self._references[growth, draw]

    def _crossing_db(self, points: Sequence[Point]) -> float:
        if (crossing := required_ebn0_db(points, self.target, self.rate)) is None:
            raise OutOfReach.at(
                self.corner,
                "even with no phase noise, this link's operating point was not found. "
                "Raise --symbols or --target-ber.",
            )
        return crossing.value

    def _around_target(
        self, curve: Curve, growth: int, draw: int, start_db: float, highest_db: float = 80.0
    ) -> list[Point]:
        [points] = find_target(
            [self._scored(curve)],
            self.target,
            self._symbols * growth,
            rate=self.rate,
            start_db=start_db,
            highest_db=highest_db,
            seed=self._seed_of(draw),
            runner=self._runner,
        )
        return points

    def _scored(self, curve: Curve) -> Curve:
        return replace(curve, decodes=self.rate == "ber")

    def _seed_of(self, draw: int) -> int:
        return int(np.random.SeedSequence([self._seed, _FIRST_PURPOSE + draw]).generate_state(1)[0])

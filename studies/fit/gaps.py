"""A candidate's gap at each corner, as finely as the budget needs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from derotate.common.progress import reporting
from derotate.design.schema import OSCILLATOR_TABLES, Design
from derotate.studies.corners import Corner, CornerResult, OutOfReach, checked_besides
from derotate.studies.error_rates import Curve, Estimate
from derotate.studies.gaps import FURTHEST_DB, NEVER, GapMeter, with_noise_raised
from derotate.studies.wordlength import Bench

# The draws grow by these factors until the interval is narrow enough.
_GROWTH = (1, 4, 16, 64)
_RESOLUTION = 0.025  # Of the budget.
_SHARE_OF_SLACK = 0.15


def quieter(design: Design, by_db: float) -> Design:
    """Return `design` with less phase noise at both ends, and a receiver that is designed for that."""
    for table in OSCILLATOR_TABLES:
        design = with_noise_raised(design, -by_db, table) if getattr(design, table) else design
    if (beta_t := design.assumed.beta_t) is not None:
        assumed = design.assumed.model_copy(update={"beta_t": beta_t * 10 ** (-by_db / 10)})
        design = design.model_copy(update={"assumed": assumed})
    return design


def worst_gap(gaps: Sequence[Estimate]) -> Estimate:
    """Return the largest gap, with an interval that holds whichever is truly the largest."""
    return Estimate(*(max(getattr(gap, end) for gap in gaps) for end in ("value", "low", "high")))


class Gauge:
    """Measures gaps at the corners of `bench`, as finely as `budget_db` needs.

    With `by_information`, the operating point is where the soft bits carry what the link's code needs.
    """

    def __init__(self, bench: Bench, budget_db: float, by_information: bool = False) -> None:
        self.bench, self.budget_db, self._by_information = bench, budget_db, by_information
        self.meters = [self._meter(corner) for corner in bench.corners]

    @property
    def measure(self) -> str:
        """The gap, in words."""
        first = self.meters[0]
        text = "extra SNR over the ideal link, which has no phase noise and a known channel"
        if len(self.meters) > 1:
            return f"{text}, at the worst of {len(self.meters)} conditions"
        return f"{text}. It is read at {first.operating_point}"

    def gap(self, design: Design, model: str = "golden", draw: int = 0, quieter_db: float = 0) -> Estimate:
        """Return the worst of `gaps`."""
        return worst_gap(self.gaps(design, model, draw, quieter_db))

    def gaps(self, design: Design, model: str, draw: int, quieter_db: float = 0) -> list[Estimate]:
        """Return the gap in dB at each corner. Each number `draw` stands for other symbols."""
        curves = [curve_at(meter, design, model, quieter_db) for meter in self.meters]
        return [self._gap(*pair, draw, _GROWTH) for pair in zip(self.meters, curves, strict=True)]

    def holds_at_high_snr(self, design: Design) -> bool:
        """Whether the bit-true receiver is still beyond the operating point `FURTHEST_DB` higher."""
        for meter in self.meters:
            [[point]] = meter.points([curve_at(meter, design, "fixed")], [meter.reference_db + FURTHEST_DB])
            if meter.rate_of(point) > meter.target:
                return False
        return True

    def conditions(self, design: Design, gaps: Sequence[Estimate]) -> list[CornerResult]:
        """Return a tuned design's confirmed `gaps`, and its gaps at the corners that were not searched."""
        found = [
            self._result(str(meter.corner), meter, design, gap, held=True)
            for meter, gap in zip(self.meters, gaps, strict=True)
        ]
        for name, corner in checked_besides(self.bench.design, self.bench.corners).items():
            self.bench.tell(f"Measuring the gap at {name}")
            meter = self._meter(corner)
            try:
                gap = self._gap(meter, curve_at(meter, design, "fixed"), 0, _GROWTH[:2])
                found.append(self._result(name, meter, design, gap, held=False))
            except OutOfReach:
                found.append(CornerResult(name, corner, None, held=False, reachable=False))
        return found

    def _result(self, name: str, meter: GapMeter, design: Design, gap: Estimate, held: bool) -> CornerResult:
        level_db = meter.reference_db + min(gap.value, FURTHEST_DB)
        [[point]] = meter.points([curve_at(meter, design, "fixed")], [level_db])
        figure, corner = None if gap == NEVER else gap, Corner.of(design, meter.corner.keys)
        return CornerResult(name, corner, figure, held, overflow=point.overflows / point.symbols)

    def _meter(self, corner: Corner) -> GapMeter:
        bench = self.bench
        return GapMeter(
            corner, bench.given_ber, self._by_information, bench.symbols, bench.seed, bench.runner
        )

    def _gap(self, meter: GapMeter, curve: Curve, draw: int, growths: Sequence[int]) -> Estimate:
        """Only a narrow interval ends the count, or one that is wholly beyond the budget.

        Stopping as soon as it lay within the budget would let luck pass a design.
        """
        gap, near_db = NEVER, self.budget_db
        with reporting("Measuring the gap", self.bench.tell) as progress:
            for growth, spent in zip(growths, accumulate(growths), strict=True):
                gap = meter.gap(curve, growth, draw, near_db)
                enough_db = max(_RESOLUTION * self.budget_db, _SHARE_OF_SLACK * (self.budget_db - gap.value))
                if gap.low > self.budget_db or gap.high - gap.value <= enough_db:
                    break
                # An interval narrows with the root of the draws, which tells how many it will take.
                wanted = growth * ((gap.high - gap.value) / enough_db) ** 2
                progress(spent / sum(g for g in growths if g <= growth or g < growths[1] * wanted))
                near_db = gap.value
        return gap


def curve_at(meter: GapMeter, design: Design, model: str = "golden", quieter_db: float = 0) -> Curve:
    """Return a candidate's core on the link of a meter's corner."""
    corner = Corner.of(design, meter.corner.keys)
    if quieter_db:
        corner = replace(
            corner, design=quieter(corner.design, quieter_db), core=quieter(corner.core, quieter_db)
        )
    return corner.curve(model)

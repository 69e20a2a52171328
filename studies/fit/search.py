"""Receivers and their formats, searched together.

Pricing a receiver takes a moment, measuring it in floating point seconds, and tuning its formats minutes. So
every receiver is priced, and the next step always goes to the one that may yet turn out cheapest. What a
receiver leaves of the budget goes to its formats, so a better one can win by being narrower.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import count

from derotate.common.progress import reporting
from derotate.design.devices import Device
from derotate.design.schema import Design
from derotate.fixedpoint.stages import possible_nodes
from derotate.rtl.tools.synthesis import RESOURCES
from derotate.studies.against_golden import with_accepted_loss
from derotate.studies.fit.findings import Candidate
from derotate.studies.fit.gaps import Gauge, worst_gap
from derotate.studies.fit.receivers import KEPT_KEYS, describe
from derotate.studies.gaps import NEVER
from derotate.studies.wordlength.cost import Cost, estimate_cost, estimate_costs
from derotate.studies.wordlength.loss.bench import Bench
from derotate.studies.wordlength.loss.meter import Loss
from derotate.studies.wordlength.tuning import searching
from derotate.studies.wordlength.tuning.space import CORDIC_BOUNDS, KEPT_GROUPS, Setting

LEAST_SLACK_DB = 0.005
"""Formats that must lose less than this cannot be told from exact ones."""
MOST_FURTHER_CANDIDATES = 2
"""Once a receiver is confirmed, this many more may be tuned to beat it."""

# Four times the slack takes a bit off every node, and a bit is about a tenth of the cost.
_SLACK_EXPONENT = 0.07
_COST_MARGIN = 0.97  # A candidate is tuned even if it is likely to cost this little more.
_LEAST_SHARES = {"luts": 0.4, "ffs": 0.4, "dsps": 0.6, "brams": 0.3}  # That tuning can leave.
_ESTIMATE_ERROR = 0.15


class Search:
    """`bench_for` gives the bench on which a receiver's formats are tuned, for the FPGA family `target`."""

    def __init__(
        self,
        designs: Sequence[Design],
        gauge: Gauge,
        bench_for: Callable[[Design], Bench],
        target: str,
        keep: Collection[str] = (),
    ) -> None:
        self.gauge, self.budget_db, self.tell = gauge, gauge.budget_db, gauge.bench.tell
        self._bench_for, self._target = bench_for, target
        self._keep = [name for name in keep if name not in KEPT_KEYS]
        self._fresh_draws = count(1)
        self.tell(f"Estimating the area of each receiver, {len(designs)} in all")
        with reporting("Estimating the areas", self.tell) as progress:
            costs = estimate_costs(designs, target, gauge.bench.runner, progress)
        found = (
            Candidate(describe(design), design, cost) for design, cost in zip(designs, costs, strict=True)
        )
        self.candidates = sorted(found, key=lambda one: one.untuned.total)

    def cheapest_first(self, device: Device | None) -> Iterator[Candidate]:
        """Yield the candidates that are confirmed within the budget, and may fit `device` if one is given."""
        given: list[Candidate] = []
        tuned_since = 0
        while True:
            hopeful = [
                one
                for one in self.candidates
                if not (one in given or one.fault or (device and excess(one, device)))
            ]
            ready = [one for one in hopeful if one.loss]
            if ready and tuned_since >= MOST_FURTHER_CANDIDATES:
                hopeful = ready
            hopeful = [one for one in hopeful if not any(_outdone(one, other) for other in ready)]
            if (best := min(hopeful, key=self._hoped_cost, default=None)) is None:
                return
            if best.loss:
                given.append(best)
                yield best
            elif best.floating:
                self.tune(best)
                tuned_since += bool(ready)
            else:
                self.measure(best)

    def measure(self, candidate: Candidate) -> None:
        """Find the gap in floating point, unless it is known."""
        if candidate.floating:
            return
        gap = candidate.floating = self.gauge.gap(candidate.design)
        if gap == NEVER:
            candidate.fault = "does not reach the operating point"
        elif gap.value > self.budget_db:
            candidate.fault = "over the budget"
        elif self._slack_db(candidate) < LEAST_SLACK_DB:
            candidate.fault = "leaves nothing for the formats"
        found = [f"{gap} dB in floating point"] * (gap != NEVER) + [candidate.fault or "within the budget"]
        self.tell(f"{candidate.name}: {', '.join(found)}")

    def tune(self, candidate: Candidate) -> None:
        """Spend the rest of the budget on the formats, and confirm the gap on fresh draws."""
        design, slack_db = candidate.design, self._slack_db(candidate)
        self.tell(f"{candidate.name}: tuning the formats within the {slack_db:g} dB that are left")
        known = {*possible_nodes(design), *CORDIC_BOUNDS, *KEPT_GROUPS}
        keep = [name for name in self._keep if name in known]
        descent = searching.descent_on(self._bench_for(design), slack_db, self._target, keep)
        descent.tell = lambda message: self.tell(f"  Formats: {message[0].lower()}{message[1:]}")

        def confirm(setting: Setting) -> searching.Candidate:
            self.tell(f"{candidate.name}: confirming on fresh symbols")
            tuned = descent.judge.space.apply(setting)
            candidate.gaps = self.gauge.gaps(tuned, "fixed", next(self._fresh_draws))
            gap = candidate.loss = worst_gap(candidate.gaps)
            self.tell(f"{candidate.name}: {gap} dB bit-true, of {self.budget_db:g}")
            # So that the formats are within their slack exactly when the gap is within the budget.
            spent_db = self.budget_db - slack_db
            own = Loss(gap.value - spent_db, gap.low - spent_db, gap.high - spent_db)
            return searching.Candidate(tuned, own, estimate_cost(tuned, self._target))

        with searching.search_progress(f"{candidate.name}: tuning", descent.judge, self.tell):
            found = searching.first_confirmed(descent, slack_db, confirm)
        candidate.design, candidate.tuned = with_accepted_loss(found.design), found.cost
        if found.high_db > slack_db:
            candidate.fault = "no formats were confirmed within the budget"
        elif not self.gauge.holds_at_high_snr(candidate.design):
            candidate.fault = "fails at a higher SNR"
        outcome = (
            candidate.fault or f"confirmed, at about {found.cost.luts:,} LUTs and {found.cost.dsps} DSPs"
        )
        self.tell(f"{candidate.name}: {outcome}")

    def _slack_db(self, candidate: Candidate) -> float:
        """Return what is left for the formats: until the receiver is measured, the whole budget."""
        spent_db = candidate.floating.high if candidate.floating else 0.0
        return round(min(self.budget_db - spent_db, searching.MAX_BUDGET_DB), 3)

    def _hoped_cost(self, candidate: Candidate) -> float:
        """Return the tuned cost, or else a guess that goes by how far tuning has taken the others."""
        if candidate.tuned:
            return candidate.tuned.total

        def scaled(one: Candidate) -> float:
            return float(one.untuned.total / self._slack_db(one) ** _SLACK_EXPONENT)

        # One that had to be widened says nothing of the others.
        tuned = [one for one in self.candidates if one.tuned]
        shares = [min(one.cost.total, one.untuned.total) / scaled(one) for one in tuned]
        return _COST_MARGIN * min(shares, default=1.0) * scaled(candidate)


def excess(candidate: Candidate, device: Device) -> str | None:
    """Return what the part certainly lacks for a candidate. Synthesis judges the close cases."""
    shares = dict.fromkeys(RESOURCES, 1 - _ESTIMATE_ERROR) if candidate.tuned else _LEAST_SHARES
    lacking = [
        label
        for resource, label in RESOURCES.items()
        if shares[resource] * getattr(candidate.cost, resource) > getattr(device, resource)
    ]
    return f"too many {' and '.join(lacking)}" if lacking else None


def holds(device: Device, cost: Cost) -> bool:
    """Whether a part has room for an estimated area, and for the error in the estimate of its logic."""
    spare = dict.fromkeys(("luts", "ffs"), 1 + _ESTIMATE_ERROR)
    return all(spare.get(name, 1) * getattr(cost, name) <= getattr(device, name) for name in RESOURCES)


def _outdone(one: Candidate, other: Candidate) -> bool:
    """Whether tuning `one` is pointless, since `other` starts smaller and has more to spend."""
    if one.tuned or not (one.floating and other.floating):
        return False
    return other.untuned.total <= one.untuned.total and other.floating.high <= one.floating.high

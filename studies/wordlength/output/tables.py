"""A study's findings as tables of text, for the terminal and the HTML page, and as JSON."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from derotate.design.schema import Design
from derotate.fixedpoint.stages import node_table, possible_nodes
from derotate.studies.error_rates import Estimate
from derotate.studies.wordlength.cost import Cost
from derotate.studies.wordlength.cost.resources import WEIGHTS
from derotate.studies.wordlength.ranges import RangeReport
from derotate.studies.wordlength.sweeps import Sweep
from derotate.studies.wordlength.tuning.searching import Candidate, Result
from derotate.studies.wordlength.tuning.space import cordic_settings


class Table(NamedTuple):
    headings: Sequence[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Findings:
    """Any of the three kinds of study, on one bench."""

    design: Design
    measure: str
    """`Bench.measure`."""
    results: Sequence[Result] = ()
    ranges: RangeReport | None = None
    sweeps: Sequence[Sweep] = field(default_factory=tuple)

    @property
    def range_title(self) -> str:
        """Which design the range report is of."""
        if not self.ranges or self.ranges.design == self.design:
            return "Ranges"
        if self.results and self.ranges.design == (first := self.results[0]).tuned.design:
            which = f"design tuned for {first.max_loss_db:g} dB" if first.met else "most exact design tried"
            return f"Ranges of the {which}"
        return "Ranges of another design than the one given"

    @property
    def range_verdict(self) -> str:
        """A tuned design loses what it was allowed to, so nothing in it is to blame."""
        assert self.ranges
        if self.results and self.results[0].met:
            return (
                f"The estimated loss is {self.ranges.loss_db:.3f} dB, on symbols that include the search's."
            )
        return self.ranges.verdict

    def as_json(self) -> dict[str, Any]:
        """The first budget's result is at the top, and every budget's under `front`."""
        front = [_result_json(result) for result in self.results]
        found = {"measure": self.measure, **(front[0] | {"front": front} if front else {})}
        if report := self.ranges:
            found["ranges"] = {
                "loss_db": report.loss_db,
                "error_db": report.error_db,
                "blame": report.blame and report.blame.name,
                "nodes": [asdict(row) for row in report.rows],
            }
        if self.sweeps:
            found["sweeps"] = [
                {"key": one.key, "value": value, **_loss_json(loss)}
                for one in self.sweeps
                for value, loss in zip(one.values, one.losses, strict=True)
            ]
        return found


def loss_text(loss: Estimate | None) -> str:
    return f"{loss.value:.3f} ± {loss.high - loss.value:.3f}" if loss else "target not reached"


def verdict(result: Result) -> str:
    """Return the result in a sentence or two."""
    budget, loss = f"The budget of {result.max_loss_db:g} dB", result.tuned.loss
    if loss is None:
        return f"{budget} is not met: even the most exact formats tried do not reach the target."
    if not result.met:
        advice = "Raise the budget, or --symbols for a narrower interval"
        if loss.low > result.max_loss_db:
            advice = "Raise the budget, or leave out any --keep"
        return f"{budget} is not met: the best loss was {loss_text(loss)} dB. {advice}."
    cost = result.tuned.cost
    sentences = [f"{budget} is met, with a loss of {loss_text(loss)} dB and a cost of {cost.total:,}."]
    if result.given and result.given.design == result.tuned.design:
        sentences.append("That is the design as given: nothing cheaper was confirmed. Try more --symbols.")
    elif result.given:
        sentences.append(f"That is {_against(cost, result.given.cost)} the design as given.")
    if not (uniform := result.uniform):
        return " ".join([*sentences, "No uniform wordlength meets it."])
    missed = ", whose own loss may exceed the budget" * (not replace(result, tuned=uniform).met)
    best = f"the best uniform wordlength, {result.uniform_width} bits{missed}"
    sentences.append(f"It is {_against(cost, uniform.cost)} {best}.")
    saved, in_ram = uniform.cost.total - cost.total, WEIGHTS["brams"] * (uniform.cost.brams - cost.brams)
    if 0 < saved < 3 * in_ram:
        sentences.append(f"Block RAM, as for wide table addresses, is {min(in_ram / saved, 1):.0%} of that.")
    return " ".join(sentences)


def _against(cost: Cost, other: Cost) -> str:
    change = cost.total / other.total - 1
    return f"{abs(change):.0%} {'above' if change > 0 else 'below'}"


def basis_note(result: Result) -> str:
    cost = result.tuned.cost
    if cost.basis == "netlist":
        return f"Costs are estimated for {cost.target} from the generated core's netlist."
    return (
        f"This design has no RTL. Its costs for {cost.target} count only the bit-true model's arithmetic, "
        "and have not been checked against synthesis."
    )


def cost_table(results: Sequence[Result]) -> Table:
    named = [("as given", "-", results[0].given)]
    for result in results:
        budget = f"{result.max_loss_db:g}"
        named.append(("tuned" if result.met else "most exact tried", budget, result.tuned))
        named.append((f"uniform, {result.uniform_width} bits", budget, result.uniform))
    rows = []
    for name, budget, one in named:
        if one:
            counts = (one.cost.luts, one.cost.ffs, one.cost.dsps, one.cost.brams, one.cost.total)
            rows.append([name, budget, loss_text(one.loss), *(f"{n:,}" for n in counts)])
    return Table(
        ["design", "budget, dB", "loss, dB", "LUTs", "flip-flops", "DSPs", "block RAMs", "cost"], rows
    )


def format_table(design: Design, results: Sequence[Result]) -> Table:
    """An optional node has a row if any design names it. The others show its parent's format there."""
    designs = [design, *(result.tuned.design for result in results)]
    names = [name for name in possible_nodes(design) if any(name in node_table(one) for one in designs)]
    columns = [_choices(one, names) for one in designs]
    headings = ["node", "before", *(f"{result.max_loss_db:g} dB" for result in results)]
    return Table(headings, [[name, *(column[name] for column in columns)] for name in columns[0]])


def range_table(report: RangeReport) -> Table:
    def shown(value: float | None, style: str) -> str:
        return "-" if value is None else format(value, style)

    headings = ["node", "format", "lowest", "highest", "overflows", "unused bits", "SQNR, dB"]
    rows = [
        [
            *(row.name, row.format, shown(row.lowest, ".3g"), shown(row.highest, ".3g")),
            *(shown(row.overflows, ","), shown(row.unused_bits, "d"), shown(row.sqnr_db, ".1f")),
            *(f"{row.error_db:.1f}", f"{row.loss_db:z.3f}"),
        ]
        for row in report.rows
    ]
    return Table([*headings, "error, dB", "loss, dB"], rows)


def sweep_table(sweep: Sweep) -> Table:
    pairs = zip(sweep.values, sweep.losses, strict=True)
    rows = [[value if isinstance(value, str) else f"{value:g}", loss_text(loss)] for value, loss in pairs]
    return Table([sweep.label, "loss, dB"], rows)


def _choices(design: Design, names: Sequence[str]) -> dict[str, str]:
    formats = {
        name: node.format.dtype
        + " truncate" * (node.format.rounding == "truncate" and node.kind in ("data", "angle"))
        for name, node in possible_nodes(design).items()
        if name in names
    }
    return formats | {key: str(value) for key, value in cordic_settings(design).items()}


def _loss_json(loss: Estimate | None, prefix: str = "") -> dict[str, float | None]:
    figures = (loss.value, loss.low, loss.high) if loss else (None,) * 3
    return {
        prefix + key: x for key, x in zip(("loss_db", "loss_low_db", "loss_high_db"), figures, strict=True)
    }


def _candidate_json(candidate: Candidate | None, prefix: str) -> dict[str, Any]:
    fields: dict[str, Any] = dict.fromkeys(("cost", "resources", "formats", "rounding", "cordic"))
    if candidate:
        fields = {
            "cost": candidate.cost.total,
            "resources": asdict(candidate.cost),
            "formats": candidate.formats,
            "rounding": {name: node.format.rounding for name, node in node_table(candidate.design).items()},
            "cordic": candidate.design.cordic.model_dump(),
        }
    return _loss_json(candidate.loss if candidate else None, prefix) | {
        prefix + k: v for k, v in fields.items()
    }


def _result_json(result: Result) -> dict[str, Any]:
    return {
        "max_loss_db": result.max_loss_db,
        "met": result.met,
        **_candidate_json(result.tuned, ""),
        **_candidate_json(result.uniform, "uniform_"),
        **_candidate_json(result.given, "given_"),
        "uniform_width": result.uniform_width,
        "saving": result.saving,
    }

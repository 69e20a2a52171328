"""A study's findings as tables of text, for the terminal and the HTML page, and as JSON."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from derotate.design.node_names import with_both_names
from derotate.design.schema import Design
from derotate.fixedpoint.stages import node_table, possible_nodes
from derotate.rtl.tools.resources import WEIGHTS
from derotate.studies.error_rates import Estimate
from derotate.studies.wording import TextTable, corner_table, corner_warnings, corners_json
from derotate.studies.wordlength.cost import Cost
from derotate.studies.wordlength.ranges import RangeReport
from derotate.studies.wordlength.sweeps import Sweep
from derotate.studies.wordlength.tuning.searching import Candidate, Result
from derotate.studies.wordlength.tuning.space import cordic_settings


@dataclass(frozen=True)
class Findings:
    """What was found for a `design` on one bench, whose `Bench.measure` is `measure`.

    `results` come from `search`, `ranges` from `range_report`, and each of `sweeps` from `sweep`.
    """

    design: Design
    measure: str
    results: Sequence[Result] = ()
    ranges: RangeReport | None = None
    sweeps: Sequence[Sweep] = field(default_factory=tuple)
    operating_point: str = ""
    """The bench's, in words."""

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
        """The range report in a sentence. A tuned design loses what it may, so nothing is to blame."""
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


def sections(found: Findings) -> Iterator[tuple[str, TextTable, str]]:
    """Yield each table for the terminal, between its title and a note. Either may be empty."""
    yield from (("", sweep_table(sweep), "") for sweep in found.sweeps)
    if found.ranges:
        yield found.range_title if found.results else "", range_table(found.ranges), found.range_verdict
    if found.results:
        yield "", format_table(found.design, found.results), ""
        yield "", cost_table(found.results), basis_note(found.results[0])
    yield from (("", condition_table(result), "") for result in found.results if result.conditions)


def condition_table(result: Result) -> TextTable:
    return corner_table(result.conditions, result.max_loss_db, "loss")


def warnings(result: Result) -> list[str]:
    return list(corner_warnings(result.conditions, result.max_loss_db, "loss"))


def loss_text(loss: Estimate | None) -> str:
    return f"{loss.value:.3f} ± {loss.high - loss.value:.3f}" if loss else "target not reached"


def verdict(result: Result) -> str:
    """Return the result in a sentence or two."""
    budget, loss = f"The budget of {result.max_loss_db:g} dB", result.tuned.loss
    if loss is None:
        return f"{budget} is not met: even the most exact formats tried do not reach the target."
    if not loss.confirmed:
        return f"{budget} is not met, since good frames are lost: {loss.lost_frames}. Leave out any --keep."
    if not result.met:
        advice = "Raise the budget, or --symbols for a narrower interval"
        if loss.low > result.max_loss_db:
            advice = "Raise the budget, or leave out any --keep"
        return f"{budget} is not met: the best loss was {loss_text(loss)} dB. {advice}."
    cost = result.tuned.cost
    sentences = [f"{budget} is met, with a loss of {loss_text(loss)} dB and a cost of {cost.total:,}."]
    if loss.lost_frames:
        sentences.append(f"Frames that golden decodes only just, and it does not: {loss.lost_frames}.")
    elif loss.lost_frames == 0:
        sentences.append("It decodes every frame that golden decodes.")
    if result.given and result.given.cost == cost:
        sentences.append("That is the design as given: nothing cheaper was confirmed. Try more --symbols.")
    elif result.given:
        sentences.append(f"That is {_against(cost, result.given.cost)} the design as given.")
    if not (uniform := result.uniform):
        return " ".join([*sentences, "No uniform wordlength meets it."])
    missed = ", whose own loss may exceed the budget" * (uniform.high_db > result.max_loss_db)
    best = f"the best uniform wordlength, {result.uniform_width} bits{missed}"
    sentences.append(f"It is {_against(cost, uniform.cost)} {best}.")
    saved, in_ram = uniform.cost.total - cost.total, WEIGHTS["brams"] * (uniform.cost.brams - cost.brams)
    if 0 < saved < 3 * in_ram:
        sentences.append(f"Block RAM makes up {min(in_ram / saved, 1):.0%} of that saving.")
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


def cost_table(results: Sequence[Result]) -> TextTable:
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
    headings = ["design", "budget, dB", "loss, dB", "LUTs", "flip-flops", "DSPs", "block RAMs", "cost"]
    return TextTable(headings, rows)


def format_table(design: Design, results: Sequence[Result]) -> TextTable:
    """An optional node has a row if any design names it. The others show its parent's format there."""
    designs = [design, *(result.tuned.design for result in results)]
    names = [name for name in possible_nodes(design) if any(name in node_table(one) for one in designs)]
    columns = [_choices(one, names) for one in designs]
    headings = ["node", "before", *(f"{result.max_loss_db:g} dB" for result in results)]
    return TextTable(headings, [[name, *(column[name] for column in columns)] for name in columns[0]])


def range_table(report: RangeReport) -> TextTable:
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
    return TextTable([*headings, "error, dB", "loss, dB"], rows)


def sweep_table(sweep: Sweep) -> TextTable:
    pairs = zip(sweep.values, sweep.losses, strict=True)
    rows = [[value if isinstance(value, str) else f"{value:g}", loss_text(loss)] for value, loss in pairs]
    return TextTable([sweep.label, "loss, dB"], rows)


def _choices(design: Design, names: Sequence[str]) -> dict[str, str]:
    formats = {
        name: node.format.dtype
        + " truncate" * (node.format.rounding == "truncate" and node.kind in ("data", "angle"))
        for name, node in possible_nodes(design).items()
        if name in names
    }
    return formats | {key: str(value) for key, value in cordic_settings(design).items()}


def _loss_json(loss: Estimate | None) -> dict[str, float | None]:
    figures = (loss.value, loss.low, loss.high) if loss else (None,) * 3
    return dict(zip(("loss_db", "loss_low_db", "loss_high_db"), figures, strict=True))


def _candidate_json(one: Candidate | None, prefix: str) -> dict[str, Any]:
    fields = _loss_json(one.loss if one else None) | {
        "lost_frames": one and one.loss and one.loss.lost_frames,
        "cost": one and one.cost.total,
        "resources": one and asdict(one.cost),
        "formats": one and with_both_names(one.formats),
        "rounding": one
        and with_both_names({name: node.format.rounding for name, node in node_table(one.design).items()}),
        "cordic": one and one.design.cordic.model_dump(),
    }
    return {prefix + key: value for key, value in fields.items()}


def _result_json(result: Result) -> dict[str, Any]:
    return {
        "max_loss_db": result.max_loss_db,
        "met": result.met,
        **_candidate_json(result.tuned, ""),
        **_candidate_json(result.uniform, "uniform_"),
        **_candidate_json(result.given, "given_"),
        "uniform_width": result.uniform_width,
        "saving": result.saving,
        "conditions": corners_json(result.conditions, result.max_loss_db),
    }

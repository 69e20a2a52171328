"""Plots of a study's findings. Each function draws on the axes that it is given."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from derotate.design.schema import Design
from derotate.fixedpoint.stages import node_table, possible_nodes
from derotate.studies.plots import Panel, line_style, save_panels
from derotate.studies.wordlength.output.tables import Findings
from derotate.studies.wordlength.ranges import RangeReport
from derotate.studies.wordlength.sweeps import Sweep
from derotate.studies.wordlength.tuning.searching import Candidate, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# The loss axis is linear up to here and logarithmic beyond.
_LINEAR_DB = 0.1


def plot(findings: Findings, path: str | Path) -> None:
    """Save every plot of the findings in one file at `path`, which ends in .png, .pdf or .svg."""
    save_panels(list(panels(findings).values()), path)


def panels(findings: Findings) -> dict[str, Panel]:
    """Return the plots by their titles."""
    found: dict[str, Panel] = {}
    if results := findings.results:
        found["Cost against loss"] = partial(_front, results)
        found["Bits of each node"] = partial(_bits, findings.design, results[0])
    if findings.ranges:
        found["Loss of each node alone"] = partial(_blame, findings.ranges)
    return found | {sweep.label: partial(_sweep, sweep) for sweep in findings.sweeps}


def _front(results: Sequence[Result], axes: "Axes") -> None:
    ordered = sorted(results, key=lambda result: result.max_loss_db)
    lines: dict[str, Sequence[Candidate | None]] = {
        "uniform": [result.uniform for result in ordered],
        "tuned": [result.tuned for result in ordered],
        "as given": [results[0].given],
    }
    for index, (name, line) in enumerate(lines.items()):
        if shown := [(one.loss.value, one.cost.total, one.loss.high) for one in line if one and one.loss]:
            losses, costs, highs = zip(*shown, strict=True)
            margins = [high - loss for loss, high in zip(losses, highs, strict=True)]
            axes.errorbar(losses, costs, xerr=margins, label=name, **line_style(index))
            axes.legend()
    for result in results:
        axes.axvline(result.max_loss_db, color="0.6", linestyle=":")
    axes.update_datalim([(0, 0)])
    axes.set(xlabel="Loss (dB); budgets are dotted", ylabel="Cost (LUT equivalents)")
    axes.autoscale_view()
    axes.set_ylim(bottom=0)


def _bits(before: Design, result: Result, axes: "Axes") -> None:
    for design, height, colour, label in (
        (before, 0.8, "0.8", "before"),
        (result.tuned.design, 0.45, line_style(1)["color"], f"tuned for {result.max_loss_db:g} dB"),
    ):
        formats = {name: possible_nodes(design)[name].format for name in node_table(result.tuned.design)}
        widths, ends = [f.width for f in formats.values()], [-f.fraction for f in formats.values()]
        axes.barh(list(formats), widths, height, ends, color=colour, label=label)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(xlabel="Bits held, as powers of two", ylim=(len(formats) - 0.4, -0.6))
    axes.invert_xaxis()
    axes.locator_params(axis="x", integer=True)
    axes.tick_params(axis="y", labelsize=7)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _blame(report: RangeReport, axes: "Axes") -> None:
    colours = [line_style(2 if row is report.blame else 1)["color"] for row in report.rows]
    axes.barh([row.name for row in report.rows], [row.loss_db for row in report.rows], color=colours)
    axes.set(xlabel="Estimated loss of this node alone (dB)", ylim=(len(report.rows) - 0.4, -0.6))
    axes.locator_params(axis="x", nbins=5)
    axes.tick_params(axis="y", labelsize=7)


def _sweep(sweep: Sweep, axes: "Axes") -> None:
    named = isinstance(sweep.values[0], str)
    places = range(len(sweep.values)) if named else sweep.values
    points = [
        (x, loss.value, loss.high - loss.value) for x, loss in zip(places, sweep.losses, strict=True) if loss
    ]
    if points:
        xs, ys, margins = zip(*points, strict=True)
        style = line_style(1)
        style["linestyle"] = "none" if named else "-"
        axes.errorbar(xs, ys, margins, capsize=2, **style)
        if max(ys) > 3 * _LINEAR_DB:
            axes.set_yscale("symlog", linthresh=_LINEAR_DB)
            ticks = [tick for tick in (0, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50) if tick < 1.5 * max(ys)]
            axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    if missed := [x for x, loss in zip(places, sweep.losses, strict=True) if not loss]:
        top, colour = axes.get_xaxis_transform(), line_style(2)["color"]
        axes.plot(missed, [0.98] * len(missed), "^", color=colour, transform=top, label="target not reached")
        axes.legend(loc="center right")
    axes.axhline(0, color="0.5", linewidth=0.8)
    axes.set(xlabel=sweep.label, ylabel="Loss (dB)")
    if named or len(places) <= 14:
        axes.set_xticks(places, [value if named else f"{value:g}" for value in sweep.values])
    axes.margins(x=0.25 if named else 0.05)

"""The range report: what each node sees, what it costs in accuracy, and which is to blame."""

import math
from dataclasses import dataclass

import numpy as np

from derotate.common.progress import reporting
from derotate.design.schema import Design
from derotate.fixedpoint.numbers.nodes import Node
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.stages import node_table, possible_nodes
from derotate.link.ofdm import power
from derotate.studies.corners import with_hardware
from derotate.studies.wordlength.loss.bench import Bench
from derotate.studies.wordlength.loss.conditions import Condition, standard_error, yardstick
from derotate.studies.wordlength.loss.signals import Signal, observe
from derotate.studies.wordlength.tuning.space import (
    Space,
    cordic_settings,
    default_nodes,
    is_exact,
    with_formats,
)

NEGLIGIBLE_DB = 0.01
_HEADROOM_BITS = 2


@dataclass(frozen=True)
class Row:
    """A node, or a CORDIC setting. The last two figures hold with every other node far more exact."""

    name: str
    meaning: str
    format: str
    error_db: float
    """The output's error against golden, weighted by |H|²: the median over symbols, against symbol energy."""
    loss_db: float
    """The estimated loss that it causes alone."""
    rounding: str | None = None
    overflow: str | None = None
    lowest: float | None = None
    """Before rounding. A ROM table has no range."""
    highest: float | None = None
    overflows: int | None = None
    values: int | None = None
    unused_bits: int | None = None
    """Top bits that no value needed; negative if bits are missing. Saturating by design misses none."""
    sqnr_db: float | None = None
    """The node's signal over the error of its own rounding and limiting."""


@dataclass(frozen=True)
class RangeReport:
    design: Design
    rows: list[Row]
    loss_db: float
    """Estimated, for the whole design."""
    error_db: float
    blame: Row | None
    """The row with the largest loss, unless that is negligible."""

    @property
    def verdict(self) -> str:
        whole = f"The estimated loss is {self.loss_db:.3f} dB."
        if (row := self.blame) is None:
            return f"{whole} No node alone loses a measurable {NEGLIGIBLE_DB} dB."
        advice = "Raise it" if row.rounding is None else "Give it more fraction bits"
        if (
            row.overflows
            and row.values
            and (node_table(self.design)[row.name].flags or (row.unused_bits or 0) < 0)
        ):
            advice = f"{row.overflows:,} of its {row.values:,} values overflow: check its integer bits first"
        elif row.rounding == "truncate":
            advice += ", or round it"
        return (
            f"{whole} Most to blame is {row.name} ({row.format}), with {row.loss_db:.3f} dB alone. {advice}."
        )


def range_report(bench: Bench, design: Design | None = None) -> RangeReport:
    """Return each node's range and loss in dB, for the bench's design or a `design` with other formats."""
    design, conditions = design or bench.design, bench.judged
    bench.tell("Measuring each node's range and its share of the loss")
    nodes, units = node_table(design), cordic_settings(design)
    space = Space.of(design, conditions, _HEADROOM_BITS)
    # Naming the design's optional nodes keeps a parent's row to the stages that the parent serves.
    exact, usual = (
        with_formats(base, {name: possible_nodes(base)[name].format for name in nodes})
        for base in map(space.apply, (space.highest, space.usual))
    )

    def alone(name: str, base: Design) -> Design:
        if name in units:
            return with_formats(base, {}, {name: units[name]})
        return with_formats(base, {name: nodes[name].format})

    names = [*nodes, *units]
    variants = [alone(name, exact if is_exact(alone(name, exact)) else usual) for name in names]
    tasks = [(condition, variant) for variant in (design, exact, *variants) for condition in conditions]
    with reporting("Measuring each node", bench.tell) as progress:
        measured = iter(bench.runner.map(compare_with_golden, tasks, progress))
    together, floors, *results = ([next(measured) for _ in conditions] for _ in range(len(variants) + 2))
    loss, error_db = max(sum(shares) for shares, _ in together), together[0][1]
    signals, defaults = observe(design, *conditions), default_nodes(design)
    rows, suspects = [], []
    for name, own in zip(names, results, strict=True):
        excess = max((np.subtract(a, b) for (a, _), (b, _) in zip(own, floors, strict=True)), key=np.sum)
        loss_db, own_error_db = float(excess.sum()), own[0][1]
        if name in units:
            rows.append(Row(name, "a setting of every CORDIC unit", str(units[name]), own_error_db, loss_db))
        else:
            rows.append(_row(name, nodes[name], defaults[name], signals.get(name), own_error_db, loss_db))
        if loss_db > max(NEGLIGIBLE_DB, standard_error(excess)):
            suspects.append(rows[-1])
    blame = max(suspects, key=lambda row: row.loss_db, default=None)
    return RangeReport(design, rows, loss, error_db, blame)


def compare_with_golden(task: tuple[Condition, Design]) -> tuple[list[float], float]:
    """Return the shares of the loss, and the output's error. A median ignores the rare other trajectory."""
    condition, design = task
    stick = yardstick(condition)
    reception = FixedReceiver(with_hardware(condition.core, design))(stick.batch)
    rows = len(reception.symbols), -1
    weights = np.broadcast_to(stick.golden.weights, reception.symbols.shape).reshape(rows)
    errors = (power(reception.symbols - stick.golden.symbols).reshape(rows) * weights).sum(axis=1)
    typical = np.median(errors / np.maximum(weights.sum(axis=1), 1e-30))
    return stick.shares_db(reception).tolist(), 10 * math.log10(max(typical, 1e-20))


def _row(name: str, node: Node, default: Node, signal: Signal | None, error_db: float, loss_db: float) -> Row:
    fmt = node.format.for_table() if node.kind == "table" else node.format
    head = name, node.meaning, fmt.dtype, error_db, loss_db, fmt.rounding, fmt.overflow
    if signal is None:
        return Row(*head)
    needed = signal.bits_needed() if node.kind in ("input", "data") else None
    unused = None if needed is None else fmt.integer_bits - fmt.signed - needed
    if not node.flags and unused is not None:
        unused = max(unused, min(fmt.integer_bits - default.format.integer_bits, 0))
    sqnr_db = None
    if signal.energy and signal.error_energy:
        sqnr_db = 10 * math.log10(signal.energy / signal.error_energy)
    return Row(*head, signal.lowest, signal.highest, signal.overflows, signal.values, unused, sqnr_db)

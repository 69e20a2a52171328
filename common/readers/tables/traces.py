"""From a grid's columns to traces, and from a trace to checked numbers."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.common.errors import InputError
from derotate.common.readers.cells import MISSING
from derotate.common.readers.tables.columns import Columns
from derotate.common.readers.tables.grid import (
    PHASE,
    Grid,
    declared_unit,
    foreign_name,
    foreign_title,
    foreign_unit,
)

_OFFSET_RANGE_HZ = (1e-6, 1e12)
_LEVEL_RANGE_DB = (-300, 150)
_REPEAT = re.compile(r"\b(run|sweep|repeat|pass|take|average|avg)(?![a-z])", re.IGNORECASE)
_REPEATS_AGREE_DB = 3


@dataclass(frozen=True)
class Trace:
    """One series of levels, whether phase noise or not."""

    grid: Grid
    name: str
    fault: str = ""
    """Why it is not phase noise, if it is not."""
    offset_hz: tuple[float, ...] = ()
    dbc_hz: tuple[float, ...] = ()
    places: tuple[str, ...] = ()
    offset_name: str = ""
    in_dbc: bool = False
    """The file says so."""


def read_traces(grid: Grid) -> Iterator[Trace]:
    """Yield a trace for each column of levels, and for each device that shares one."""
    titles = grid.lines()
    if spurs := [title for title in {grid.sheet, *titles[-3:]} if foreign_title(title) == "lists spurs"]:
        yield Trace(grid, f"{min(spurs)[:40]} from {grid.places[0]}", "lists spurs")
        return
    columns = Columns(grid)
    for offset, level in columns.pairs:
        name, rows = columns.name(level), list(range(len(grid.rows)))
        if len(columns.pairs) > 1 and grid.shows_gaps:
            rows = [row for row in rows if not MISSING.fullmatch(columns.cell(row, level))]
        in_dbc = "dbc" in (name + columns.cell(rows[0], level)).lower()
        is_phase = bool(re.search(PHASE, name.lower()))
        unit = foreign_unit(columns.name(offset) + columns.declared(r"^[xy].?unit"))
        unit = unit or ("" if in_dbc else declared_unit(grid))
        is_am = not is_phase and "is AM noise" in map(foreign_title, titles)
        fault = foreign_name(name) or (f"is in {unit}" if unit else "is AM noise" if is_am else "")
        name = name[:40] or f"column {level + 1}"
        if fault:
            yield Trace(grid, f"{name} from {grid.places[rows[0]]}", fault)
            continue
        offset_hz, dbc_hz = columns.values(offset, rows), columns.values(level, rows)
        for label, group in _devices(columns, level, offset_hz).items():
            yield Trace(
                grid,
                f"{label[:40]} {name} from {grid.places[group[0]]}".strip(),
                foreign_name(label),
                tuple(offset_hz[row] for row in group),
                tuple(dbc_hz[row] for row in group),
                tuple(grid.places[row] for row in group),
                columns.name(offset),
                in_dbc or is_phase or "dbc" in " ".join(titles).lower(),
            )


def _devices(columns: Columns, level: int, offset_hz: dict[int, float]) -> dict[str, list[int]]:
    """Group rows by a label or a comment, where each group covers the offsets of another once more."""
    repeats = len(set(offset_hz.values())) <= 0.75 * len(offset_hz)
    for labels in columns.labels(level):
        groups = defaultdict(list)
        for row in offset_hz:
            groups[labels[row]].append(row)
        if len(groups) < 2 or all(_REPEAT.search(label) for label in groups if label):
            continue
        spans = [
            [offset_hz[row] for row in rows] for key, rows in groups.items() if rows[1:] or foreign_name(key)
        ]
        widest = max(spans, key=lambda span: max(span) - min(span), default=[0.0])
        middles = [abs(min(span) * max(span)) ** 0.5 for span in spans]
        inside = len(spans) > 1 and min(widest) < min(middles) and max(middles) < max(widest)
        in_blocks = all(rows[-1] - rows[0] < len(rows) for rows in groups.values())
        if inside and (repeats or in_blocks):
            return groups
        # A comment on one spur is not about all the rows below it.
        if any(map(foreign_name, groups)) and labels is not columns.grid.sections:
            kinds = defaultdict(list)
            for row in offset_hz:
                kinds[labels[row] if foreign_name(labels[row]) else ""].append(row)
            return kinds
    return {"": list(offset_hz)}


def checked_points(trace: Trace, carrier_hz: float | None) -> tuple[FloatArray, FloatArray]:
    """Return a trace's ascending offsets in hertz and its levels in dBc/Hz, repeats averaged in power."""
    given_hz, levels = np.array(trace.offset_hz), np.array(trace.dbc_hz)
    if carrier_hz and trace.in_dbc and given_hz.min() > carrier_hz / 2:
        given_hz = np.abs(given_hz - carrier_hz)
    for values, (lowest, highest), name, unit in (
        (given_hz, _OFFSET_RANGE_HZ, "offset", "Hz"),
        (levels, _LEVEL_RANGE_DB, "level", "dBc/Hz"),
    ):
        for row in np.flatnonzero((values < lowest) | (values > highest)):
            raise InputError(
                f"{trace.places[row]}: the {name} is {values[row]:g} {unit}, and must be from {lowest:g} to "
                f"{highest:g}. Correct or remove the row."
            )
    offsets, index, counts = np.unique(given_hz, return_inverse=True, return_counts=True)
    _check_signs(trace, np.log10(given_hz), levels)
    if len(offsets) < 2:
        raise InputError("holds one offset, and a table needs at least two.")
    crowded = np.median(offsets) < 1.25 * offsets[0] and "offset" not in trace.offset_name.lower()
    if crowded or offsets[0] > min(1e8, (carrier_hz or np.inf) / 2):
        raise InputError(
            f"its frequencies, {offsets[0]:.10g} to {offsets[-1]:.10g} Hz, look absolute and not like "
            "offsets. Subtract the carrier; or name it in a line such as `# Carrier: 2.4 GHz`, and the "
            "levels' unit as dBc/Hz. A spectrum analyser's dBm must first be converted to that."
        )
    highest_db = np.full(len(offsets), -np.inf)
    np.maximum.at(highest_db, index, levels)  # Averaging about the highest leaves equal levels exact.
    below_db = levels - highest_db[index]
    _warn_of_disagreement(np.log10(given_hz), levels, below_db, len(levels) - len(offsets))
    return offsets, highest_db + 10 * np.log10(np.bincount(index, 10 ** (below_db / 10)) / counts)


def _check_signs(trace: Trace, decades: FloatArray, levels: FloatArray) -> None:
    """Refuse a positive level, but for a free-running oscillator's rise of 30 dB a decade close in."""
    negative = np.array([row for row in np.argsort(decades) if levels[row] < 0])
    if not len(negative):
        raise InputError("no level is negative. Levels are in dBc/Hz, with their sign, such as -95.")
    expected = np.interp(decades, decades[negative], levels[negative])
    expected += 30 * np.maximum(decades[negative[0]] - decades, 0)
    for row in np.flatnonzero((levels >= 0) & ((levels > expected + 40) | (decades >= 4))):
        raise InputError(
            f"{trace.places[row]}: the level is {levels[row]:+g} dBc/Hz, far above the others. "
            "Give it its minus sign, or remove the row."
        )


def _warn_of_disagreement(
    decades: FloatArray, levels: FloatArray, below_db: FloatArray, repeats: int
) -> None:
    """Rows that go over the same offsets again at another level may be a second device, or spurs."""
    gaps = np.sort(below_db)[:repeats] if 4 * repeats >= len(levels) else np.empty(0)
    rising = np.sign(np.median(np.diff(decades)))
    restarts = np.flatnonzero(np.diff(decades) * rising < 0) + 1
    if not len(gaps) and 0 < len(restarts) < len(levels) / 3 and restarts[0] > 2:
        first, later = np.argsort(decades[: restarts[0]]), slice(restarts[0], None)
        gaps = levels[later] - np.interp(decades[later], decades[first], levels[first], np.nan, np.nan)
        gaps = gaps[np.isfinite(gaps)]
    if len(gaps) > 1 and (gap_db := np.median(np.abs(gaps))) > _REPEATS_AGREE_DB:
        warnings.warn(
            f"the oscillator's table goes over its offsets again at levels that differ by {gap_db:.0f} dB, "
            "and all rows are taken as one trace. If some are a second device or spurs, give them a heading.",
            stacklevel=2,
        )

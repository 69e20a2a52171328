"""Find the offsets, the levels, their units and the carrier in a grid."""

import re
from dataclasses import dataclass

from derotate.common.errors import InputError
from derotate.common.readers.tables.cells import (
    FREQUENCY_UNIT,
    Grid,
    Number,
    agreed_mark,
    number,
    unit_exponent,
)

_OFFSET_NAMES = ("offset", r"freq|^f\b|^fm\b|hz")
_LEVEL_NAMES = ("dbc", r"noise|l ?\(f|level|\bpn\b|ssb|db")
_PER_HERTZ = re.compile(r"(/|per|dbc)[ _]?(1 ?)?hz", re.IGNORECASE)
_NAMED_UNIT = re.compile(rf"(\d[ _]?)?({FREQUENCY_UNIT})(?![a-z])", re.IGNORECASE)
# "k Hz", but not the symbol f_m before "Hz".
_SPLIT_UNIT = re.compile(r"(?<![a-z])(?<!\bf[ _])(k|m|g|kilo|mega|giga)[ _.-](?=hz|hertz)", re.IGNORECASE)
_UNKNOWN_UNIT = re.compile(
    r"[(\[] ?([kmg]|[^()\[\]]*(?:10|e\+?\d|[^ -~]{2})[^()\[\]]*) ?[)\]]", re.IGNORECASE
)
_FOREIGN_UNIT = re.compile(r"dbm|dbv|db ?\(?rad|rad(\^?2|²)|rad/s|\blog(10)? ?\(", re.IGNORECASE)
_CARRIER_KEY = r"carrier|signal[ _]freq|cent(?:er|re)[ _]freq|^\W*(?:frequency|freq|f0|fc)(?![a-z])"
_CARRIER = re.compile(
    rf"(?:{_CARRIER_KEY})(?:[ _]?freq)?(?:uency)?[\W_]*?(?:({FREQUENCY_UNIT})\W*?)?"
    rf"(\d(?:[\d.,]| \d{{3}}(?!\d))*(?:e[-+]?\d+)?)[ ,]*({FREQUENCY_UNIT})?",
    re.IGNORECASE,
)
_CARRIER_RANGE_HZ = (1e4, 1e13)


@dataclass(frozen=True)
class Trace:
    name: str
    places: list[str]
    offset_hz: list[float]
    dbc_hz: list[float]


def read_traces(grid: Grid) -> list[Trace]:
    """Return a trace for each column of levels."""
    width = max(map(len, grid.rows))
    numbers = [[number(cell) for cell in row] + [None] * (width - len(row)) for row in grid.rows]
    columns = {i: column for i, column in enumerate(zip(*numbers, strict=True)) if any(column)}
    names = dict(enumerate(grid.header))
    _check_widths(grid, numbers)
    offset, levels = _choose_columns(grid, columns)
    for index in (offset, *levels):
        if foreign := _FOREIGN_UNIT.search(names.get(index, "") + _declared(grid, r"^[xy].?unit")):
            raise InputError(f"a column is in {foreign[0]!r}. Offsets must be in hertz and levels in dBc/Hz.")
    used = [found for index in (offset, *levels) for found in columns[index] if found]
    mark = agreed_mark(used)
    shift = unit_exponent(_offset_unit(grid, names.get(offset, "")))
    if not shift and 0 < sum(bool(found and found.unit) for found in columns[offset]) < len(grid.rows):
        _check_bare_offsets(grid, columns[offset])

    def values(index: int) -> list[float]:
        result = []
        for place, row, found in zip(grid.places, grid.rows, columns[index], strict=True):
            try:
                if found is None or (found.unit and found.is_level == (index == offset)):
                    cell = row[index][:40] if index < len(row) else ""
                    kind = "an offset" if index == offset else "a level"
                    raise InputError(f"{cell!r} is not {kind}. Correct or remove the row.")
                exponent = 0 if index != offset else unit_exponent(found.unit) if found.unit else shift
                # Instruments write 1.000 kHz, and nobody writes that for a megahertz.
                scaled_point = "." if found.unit and exponent and "," not in found.digits else None
                result.append(found.value(mark or scaled_point, exponent))
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        return result

    offset_hz = values(offset)
    return [
        Trace(
            f"{names.get(i, '')[:40] or f'column {i + 1}'} from {grid.places[0]}",
            grid.places,
            offset_hz,
            values(i),
        )
        for i in levels
    ]


def find_carrier_hz(grid: Grid) -> float | None:
    """Return the carrier that the lines above a table name, unless they leave doubt."""
    found = set()
    mark = agreed_mark(parsed for row in grid.rows[:100] for cell in row if (parsed := number(cell)))
    for cells in grid.preamble:
        # A decimal comma in a remark is cut like any other comma.
        line = re.sub(r"(?<=\d)\t(?=\d)", ",", "\t".join(cells)[:300]).replace("\t", " ")
        if (match := _CARRIER.search(line)) and (parsed := number(match[2].rstrip(".,"))):
            try:
                unit = match[3] or match[1] or ""
                found.add(parsed.value(mark or ("." if "," not in line else None), unit_exponent(unit)))
            except InputError:
                return None
    lowest, highest = _CARRIER_RANGE_HZ
    plausible = [value for value in found if lowest <= value <= highest]
    return plausible[0] if len(plausible) == 1 else None


def _check_widths(grid: Grid, numbers: list[list[Number | None]]) -> None:
    """Refuse rows in which the separator may also have cut a number in two."""
    for place, row, parsed in zip(grid.places, grid.rows, numbers, strict=True):
        too_wide = grid.header and any(parsed[len(grid.header) :])
        if too_wide or any(re.fullmatch(r"0\d\d", cell) for cell in row[1:]):
            raise InputError(
                f"{place}: has more numbers than columns; a decimal comma or a thousands separator may "
                "have split one. Use semicolons between columns, or plain numbers such as 1000.5."
            )


def _choose_columns(grid: Grid, columns: dict[int, tuple[Number | None, ...]]) -> tuple[int, list[int]]:
    """Return the column of offsets and those of levels: by sign and unit, then by name."""
    signed = [i for i, column in columns.items() if any(n and (n.sign == "-" or n.is_level) for n in column)]
    levels = _named(grid, signed, _LEVEL_NAMES)
    offsets = [index for index in columns if index not in signed]
    if len(columns) == 2 and len(signed) != 1:
        offset, level = columns  # The values are then refused, with their line.
        return offset, [level]
    if len(offsets) > 1:
        offsets = _named(grid, offsets, _OFFSET_NAMES)
    if len(offsets) > 1 and offsets[0] == 0 and _counts_rows(columns[0]) and offsets[1] == 1 and grid.header:
        offsets = offsets[1:]
    if len(offsets) != 1 or not levels:
        raise InputError(
            f"{grid.places[0]}: cannot tell the offset and the level among {len(columns)} columns. "
            "Give each offset a row, and name the columns, such as offset_hz and dbc_hz. "
            "With decimal commas, put semicolons between columns."
        )
    return offsets[0], levels


def _named(grid: Grid, candidates: list[int], patterns: tuple[str, ...]) -> list[int]:
    names = dict(enumerate(grid.header))
    for pattern in patterns:
        if matches := [i for i in candidates if re.search(pattern, names.get(i, ""), re.IGNORECASE)]:
            return matches
    return candidates


def _counts_rows(column: tuple[Number | None, ...]) -> bool:
    digits = [found.digits if found else "" for found in column]
    return any(digits == [str(first + row) for row in range(len(digits))] for first in (0, 1))


def _check_bare_offsets(grid: Grid, column: tuple[Number | None, ...]) -> None:
    """In "1 kHz, 10, 100" the bare numbers may be meant to keep the unit above them."""
    scaled_hz = 0.0
    for place, found in zip(grid.places, column, strict=True):
        if found and len(found.unit) > 2 and not found.is_level:
            scaled_hz = 10.0 ** unit_exponent(found.unit)
        elif found and not found.unit and found.digits.isdigit() and found.value(".") < scaled_hz:
            raise InputError(f"{place}: the offset has no unit, and one above it has. Give it its own.")


def _declared(grid: Grid, pattern: str) -> str:
    """Return the lines above a grid that match `pattern`."""
    lines = (" ".join(cells) for cells in grid.preamble)
    return "\n" + "\n".join(line for line in lines if re.search(pattern, line, re.IGNORECASE))


def _offset_unit(grid: Grid, name: str) -> str:
    """Return the unit in the column's name, or else in a line above that is about offsets or units."""
    remarks = _declared(grid, r"offset|unit|freq|dbc|^\W*(f\b|[kmg]hz)").split("\n")
    # The last line may be the header even where its words could not be matched to columns.
    last = [" ".join(cells) for cells in grid.preamble[-1:] if not grid.header]
    for lines in ([name], filter(_may_name_unit, remarks), filter(_may_name_unit, last)):
        text = _SPLIT_UNIT.sub(r"\1", "\n".join(lines))
        units = {unit for digit, unit in _NAMED_UNIT.findall(_PER_HERTZ.sub("", text)) if not digit}
        if len({unit_exponent(unit) for unit in units}) > 1:
            raise InputError(
                f"above {grid.places[0]}, offsets are said to be in {' and '.join(sorted(units))}. Keep one."
            )
        if units:
            return units.pop()
    if unknown := _UNKNOWN_UNIT.search(name):
        raise InputError(f"the offsets' unit {unknown[0][:40]} is not known. Write Hz, kHz, MHz or GHz.")
    return ""


def _may_name_unit(line: str) -> bool:
    """Leave out settings, such as "Start (kHz), 10", and what is said of the carrier."""
    line = line.lower()
    is_setting = re.search(r"hz\W*\d[\d.,e+]*\W*$|\b[rv]bw", line)
    return not is_setting and ("offset" in line or not re.search("carrier|signal|cent(er|re)", line))

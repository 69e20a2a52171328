"""Find the offsets, the levels, their units and the carrier in a grid."""

import re
from collections.abc import Iterator

from derotate.common.errors import InputError
from derotate.common.readers.cells import FREQUENCY_UNIT, Number, agreed_mark, number, unit_exponent
from derotate.common.readers.tables.grid import Grid, foreign_name

_OFFSET_NAMES = ("offset", r"freq|^f\b|^fm\b|hz")
_OWN_OFFSETS = re.compile(r"(?!.*(bw|bandwidth|carrier))(.*(offset|freq|hz)|[xf]m?\d*\b)", re.IGNORECASE)
_LEVEL_NAMES = ("dbc", r"noise|l ?\(f|level|\bpn\b|ssb|db")
_NOT_MEASURED = re.compile("floor|limit|mask", re.IGNORECASE)
_PER_HERTZ = re.compile(r"(/|per|dbc)[ _]?(1 ?)?hz", re.IGNORECASE)
_NAMED_UNIT = re.compile(rf"(\d[ _]?)?({FREQUENCY_UNIT})(?![a-z])", re.IGNORECASE)
# "k Hz", but not the symbol f_m before "Hz".
_SPLIT_UNIT = re.compile(r"(?<![a-z])(?<!\bf[ _])(k|m|g|kilo|mega|giga)[ _.-](?=hz|hertz)", re.IGNORECASE)
_UNKNOWN_UNIT = re.compile(
    r"[(\[] ?([kmg]|[^()\[\]]*(?:10|e\+?\d|[^ -~]{2})[^()\[\]]*) ?[)\]]", re.IGNORECASE
)
_CARRIER_KEY = r"carrier|signal[ _]freq|cent(?:er|re)[ _]freq|^\W*(?:frequency|freq|f0|fc)(?![a-z])"
_CARRIER = re.compile(
    rf"(?:{_CARRIER_KEY})(?:[ _]?freq)?(?:uency)?[\W_]*?(?:({FREQUENCY_UNIT})\W*?)?"
    rf"(\d(?:[\d.,]| \d{{3}}(?!\d))*(?:e[-+]?\d+)?)[ ,]*({FREQUENCY_UNIT})?",
    re.IGNORECASE,
)
_CARRIER_RANGE_HZ = (1e4, 1e13)


class Columns:
    """A grid's numbers, and which of its columns are levels and their offsets."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._width = max(map(len, grid.rows))
        rows = [[number(cell) for cell in row] + [None] * (self._width - len(row)) for row in grid.rows]
        _check_widths(grid, rows)
        self._numbers = {i: column for i, column in enumerate(zip(*rows, strict=True)) if any(column)}
        self.pairs = self._pairs()
        """For each column of levels, the column of its offsets and its own."""
        self._used = {index for pair in self.pairs for index in pair}
        self._mark = agreed_mark(found for index in self._used for found in self._numbers[index])

    def name(self, index: int) -> str:
        """Return a column's name, or nothing."""
        return "".join(self.grid.header[index : index + 1])

    def cell(self, row: int, index: int) -> str:
        """Return a cell's text, which is empty beyond the row's end."""
        return "".join(self.grid.rows[row][index : index + 1])

    def declared(self, pattern: str) -> str:
        """Return the lines above the grid that match `pattern`."""
        return "\n" + "\n".join(line for line in self.grid.lines()[1:] if re.search(pattern, line, re.I))

    def labels(self, level: int) -> Iterator[list[str]]:
        """Yield each way to label the rows: by another column, by comments, and by their levels' unit."""
        for index in sorted(set(range(self._width)) - self._used):
            cells = [self.cell(row, index) for row in range(len(self.grid.rows))]
            if cells[0] and not foreign_name(cells[0]) and "spur" not in "".join(cells).lower():
                for row in range(1, len(cells)):
                    cells[row] = cells[row] or cells[row - 1]
            name = "" if foreign_name(self.name(index)) else self.name(index)
            yield [f"{name} {cell}".strip() for cell in cells]
        if self.grid.sections:
            yield self.grid.sections
        units = [found.unit.lower() if found else "" for found in self._numbers[level]]
        if any("hz" in unit for unit in units):
            yield ["spur" * (unit == "dbc") for unit in units]

    def values(self, index: int, rows: list[int]) -> dict[int, float]:
        """Return a column's offsets in hertz, or its levels, by row."""
        is_offset, column = index in dict(self.pairs), self._numbers[index]
        shift = unit_exponent(self._offset_unit(self.name(index))) if is_offset else 0
        if is_offset and not shift:
            _check_bare_offsets(self.grid, column)
        result = {}
        for row in rows:
            try:
                if (found := column[row]) is None or (found.unit and found.is_level == is_offset):
                    kind = "an offset" if is_offset else "a level"
                    raise InputError(
                        f"{self.cell(row, index)[:40]!r} is not {kind}. Correct or remove the row."
                    )
                exponent = unit_exponent(found.unit) if found.unit else shift
                # Instruments write 1.000 kHz, and nobody writes that for a megahertz.
                scaled_point = "." if found.unit and exponent and "," not in found.digits else None
                result[row] = found.value(self._mark or scaled_point, exponent)
            except InputError as error:
                raise InputError(f"{self.grid.places[row]}: {error}") from None
        return result

    def _pairs(self) -> list[tuple[int, int]]:
        """Tell levels by sign and unit, then by name. Each may have offsets of its own, to its left."""
        columns = self._numbers
        signed = [
            i for i, column in columns.items() if any(n and (n.sign == "-" or n.is_level) for n in column)
        ]
        if len(columns) == 2 and len(signed) != 1:
            return [(min(columns), max(columns))]  # The values are then refused, with their line.
        noise = [index for index in signed if not foreign_name(self.name(index))]
        measured = [index for index in noise if not _NOT_MEASURED.search(self.name(index))]
        # A better unit in its name must not let another column hide the phase noise.
        levels = sorted(
            {*self._named(signed, _LEVEL_NAMES), *self._named(measured, _LEVEL_NAMES, noise != signed)}
        )
        unsigned = [index for index in columns if index not in signed]
        own = [
            i for i in unsigned if levels and levels[0] < i < levels[-1] and _OWN_OFFSETS.match(self.name(i))
        ]
        pairs = []
        for level in levels:
            last = max((index for index in own if index < level), default=0)
            first = max((index for index in levels if index < last), default=-1)
            offsets = self._named([i for i in unsigned if not own or first < i < level], _OFFSET_NAMES)
            if offsets[:2] == [0, 1] and _counts_rows(columns[0]) and self.grid.header:
                offsets = offsets[1:]
            pairs += [(offsets[0], level)] if len(offsets) == 1 else []
        if not levels or len(pairs) < len(levels):
            raise InputError(
                f"{self.grid.places[0]}: cannot tell the offset and the level among {len(columns)} columns. "
                "Give each offset a row, and name the columns, such as offset_hz and dbc_hz. "
                "With decimal commas, put semicolons between columns."
            )
        return pairs

    def _named(self, candidates: list[int], patterns: tuple[str, ...], strict: bool = False) -> list[int]:
        for pattern in patterns:
            if matches := [i for i in candidates if re.search(pattern, self.name(i), re.IGNORECASE)]:
                return matches
        return [] if strict else candidates

    def _offset_unit(self, name: str) -> str:
        """Return the unit in the column's name, or else in a line above that is about offsets or units."""
        remarks = self.declared(r"offset|unit|freq|dbc|^\W*(f\b|[kmg]hz)")
        for other in {self.name(index) for index in self._numbers} - {name}:
            remarks = remarks.replace(other, "") if "hz" in other.lower() else remarks
        # The last line may be the header even where its words could not be matched to columns.
        last = [" ".join(cells) for cells in self.grid.preamble[-1:] if not self.grid.header]
        for lines in ([name], filter(_may_name_unit, remarks.split("\n")), filter(_may_name_unit, last)):
            text = _SPLIT_UNIT.sub(r"\1", "\n".join(lines))
            units = {unit for digit, unit in _NAMED_UNIT.findall(_PER_HERTZ.sub("", text)) if not digit}
            if len({unit_exponent(unit) for unit in units}) > 1:
                raise InputError(
                    f"above {self.grid.places[0]}, offsets are said to be in "
                    f"{' and '.join(sorted(units))}. Keep one."
                )
            if units:
                return units.pop()
        if unknown := _UNKNOWN_UNIT.search(name):
            raise InputError(f"the offsets' unit {unknown[0][:40]} is not known. Write Hz, kHz, MHz or GHz.")
        return ""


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


def _counts_rows(column: tuple[Number | None, ...]) -> bool:
    digits = [found.digits if found else "" for found in column]
    return any(digits == [str(first + row) for row in range(len(digits))] for first in (0, 1))


def _check_bare_offsets(grid: Grid, column: tuple[Number | None, ...]) -> None:
    """In "1 kHz, 10, 100" the bare numbers may be meant to keep the unit above them."""
    scaled_hz = 0.0
    for place, found in zip(grid.places, column, strict=True):
        if found and len(found.unit) > 2 and not found.is_level:
            scaled_hz = 10.0 ** unit_exponent(found.unit)
        elif found and not found.unit and found.digits.isdigit() and int(found.digits) < scaled_hz:
            raise InputError(f"{place}: the offset has no unit, and one above it has. Give it its own.")


def _may_name_unit(line: str) -> bool:
    """Leave out settings, such as "Start (kHz), 10", and what is said of the carrier."""
    line = line.lower()
    is_setting = re.search(r"hz\W*\d[\d.,e+]*\W*$|\b[rv]bw", line)
    return not is_setting and ("offset" in line or not re.search("carrier|signal|cent(er|re)", line))

"""Text recordings, as programs, simulators and spreadsheets write them."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.common.errors import InputError
from derotate.common.files import open_input, text_encoding
from derotate.common.readers.cells import (
    MISSING,
    SPREADSHEET_ERROR,
    agreed_mark,
    find_layout,
    number,
    split,
    tidy,
)
from derotate.common.readers.recordings.binary import with_signs
from derotate.common.readers.recordings.rates import TIME_NAME, one_rate, rate_of_times, stated_rate
from derotate.common.readers.recordings.recording import Blocks, Recording

MAX_LINE_CHARACTERS = 1 << 24
MAX_TITLE_LINES = 200
_LONG_LINE = 4096
_LINES_AT_ONCE = 1 << 15
_SEPARATORS = ";\t|, "
_ALLOWED = (
    "Each line needs I and Q as two numbers, one complex number such as 0.5-0.25j, or one hexadecimal word; "
    "or one line holds them all, as I, Q, I, Q."
)

_COMMENT = re.compile(rf"#(?!{SPREADSHEET_ERROR})|(?<!\d)%|//", re.IGNORECASE)
_NUMBER = r"(?:[\d.,]*\d[.,]?(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_COMPLEX = re.compile(rf'"?([-+]?{_NUMBER}) *([-+]) *([-+]?{_NUMBER}) *[ij]"?')
_NUMERIC_START = re.compile(rf"[-+]?{_NUMBER}(?:-?$|\s)")
_NUMERIC_END = re.compile(rf"(?:^|\s)[-+]?{_NUMBER}$")
_HEX_PREFIX = re.compile(r"\b0x|\b\d*'h|_")
_HEX_ROW = re.compile(r"[\da-f]{1,16}(?:[\s,;|]+[\da-f]{1,16})*", re.ASCII)
_BRACKETS = str.maketrans("", "", "()[]")
_AXES = [
    re.compile(rf"(?<![a-z])(?:{names})(?![a-z])")
    for names in ("i|re|real|in.?phase", "q|im|imag|imaginary|quadrature")
]
_NOT_IQ = re.compile(
    r"\W*(time|freq|index|mag|amp|abs|phase|ang|arg|theta|phi|volt|value|power|level|[rt]\b)"
)

Line = tuple[int, str]


def open_text(path: Path) -> Recording:
    """Open a text file. Its first block is read at once for the rate, and kept, since it may be a pipe."""
    table = _Table(path)
    blocks = table.blocks()
    begun = [chain(list(islice(blocks, 1)), blocks)]
    return Recording(
        (path,),
        lambda: with_signs(begun.pop() if begun else _Table(path).blocks()),
        one_rate(path, table.rates_hz),
        "Each hexadecimal word was read with I in its upper half; a first line `// Q I` swaps the halves."
        if table.half_bits and table.columns == [0, 1]
        else "",
    )


class _Table:
    """The layout of a file, learnt from its first lines."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.separator = self.heading = ""
        self.mark: str | None = None
        self.hex_digits = self.half_bits = self.width = 0
        self.columns = [0, 1]
        self.rates_hz: list[float] = []

    def blocks(self) -> Blocks:
        with open_input(self.path) as handle:
            encoding = text_encoding(handle.peek(4096))  # type: ignore[attr-defined]
            size_bytes = self.path.stat().st_size
            with io.TextIOWrapper(handle, encoding, errors="replace") as text:
                lines = self._lines(text)
                while block := list(islice(lines, _LINES_AT_ONCE)):
                    samples = self._samples(block) if self.width else self._first_samples(block)
                    yield samples, handle.tell() / size_bytes if size_bytes else 0.0

    def _lines(self, text: io.TextIOWrapper) -> Iterator[Line]:
        """Yield the lines that hold anything, with their numbers, in lower case."""
        long_lines = 0
        for index, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
            if "\0" in line:
                raise InputError(f"{self.path}: is a binary file, and text was expected. Give its --format.")
            if len(line) > MAX_LINE_CHARACTERS:
                raise self._error((index, line), f"is over {MAX_LINE_CHARACTERS:,} characters")
            if (long_lines := long_lines + (len(line) > _LONG_LINE)) > 1:
                raise self._error((index, line), "is a second row of many samples")
            if (plain := tidy(line).strip(" \r\n\x1a").lower()).strip(" \t,;|\"'"):
                yield index, plain

    def _first_samples(self, lines: list[Line]) -> ComplexArray:
        """Learn the layout, and return the samples below the titles."""
        contents = [content for _, line in lines if (content := _content(line))]
        self._learn_hexadecimal([_HEX_PREFIX.sub("", content) for content in contents])
        sample = [content[:_LONG_LINE] for content in contents[:: len(contents) // 100 + 1]]
        self.separator = find_layout(sample, _SEPARATORS)[0]
        for first, (index, line) in enumerate(lines):
            if self._is_first_sample(cells := self._cells(_content(line))):
                break
            if first == MAX_TITLE_LINES:
                raise InputError(f"{self.path}: has no samples up to line {index}. {_ALLOWED}")
            if all(axis.search(line) for axis in _AXES):
                self.heading = line
            with suppress(InputError):
                self.rates_hz.append(stated_rate(line[:_LONG_LINE]))
        else:
            return np.empty(0, dtype=complex)
        self.width, rows = len(cells), lines[first:]
        if self.width == 1 and self.hex_digits:
            self.width, self.half_bits = 2, 2 * self.hex_digits
        names = self._learn_columns(lines[first - 1] if first else (0, ""))
        if not names and self.width > 4 and not any(_content(line) for _, line in rows[1:]):
            if self.width % 2:
                raise self._error(rows[0], f"has an odd number of values, {self.width}")
            self.columns = [column + pair for pair in range(0, self.width, 2) for column in self.columns]
        elif not names and self.width != 2:
            raise self._error(
                rows[0],
                f"has {self.width} value(s). With more columns, name two of them I and Q in a heading; with "
                "decimal commas, separate the columns by semicolons",
            )
        samples = self._samples(rows)
        for column, name in enumerate(names):
            if TIME_NAME.fullmatch(name) and number(cells[column]):  # Not the time of day.
                self.rates_hz.append(rate_of_times(name, self._values(rows, [column])))
        return samples

    def _learn_hexadecimal(self, contents: list[str]) -> None:
        """Tell words from decimal numbers by their letters: every negative one has some."""
        rows = [content for content in contents if _HEX_ROW.fullmatch(content[:_LONG_LINE].rstrip(" \t,;|"))]
        signal = [row for row in rows if re.search("[1-9a-f]", row)]
        lettered = sum(bool(re.search("[a-df]", row)) for row in signal)
        if 2 * len(rows) >= len(contents) and 10 * lettered >= len(signal):
            digits = max(map(len, re.findall(r"\w+", " ".join(rows))), default=0)
            self.hex_digits = digits if digits > 1 else 0

    def _learn_columns(self, title: Line) -> list[str]:
        """Find I and Q in the heading, and return every column's name if they are there."""
        heading = self.heading.lstrip("#%/ ")
        for names in (split(heading, separator) for separator in self.separator + _SEPARATORS):
            names = [name for name in names if name]
            found = [[k for k, name in enumerate(names) if axis.search(name)] for axis in _AXES]
            # A row index often has no name.
            unnamed = self.width - len(names)
            if unnamed in (0, 1) and len(found[0]) == len(found[1]) == 1 and found[0] != found[1]:
                self.columns = [found[0][0] + unnamed, found[1][0] + unnamed]
                return [""] * unnamed + names
        names = split(title[1].lstrip("#%/ "), self.separator)
        is_other = len(names) > 1 and (_AXES[0].fullmatch(names[1]) or all(map(_NOT_IQ.match, names)))
        if self.width == 2 and is_other and _NOT_IQ.match(names[0]):
            raise self._error(title, "is a heading that names other things than I and Q")
        return []

    def _is_first_sample(self, cells: list[str]) -> bool:
        """Tell a row of numbers, even a damaged one, from a title."""
        if self.hex_digits and cells and all(_HEX_ROW.fullmatch(cell) for cell in cells):
            return True
        numeric = [
            bool(_NUMERIC_START.match(cell) or (MISSING.fullmatch(cell) and cell.strip("-?")))
            for cell in cells
        ]
        under_heading = bool(self.heading) and len(cells) - len(self._cells(self.heading)) in (0, 1)
        ends_in_numbers = all(_NUMERIC_END.search(cell) for cell in cells)
        return any(numeric) and (all(numeric[:2]) or under_heading or ends_in_numbers)

    def _cells(self, content: str) -> list[str]:
        """Return a line's numbers, with a complex one or a packed word as two."""
        if self.hex_digits:
            cells = re.findall(r'[^\s,;|"]+', _HEX_PREFIX.sub("", content))
            if self.half_bits and len(cells) == 1 and _HEX_ROW.fullmatch(cells[0]):
                return [f"{half:x}" for half in divmod(int(cells[0], 16), 1 << self.half_bits)]
            return cells
        if content.endswith(("i", "j", '"')):
            parts = [_COMPLEX.fullmatch(cell) for cell in re.split(r'(?<=[ij])"?[\s,;]+', content)]
            if all(parts):
                return [cell for p in parts if p for cell in (p[1], (p[2] + p[3]).replace("+-", "-"))]
        cells = [cell.rstrip(";,") for cell in split(content, self.separator) if cell]
        if len(cells) == 1 and len(content) < _LONG_LINE:  # Files that were joined.
            others = [cell for cell in split(content, find_layout([content], ";\t| ,")[0]) if cell]
            return others if len(others) > 1 else cells
        return cells

    def _samples(self, lines: list[Line]) -> ComplexArray:
        return self._values(lines, self.columns).view(complex)

    def _values(self, lines: list[Line], columns: list[int]) -> FloatArray:
        chosen: list[Line] = []
        for index, line in lines:
            if line != self.heading and (content := _content(line)):
                if len(cells := self._cells(content)) != self.width:
                    raise self._error((index, line), f"does not have {self.width} values, as those above do")
                chosen += [(index, cells[column]) for column in columns]
        self.mark = self.mark or agreed_mark(number(c, True) for _, c in chosen if "." in c or "," in c)
        return np.array([self._value(*cell) for cell in chosen], dtype=float)

    def _value(self, index: int, cell: str) -> float:
        plain = cell.replace(self.mark, "") if self.mark else cell
        try:
            if self.hex_digits and len(cell) <= self.hex_digits:
                return int(cell, 16)
            if not (self.hex_digits or "." in plain or "," in plain or "_" in plain):
                try:  # Ten times as fast as the general rules.
                    return float(cell.replace(",", "."))
                except ValueError:
                    pass
            if (found := number(cell, True)) and not (found.unit or self.hex_digits):
                return found.value(self.mark)
        except InputError as error:
            raise InputError(f"{self.path}: line {index}: {error}") from None
        except ValueError:
            pass
        raise InputError(f"{self.path}: line {index}: {cell[:40]!r} is not a number like those before it.")

    def _error(self, line: Line, fault: str) -> InputError:
        return InputError(f"{self.path}: line {line[0]} ({line[1][:40]!r}) {fault}. {_ALLOWED}")


def _content(line: str) -> str:
    """Return a line without its comment, its brackets and separators at its ends."""
    content = _COMMENT.split(line, 1)[0].strip(" \t;").rstrip(", ")
    # Only a printed list has brackets inside it. A spreadsheet's (5) is -5, and is refused.
    content = (
        content.translate(_BRACKETS) if content[:1] == "[" or "j)" in content else content.strip("()[] ")
    )
    return content if content.strip("\"' ") else ""

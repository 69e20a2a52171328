"""Text recordings, as programs and spreadsheets write them: one sample on each line."""

import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.common.errors import InputError
from derotate.common.files import open_input, text_encoding
from derotate.common.readers.recordings.recording import Blocks, Recording

MAX_LINE_CHARACTERS = 4096
MAX_TITLE_LINES = 200
_LINES_AT_ONCE = 1 << 15
_ALLOWED = "Each line needs I and Q as two numbers, or one complex number such as 0.5-0.25j."

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\ufeff": "", "\x1a": ""})
# A spreadsheet's #N/A or #DIV/0! is a damaged sample, and no comment.
_MISSING = re.compile(r"#n/a|#(?:div/0|value|ref|num|null)!|#name\?|n/?a$|null$|none$")
_COMMENT = re.compile(rf"(?!{_MISSING.pattern})#|(?<!\d)%|//")
_NUMBER = r"(?:[\d.,]*\d[.,]?(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_COMPLEX = re.compile(rf"([-+]?{_NUMBER}) *([-+]) *([-+]?{_NUMBER}) *[ij]")
_NUMERIC_START = re.compile(rf"[-+]?{_NUMBER}(?:-?$|\s)")
_NUMERIC_END = re.compile(rf"(?:^|\s)[-+]?{_NUMBER}$")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+")
_IN_PHASE = re.compile(r"(?:^|[^a-z])(?:i|re|real|in.?phase)(?:$|[^a-z])")
_QUADRATURE = re.compile(r"(?:^|[^a-z])(?:q|im|imag|imaginary|quadrature)(?:$|[^a-z])")

Line = tuple[int, str]


def open_text(path: Path) -> Recording:
    def read() -> Blocks:
        with open_input(path) as handle:
            encoding = text_encoding(handle.peek(4096))  # type: ignore[attr-defined]
            table, size_bytes = _Table(path), path.stat().st_size
            with io.TextIOWrapper(handle, encoding, errors="replace") as text:
                lines = _lines(path, text)
                while block := list(islice(lines, _LINES_AT_ONCE)):
                    yield table.parse(block), handle.tell() / size_bytes if size_bytes else 0.0

    return Recording((path,), read)


def _lines(path: Path, text: io.TextIOWrapper) -> Iterator[Line]:
    """Yield the lines that hold anything, with their numbers, in lower case."""
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
        if "\0" in line:
            raise InputError(f"{path}: is a binary file, and text was expected. Give its --format.")
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(f"{path}: line {number} is over {MAX_LINE_CHARACTERS} characters. {_ALLOWED}")
        plain = (
            (line if line.isascii() else unicodedata.normalize("NFKC", line).translate(_SPELLINGS))
            .strip(" \r\n\x1a")
            .lower()
        )
        if plain.strip(" \t,;|\"'"):
            yield number, plain


def _cells(line: str) -> list[str]:
    """Split a line at the one separator that leaves its numbers whole.

    >>> _cells("0,5; -1,25"), _cells("0,5 -1,25"), _cells("0.5, -1.25"), _cells('"0,5","1"'), _cells("(1-2j)")
    (['0,5', '-1,25'], ['0,5', '-1,25'], ['0.5', '-1.25'], ['0,5', '1'], ['1', '-2'])
    """
    line = line.strip("()[] ")
    if line.endswith(("i", "j", '"')) and (parts := _COMPLEX.fullmatch(line.strip('"()'))):
        return [parts[1], (parts[2] + parts[3]).replace("+-", "-")]
    if separator := next((mark for mark in ";\t|" if mark in line.strip("\t;")), None):
        cells = line.split(separator)
    elif '"' in line:
        cells = re.findall(r'"[^"]*"|[^\s,"]+', line)
    elif "," not in line or (re.search(r"\d +[-+\d]", line) and not re.search(r", | ,", line)):
        cells = line.split()
    else:
        cells = line.split(",")
    return [text for cell in cells if (text := cell.strip(" \t\"';").rstrip(","))]


@dataclass
class _Table:
    """The layout of a file, learnt from its first lines."""

    path: Path
    heading: str = ""
    title_lines: int = 0
    width: int = 0
    columns: tuple[int, int] = (0, 1)
    decimal_mark: str = ""

    def parse(self, lines: list[Line]) -> ComplexArray:
        numbered = [(number, cells) for number, line in lines if (cells := self._row(number, line))]
        self._learn_decimal_mark(numbered)
        values = [self._value(number, cell) for number, cells in numbered for cell in cells]
        return np.array(values, dtype=float).view(complex)

    def _row(self, number: int, line: str) -> list[str] | None:
        """Return a line's I and Q, or None for a title, a heading or a comment."""
        content = _COMMENT.split(line, 1)[0]
        if not self.width:
            cells = _cells(content)
            if not self._is_first_sample(cells):
                self._note_title(number, line)
                return None
            self._learn_columns(number, line, len(cells))
        if not content.strip(" \t\"'") or line == self.heading:
            return None
        if len(cells := _cells(content)) != self.width:
            raise InputError(
                f"{self.path}: line {number} ({line[:40]!r}) does not have {self.width} values, "
                f"as the lines before it do. {_ALLOWED}"
            )
        return [cells[column] for column in self.columns]

    def _is_first_sample(self, cells: list[str]) -> bool:
        """Tell a row of numbers, even a damaged one, from a title."""
        numeric = [bool(_NUMERIC_START.match(cell) or _MISSING.match(cell)) for cell in cells]
        under_heading = len(cells) == len(_cells(self.heading)) > 1
        ends_in_numbers = all(_NUMERIC_END.search(cell) for cell in cells)
        return any(numeric) and (all(numeric[:2]) or under_heading or ends_in_numbers)

    def _note_title(self, number: int, line: str) -> None:
        self.title_lines += 1
        if self.title_lines > MAX_TITLE_LINES:
            raise InputError(f"{self.path}: has no samples up to line {number}. {_ALLOWED}")
        if _IN_PHASE.search(line) and _QUADRATURE.search(line):
            self.heading = line

    def _learn_columns(self, number: int, line: str, width: int) -> None:
        self.width = width
        for names in (_cells(heading := self.heading.lstrip("#%/ ")), heading.split()):
            found = [
                [k for k, name in enumerate(names) if axis.search(name)] for axis in (_IN_PHASE, _QUADRATURE)
            ]
            # A row index often has no name.
            unnamed = width - len(names)
            if unnamed in (0, 1) and len(found[0]) == len(found[1]) == 1 and found[0] != found[1]:
                self.columns = (found[0][0] + unnamed, found[1][0] + unnamed)
                return
        if width != 2:
            raise InputError(
                f"{self.path}: line {number} ({line[:40]!r}) has {width} value(s). {_ALLOWED} "
                "With more columns, name two of them I and Q in a heading; with decimal commas, "
                "separate the columns by semicolons."
            )

    def _learn_decimal_mark(self, numbered: list[tuple[int, list[str]]]) -> None:
        """Take the mark from the first number that cannot be a count with its thousands set apart."""
        if self.decimal_mark:
            return
        doubtful = None
        for number, cells in numbered:
            for cell in cells:
                if _GROUPED.fullmatch(cell):
                    doubtful = doubtful or (number, cell)
                elif marks := re.findall("[.,]", cell):
                    self.decimal_mark = marks[-1]
                    return
        if doubtful:
            raise InputError(
                f"{self.path}: line {doubtful[0]}: {doubtful[1]} may be a fraction or have a thousands "
                "separator, and no other number tells which. Save the file without thousands separators, "
                "or with more decimals."
            )

    def _value(self, number: int, cell: str) -> float:
        other_mark = "." if self.decimal_mark == "," else ","
        try:
            if other_mark in cell or "_" in cell:
                raise ValueError
            return float(cell.replace(",", "."))
        except ValueError:
            raise InputError(
                f"{self.path}: line {number}: {cell[:40]!r} is not a number like those before it. "
                "Use one decimal mark throughout, and no units or thousands separators."
            ) from None

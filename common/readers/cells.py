"""Separators, numbers and decimal marks as people write them: the one reader for tables and recordings."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

from derotate.common.errors import InputError

FREQUENCY_UNIT = r"(?:k|m|g|kilo|mega|giga)?(?:hz|hertz)"
UNIT = rf"dbc?(?: ?/ ?hz)?|{FREQUENCY_UNIT}|meg|[kmg]"
SPREADSHEET_ERROR = r"(?:N/A|NV\b|[A-Z/0]+[!?])"
"""After a #, which then starts no comment."""
MISSING = re.compile(r"[-+]?(nan|inf|infinity|null|none|n/?a|#.*|-*|\?)", re.IGNORECASE)

_DIGITS = r"\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|[.,]\d+|\d+(?:[.,]\d+)*\.?"
_NUMBER = re.compile(rf"([-+]?) ?({_DIGITS})(?:e([-+]?\d{{1,3}}))? ?({UNIT})?", re.IGNORECASE | re.ASCII)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}") for mark in ".,"}
_LONGEST_NUMBER = 64
# A unit, or anything in brackets, stays with the word before it.
_WORD = re.compile(rf'"[^"]*"|\S+(?: +(?:(?:{UNIT})(?!\S)|[(\[][^()\[\]]*[)\]]))?', re.IGNORECASE)
_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
    | {"\u2019": "'", "\u3390": "Hz", "\u3391": "kHz", "\u3392": "MHz", "\u3393": "GHz"}
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
)


def tidy(text: str) -> str:
    """Replace the dashes, spaces and digits of word processors with plain ones."""
    return text if text.isascii() else text.translate(_PLAIN)


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells, without quotes and without empty ones at its end."""
    if separator == " ":
        return [" ".join(word.strip("\"'").split()) for word in _WORD.findall(line)]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if len(cells) == 1:  # A spreadsheet that opened the file as one column quotes each whole line.
            cells = cells[0].split(separator)
    else:
        cells = line.split(separator)
    cells = [cell.strip().strip("'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_data(cells: list[str], separator: str, labelled: bool) -> bool:
    """Tell whether a row starts with a number, after its label if it has one, and holds a second."""
    numeric = [number(cell) is not None for cell in cells if cell]
    if labelled and numeric and (cells[0] or not numeric[0]):
        numeric = [] if re.search("carrier|signal", cells[0], re.IGNORECASE) else numeric[1:]
    return sum(numeric) >= 2 and numeric[0] and (numeric[1] or separator != " ")


def find_layout(lines: list[str], separators: str) -> tuple[str, bool]:
    """Return which of `separators` makes the most clean rows, and whether those start with a label.

    >>> [find_layout([line], ";, ")[0] for line in ("0,5; -1,25", "0,5 -1,25", "0.5, -1.25", '"0,5","1"')]
    [';', ' ', ',', ',']
    """

    def score(layout: tuple[str, bool]) -> tuple[int, int]:
        rows = [cells for line in lines if is_data(cells := split(line, layout[0]), *layout)]
        return len(rows), -sum(number(cell) is None for cells in rows for cell in cells if cell)

    return max(((separator, labelled) for labelled in (False, True) for separator in separators), key=score)


class Number(NamedTuple):
    """A cell's parts, before the file's decimal mark is known."""

    sign: str
    digits: str
    exponent: int
    unit: str
    mark: str | None
    """The decimal mark that this number proves, if it proves one."""

    @property
    def is_level(self) -> bool:
        """Whether the unit is decibels."""
        return self.unit.lower().startswith("db")

    def value(self, file_mark: str | None, shift: int = 0) -> float:
        """Return the number times 10^shift. `file_mark` settles whether 1,000 is one or a thousand."""
        digits = self.digits.replace(" ", "").replace("'", "")
        if not digits.isdigit():
            if not (mark := self.mark or file_mark):
                raise InputError(
                    f"in {self.digits!r} the mark could be a decimal or a thousands separator, and nothing "
                    "else in the file says which. Write the number without it, or with an exponent."
                )
            group = ".,".replace(mark, "")
            whole, _, fraction = digits.partition(mark)
            if not (fraction or "0").isdigit() or (group in whole and not _GROUPED[group].fullmatch(whole)):
                raise InputError(f"{self.digits!r} is not a number.")
            digits = f"{whole.replace(group, '')}.{fraction}"
        return float(f"{self.sign}{digits}e{self.exponent + shift}")


def number(cell: str, counts: bool = False) -> Number | None:
    """Return a cell's parts, or None if it is not a number.

    A negative number is a level, which never reaches a thousand, unless the file may hold `counts`.
    """
    if len(cell) > _LONGEST_NUMBER or not (match := _NUMBER.fullmatch(cell)):
        return None
    sign, digits, exponent, unit = match.groups("")
    marks = re.sub(r"[^.,]", "", digits)
    if len(marks) > 1:
        marks = marks[-1] if marks[0] != marks[-1] else ".,".replace(marks[0], "")
    # Nobody groups the digits before an exponent.
    elif marks and _GROUPED[marks].fullmatch(digits) and not exponent and (counts or sign != "-"):
        marks = ""
    return Number(sign, digits, int(exponent or 0), unit, marks or None)


def agreed_mark(numbers: Iterable[Number | None]) -> str | None:
    """Return the decimal mark, if some numbers prove it and none disagree."""
    marks = {found.mark for found in numbers if found and found.mark}
    return marks.pop() if len(marks) == 1 else None


def unit_exponent(unit: str) -> int:
    """Return the power of ten that turns a unit of frequency into hertz."""
    if unit in ("m", "mHz"):
        raise InputError(f"the unit {unit!r} could mean milli or mega. Write MHz, or give the value in Hz.")
    return {"k": 3, "m": 6, "g": 9}.get(unit[:1].lower(), 0)


def frequency_hz(text: str) -> float:
    """Return a frequency that a user typed.

    >>> frequency_hz("2.4 GHz"), frequency_hz("10k"), frequency_hz("1e6")
    (2400000000.0, 10000.0, 1000000.0)
    """
    found = number(text.strip())
    if found is None or found.is_level or "," in text:
        raise InputError(f"{text!r} is not a frequency. Write it like 2.4e9, 2.4GHz or 10k.")
    return found.value(".", unit_exponent(found.unit))

"""One cell: a number as people write it, perhaps with a unit."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from derotate.common.errors import InputError

MAX_ROWS = 100_000

FREQUENCY_UNIT = r"(?:k|m|g|kilo|mega|giga)?(?:hz|hertz)"
UNIT = rf"dbc?(?: ?/ ?hz)?|{FREQUENCY_UNIT}|meg|[kmg]"
_DIGITS = r"\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|[.,]\d+|\d+(?:[.,]\d+)*\.?"
_NUMBER = re.compile(rf"([-+]?) ?({_DIGITS})(?:e([-+]?\d{{1,3}}))? ?({UNIT})?", re.IGNORECASE | re.ASCII)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}") for mark in ".,"}
_LONGEST_NUMBER = 64
_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
    | {"\u2019": "'", "\u3390": "Hz", "\u3391": "kHz", "\u3392": "MHz", "\u3393": "GHz"}
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
)


@dataclass
class Grid:
    """Rows of cells, and the lines above them."""

    preamble: list[list[str]]
    header: list[str] = field(default_factory=list)
    """Each column's name, or empty where they are not known."""
    rows: list[list[str]] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    """Where each row is, for messages."""


class Number(NamedTuple):
    sign: str
    digits: str
    exponent: int
    unit: str

    @property
    def is_level(self) -> bool:
        return self.unit.lower().startswith("db")

    def decimal_mark(self) -> str | None:
        """Return the decimal mark that this number proves, if it proves one."""
        marks = re.sub(r"[^.,]", "", self.digits)
        if len(marks) > 1:
            return marks[-1] if marks[0] != marks[-1] else ".,".replace(marks[0], "")
        could_group = marks and _GROUPED[marks].fullmatch(self.digits)
        # No level reaches a thousand, and nobody groups the digits before an exponent.
        return None if could_group and not (self.sign == "-" or self.exponent) else marks or None

    def value(self, file_mark: str | None, shift: int = 0) -> float:
        """Return the number times 10^shift. `file_mark` settles whether 1,000 is one or a thousand."""
        digits = self.digits.replace(" ", "").replace("'", "")
        if not digits.isdigit():
            if not (mark := self.decimal_mark() or file_mark):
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


def tidy(text: str) -> str:
    """Replace the dashes, spaces and digits of word processors with plain ones."""
    return text if text.isascii() else text.translate(_PLAIN)


def number(cell: str) -> Number | None:
    """Return a cell's parts, or None if it is not a number."""
    match = _NUMBER.fullmatch(cell) if len(cell) <= _LONGEST_NUMBER else None
    return Number(match[1], match[2], int(match[3] or 0), match[4] or "") if match else None


def agreed_mark(numbers: Iterable[Number]) -> str | None:
    """Return the decimal mark, if some numbers prove it and none disagree."""
    marks = {found.decimal_mark() for found in numbers} - {None}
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

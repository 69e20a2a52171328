"""What every kind of table file is cut into, and what its words say that it measures."""

import re
from dataclasses import dataclass, field

MAX_ROWS = 100_000
MAX_COLUMNS = 64

PHASE = r"phase|\bp[mn]\b|l ?\(f"
_FOREIGN_UNIT = r"dbm|dbu?v|db ?\(?rad|rad(?:\^?2|²)|rad/s|\blog(?:10)? ?\("
_UNIT_SETTING = r"\d[ ,;]*dbm|dbm\W*\d|carrier|signal|\bref|dbc"  # Such as "Level (dBm), -3" or "5 dBm".
_AM_MARK = r"^\W*(trace )?(result|type|mode|meas\w*)\W+(am|amplitude)(\s|\W*$)"
_AM_TITLE = rf"\b(am|amplitude)[ -]?noise|^\W*am\W*$|{_AM_MARK}"
_AM_SETTING = rf"{PHASE}|reject|suppress|\boff\b|\d\W*am$"
_SPUR_TITLE = r"^\W*(\w+ ){0,2}(spur(s\b|ious| ?list| table| data)|discrete (tone|line)s)"
_SPUR_SETTING = (
    r"remov|omit|free|[ie][nx]cl|suppress|\b(on|off|yes|no)\b|spurs\W+0\W*$|(noise|with|w/o).*spur"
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
    sections: list[str] = field(default_factory=list)
    """The last comment above each row."""
    shows_gaps: bool = True
    """An empty cell keeps its place, as it does not between spaces."""
    sheet: str = ""

    def lines(self) -> list[str]:
        """Return the sheet's name and the lines above the rows."""
        return [self.sheet, *(" ".join(cells).strip() for cells in self.preamble)]


def foreign_unit(text: str) -> str:
    """Return a unit in `text` that no offset or phase noise has, or nothing."""
    return match[0] if (match := re.search(_FOREIGN_UNIT, text, re.IGNORECASE)) else ""


def foreign_name(name: str) -> str:
    """Return why a column or a label of this name is not phase noise, or nothing.

    >>> [foreign_name(name) for name in ("AM_dBc", "Spur (dBc)", "Power (dBm)", "L(f), spurs removed")]
    ['is AM noise', 'lists spurs', 'is in dBm', '']
    """
    if unit := foreign_unit(name):
        return f"is in {unit}"
    return _foreign(name, rf"{_AM_TITLE}|\bam\b", rf"{_SPUR_TITLE}|\bspur")


def foreign_title(line: str) -> str:
    """Return why the rows under this line are not phase noise, or nothing. Settings do not count."""
    return _foreign(line, _AM_TITLE, _SPUR_TITLE)


def declared_unit(grid: Grid) -> str:
    """Return a foreign unit that the lines above a grid give for its rows, or nothing."""
    return foreign_unit(
        "\n".join(line for line in grid.lines() if not re.search(_UNIT_SETTING, line.lower()))
    )


def _foreign(text: str, am: str, spurs: str) -> str:
    text = text.lower().replace("_", " ")
    for fault, words, setting in (("is AM noise", am, _AM_SETTING), ("lists spurs", spurs, _SPUR_SETTING)):
        if re.search(words, text) and not re.search(setting, text):
            return fault
    return ""

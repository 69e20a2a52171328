"""What every kind of table file is cut into, and what its words say that it measures."""

import re
from dataclasses import dataclass, field

MAX_ROWS = 100_000
MAX_COLUMNS = 64

_FOREIGN_UNIT = r"dbm|dbu?v|db ?\(?rad|rad(?:\^?2|²)|rad/s|\blog(?:10)? ?\("
# Not a setting, such as "Level (dBm), -3" or "5 dBm".
_DECLARED_UNIT = re.compile(
    rf"(?!.*(?:\d[ ,;]*dbm|dbm\W*\d|carrier|signal|\bref|dbc)).*?({_FOREIGN_UNIT})", re.I
)
_AM = re.compile(r"(?!.*(?:phase|\bp[mn]\b|reject|suppress|\boff\b)).*\b(?:am|amplitude)[ -]?noise", re.I)
_AM_NAME = re.compile(r"(?!.*(?:phase|\bp[mn]\b|\d\W*am\b)).*\b(?:am|ssb am)\b", re.I)
_SPUR = re.compile(
    r"(?!.*(?:noise|with|w/o|remov|omit|\boff\b|free|\bno\b|[ie][nx]cl|suppress)).*\bspur", re.I
)
_SPUR_TITLE = re.compile(
    r"\W*(?:\w+ ){0,2}spur(?:s\b|ious|[ _]?(?:list|table|data))(?!.*\b(?:on|yes)\b)", re.I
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
    name = name.replace("_", " ")
    if unit := foreign_unit(name):
        return f"is in {unit}"
    return (
        "is AM noise"
        if _AM.match(name) or _AM_NAME.match(name)
        else "lists spurs"
        if _SPUR.match(name)
        else ""
    )


def foreign_title(line: str) -> str:
    """Return why the rows under this line are not phase noise, or nothing. Settings do not count."""
    line = line.replace("_", " ")
    return (
        "is AM noise"
        if _AM.match(line)
        else "lists spurs"
        if _SPUR_TITLE.match(line) and _SPUR.match(line)
        else ""
    )


def declared_unit(grid: Grid) -> str:
    """Return a foreign unit that the lines above a grid give for its rows, or nothing."""
    return next((match[1] for line in grid.lines() if (match := _DECLARED_UNIT.match(line))), "")

"""Timing diagrams as text."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

_CELL = 5

Row = Mapping[int, str | bool]
"""What a signal shows on each clock: a level, or a bus's label."""


def diagram(rows: Mapping[str, Row], clocks: Iterable[int]) -> str:
    """Draw the given clocks, with a break where some are left out. A row is low or blank unless it says more.

    >>> print(diagram({"valid": {0: True}, "data": {0: "x0"}}, [0, 1, 9]))
    clock    0    1  ...  9
    valid  ‾‾‾‾‾_____..._____
    data   <x0 >-----...-----
    """
    shown = sorted(set(clocks))
    breaks = {later for earlier, later in pairwise(shown) if later > earlier + 1}
    cell = max(_CELL, *(len(str(value)) + 2 for row in rows.values() for value in _labels(row)))
    margin = max(len("clock"), *map(len, rows)) + 2

    def line(name: str, cells: Iterable[str]) -> str:
        drawn = ("..." * (clock in breaks) + text for clock, text in zip(shown, cells, strict=True))
        return (name.ljust(margin) + "".join(drawn)).rstrip()

    def draw(row: Row, clock: int) -> str:
        if not _labels(row):
            return ("‾" if row.get(clock) else "_") * cell
        return f"<{row[clock]:^{cell - 2}}>" if clock in row else "-" * cell

    lines = [line(name, (draw(row, clock) for clock in shown)) for name, row in rows.items()]
    return "\n".join([line("clock", (f"{clock:^{cell}}" for clock in shown)), *lines])


def burst(prefix: str, start: int, beats: int) -> dict[int, str | bool]:
    """Return a bus that carries `beats` numbered values from clock `start`."""
    return {start + beat: f"{prefix}{beat}" for beat in range(beats)}


def high(clocks: Iterable[int]) -> dict[int, str | bool]:
    return dict.fromkeys(clocks, True)


def _labels(row: Row) -> list[str]:
    return [value for value in row.values() if isinstance(value, str)]

"""Tables for pasting into the docs. Each row is printed as soon as it has been measured."""

from collections.abc import Iterable


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def table(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    heading(*headings)
    for cells in rows:
        row(*cells)

"""Cut JSON into grids: parallel lists, a list of pairs or of records, or a map from offset to level."""

import json
import re
from collections.abc import Iterator
from typing import Any

from derotate.common.errors import InputError
from derotate.common.readers.cells import number
from derotate.common.readers.tables.grid import MAX_COLUMNS, MAX_ROWS, Grid

_DEEPEST = 6


def json_grids(text: str) -> list[Grid]:
    """Return every table in a JSON document."""
    try:
        document = json.loads(text, object_pairs_hook=_without_conflicts)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {str(error)[:200]}. JSON is UTF-8, with no comments.") from None
    if not (grids := list(_find(document, [], _DEEPEST))):
        raise InputError('holds no table. Write it like {"offset_hz": [1e3, 1e4], "dbc_hz": [-80, -95]}.')
    return grids


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if table.setdefault(key, value) is not value and table[key] != value:
            raise ValueError(f"the key {key!r} has two values")
    return table


def _find(value: Any, preamble: list[list[str]], depth: int) -> Iterator[Grid]:
    if not value or not depth or _is_scalar(value):
        return
    if len(value) > MAX_ROWS:
        raise InputError(f"has {len(value):,} entries; a table takes at most {MAX_ROWS:,} rows.")
    if isinstance(value, dict):
        yield from _find_in_object(value, preamble, depth)
    elif all(_is_flat(item, list) for item in value):
        names = [] if any(number(cell_text(item)) for item in value[0]) else value[0]
        yield _grid(preamble, names, value[bool(names) :])
    elif all(
        isinstance(item, dict) and not any(isinstance(v, list) for v in item.values()) for item in value
    ):
        names = list(value[0])[:MAX_COLUMNS]
        yield _grid(preamble, names, [[item.get(name) for name in names] for item in value])
    else:
        for item in value:
            yield from _find(item, preamble, depth - 1)


def _find_in_object(value: dict[str, Any], preamble: list[list[str]], depth: int) -> Iterator[Grid]:
    scalars = {key: item for key, item in value.items() if _is_scalar(item)}
    points = [[key, item] for key, item in scalars.items() if number(key.strip())]
    remarks = [[key, cell_text(item)] for key, item in scalars.items() if not number(key.strip())]
    for key, item in value.items():
        if _is_flat(item, dict):  # Such as "units": {"offset": "kHz"}.
            remarks += [
                [f"{key} {name}", cell_text(inner)] for name, inner in item.items() if not number(name)
            ]
    preamble = (remarks + preamble)[: 10 * MAX_COLUMNS]
    lists = {key: item for key, item in value.items() if _is_flat(item, list)}
    columns = {key: item for key, item in lists.items() if any(number(cell_text(cell)) for cell in item[:9])}
    named = {key: item for key, item in columns.items() if re.search("offset|dbc", key, re.IGNORECASE)}
    if len(named) == 2:  # Other lists, such as limits or spurs, are then none of the table.
        columns = named if len({len(item) for item in columns.values()}) > 1 else columns
    if points:
        yield _grid(preamble, [], points)
    elif len(columns) > 1:
        if len({len(item) for item in columns.values()}) > 1:
            lengths = ", ".join(f"{key[:40]!r} has {len(item)}" for key, item in list(columns.items())[:8])
            raise InputError(f"its lists differ in length: {lengths}. Give each offset one level.")
        yield _grid(preamble, list(columns), list(zip(*columns.values(), strict=True)))
    for key, item in value.items():
        if key not in lists:
            yield from _find(item, [*preamble, [key]], depth - 1)


def _grid(preamble: list[list[str]], names: list[Any], rows: list[Any]) -> Grid:
    if not 0 < len(rows) <= MAX_ROWS or max(map(len, rows)) > MAX_COLUMNS:
        raise InputError(
            f"a table takes 2 to {MAX_ROWS:,} rows, one for each offset, of {MAX_COLUMNS} cells at most."
        )
    cells = [[cell_text(item) for item in row] for row in rows]
    return Grid(preamble, [str(name) for name in names], cells, [f"entry {i + 1}" for i in range(len(rows))])


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _is_flat(value: Any, kind: type) -> bool:
    items = value.values() if isinstance(value, dict) else value
    return isinstance(value, kind) and all(map(_is_scalar, items))


def cell_text(value: Any) -> str:
    """Return a value as text. With all its digits, a number is never taken for one with grouped thousands."""
    if not isinstance(value, float):
        return str(value).strip()
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else f"{value:.17e}"

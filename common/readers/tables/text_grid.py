"""Cut text into grids: find the separator, and tell rows of data from titles, headers and comments."""

import re

from derotate.common.errors import InputError
from derotate.common.readers.cells import (
    MISSING,
    SPREADSHEET_ERROR,
    UNIT,
    find_layout,
    is_data,
    number,
    split,
    tidy,
)
from derotate.common.readers.tables.grid import MAX_COLUMNS, MAX_ROWS, Grid, foreign_title

_SEPARATORS = ";\t|,:= "
_COMMENT = re.compile(rf"\s*\"?(?:#(?!{SPREADSHEET_ERROR})|//|%|!|\*)+")
_TRAILING_COMMENT = re.compile(rf"\s(?:#|//|%|!)(?!{SPREADSHEET_ERROR}).*")
_ANY_PAIR = re.compile(r"\d[\d.,e+]*\s?[kMG]?(Hz)?[\s,;|]+-\d")
_SAMPLED_LINES = 400
_LONGEST_LINE = 2000


def text_grids(text: str, sheet: str = "") -> list[Grid]:
    """Return each unbroken run of data rows as a grid. `sheet` names the workbook's sheet that holds them."""
    where = f"sheet {sheet!r}, line" if sheet else "line"
    if text.count("\n") > 4 * MAX_ROWS:
        raise InputError(f"has too many lines; a table takes at most {MAX_ROWS:,} rows.")
    lines = [(index, line) for index, line in enumerate(tidy(text).split("\n"), 1) if line.strip(' \t,;|"')]
    if len(lines) > MAX_ROWS + _SAMPLED_LINES:
        raise InputError(f"has {len(lines):,} lines; a table takes at most {MAX_ROWS:,} rows.")
    for index, line in lines:
        if len(line) > _LONGEST_LINE and not _COMMENT.match(line):
            raise InputError(f"line {index} has over {_LONGEST_LINE} characters. Give each offset a row.")
    sample = lines[:: len(lines) // _SAMPLED_LINES + 1]
    uncommented = [_TRAILING_COMMENT.sub("", line) for _, line in sample if not _COMMENT.match(line)]
    separator, labelled = find_layout(uncommented, _SEPARATORS)

    grids: list[Grid] = []
    above: list[tuple[int, list[str], bool]] = []  # Since the last data row: line, cells, is a comment.
    for index, line in lines:
        comment = _COMMENT.match(line)
        content = _TRAILING_COMMENT.sub("", line[comment.end() : _LONGEST_LINE] if comment else line)
        cells = split(content, separator)[:MAX_COLUMNS]
        if comment or not is_data(cells, separator, labelled):
            above.append((index, cells, bool(comment)))
            continue
        _refuse_broken_rows(above[-1:] + above[:1] * bool(grids), separator, where)
        if not grids or any(_starts_table(*other[1:], grids[-1]) for other in above):
            preamble = [other[1] for other in above]
            grids.append(
                Grid(preamble, _header(above, cells, separator), shows_gaps=separator != " ", sheet=sheet)
            )
        remarks = [" ".join(cells) for _, cells, is_comment in above if is_comment]
        grids[-1].sections.append(" ".join(remarks) or "".join(grids[-1].sections[-1:]))
        above = []
        grids[-1].rows.append(cells)
        grids[-1].places.append(f"{where} {index}")
    _refuse_broken_rows(above[:1] * bool(grids), separator, where)
    for grid in grids:
        _check_count(grid)
    return grids


def _refuse_broken_rows(neighbours: list[tuple[int, list[str], bool]], separator: str, where: str) -> None:
    """Refuse a line beside the data that looks like a row gone wrong, rather than drop a point unseen."""
    for index, cells, is_comment in neighbours:
        filled = [cell for cell in cells if cell]
        if is_comment or not filled or re.search("carrier|signal|power|level", filled[0], re.IGNORECASE):
            continue
        wordless = all(
            MISSING.fullmatch(cell) or not re.search("[a-z]{3}", re.sub(UNIT, "", cell.lower()))
            for cell in filled
        )
        first = number(filled[0])
        has_offset = first and not first.unit and len(filled) > 1 and (separator != " " or len(filled) == 2)
        has_level = (
            re.search(r"\d", filled[0]) and filled[1:] and all(re.match(r"-\d", c) for c in filled[1:])
        )
        if (
            has_offset
            or has_level
            or _ANY_PAIR.match(" ".join(filled))
            or (wordless and any(map(number, filled)))
        ):
            raise InputError(
                f"{where} {index}: {separator.join(cells)[:60]!r} is not an offset and a level. "
                "Correct it, or put # before it."
            )


def _starts_table(cells: list[str], is_comment: bool, current: Grid) -> bool:
    """A repeated header or a remark leaves a table whole; a comment that names a trace or a unit does not."""
    text = " ".join(cells)
    if cells in current.preamble[-2:] or not re.search(r"\w", text):
        return False
    if "noise" in text.lower() and any(map(foreign_title, current.lines())):
        return True
    return not is_comment or bool(foreign_title(text) or re.search(r"trace|^\D*[kmg]hz\D*$", text, re.I))


def _header(above: list[tuple[int, list[str], bool]], row: list[str], separator: str) -> list[str]:
    """Return the columns' names, from the nearest line that has them and from a line of units below it."""
    lines = [
        (cells, is_comment)
        for _, cells, is_comment in above
        if len(cells) > 1
        and not any(re.match(r"[-+]?\d", cell) for cell in cells)
        and re.search(r"\w", "".join(cells))
    ]
    nearest = [cells for _, cells, _ in above[-4:]]
    # Words between spaces or in a remark are names only if there is one for each column.
    names = [
        cells
        for cells, is_comment in lines
        if cells in nearest
        and not re.fullmatch(r"[xy].?unit", cells[0], re.IGNORECASE)
        and (len(cells) == len(row) or not (is_comment or separator == " "))
    ]
    if len(names) > 1 and len(names[-2]) == len(names[-1]):
        units = [re.fullmatch(rf"[(\[]?({UNIT}|-)?[)\]]?", cell, re.IGNORECASE) for cell in names[-1]]
        if all(units):
            return [" ".join(pair) for pair in zip(*names[-2:], strict=True)]
    return names[-1] if names else []


def _check_count(grid: Grid) -> None:
    """A Rohde & Schwarz export says how many points follow."""
    match grid.preamble[-1:]:
        case [[key, count]] if key.lower() == "values" and re.fullmatch("[0-9]{1,9}", count):
            if int(count) != len(grid.rows):
                raise InputError(
                    f"announces {count} values before {grid.places[0]}, and {len(grid.rows)} follow. "
                    "If it was cut short, export it again; if it was edited, correct the Values line."
                )

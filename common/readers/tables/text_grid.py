"""Cut text into grids: find the separator, and tell rows of data from titles, headers and comments."""

import csv
import re

from derotate.common.errors import InputError
from derotate.common.readers.tables.cells import MAX_ROWS, UNIT, Grid, number

_SEPARATORS = (";", "\t", "|", ",", ":", "=", " ")
_SPREADSHEET_ERROR = r"(?:N/A|NV\b|[A-Z/0]+[!?])"  # After a #, which then starts no comment.
_COMMENT = re.compile(rf"\s*\"?(?:#(?!{_SPREADSHEET_ERROR})|//|%|!|\*)+")
_TRAILING_COMMENT = re.compile(rf"\s(?:#|//|%|!)(?!{_SPREADSHEET_ERROR}).*")
# A unit, or anything in brackets, stays with the word before it.
_WORD = re.compile(rf'"[^"]*"|\S+(?: +(?:(?:{UNIT})(?!\S)|[(\[][^()\[\]]*[)\]]))?', re.IGNORECASE)
_MISSING = re.compile(r"[-+]?(nan|inf|infinity|null|none|n/?a|#.*|-*|\?)", re.IGNORECASE)
_ANY_PAIR = re.compile(r"\d[\d.,e+]*\s?[kMG]?(Hz)?[\s,;|]+-\d")
_SAMPLED_LINES = 400
_MOST_CELLS = 64
_LONGEST_LINE = 2000


def text_grids(text: str) -> list[Grid]:
    """Return each unbroken run of data rows as a grid."""
    if text.count("\n") > 4 * MAX_ROWS:
        raise InputError(f"has too many lines; a table takes at most {MAX_ROWS:,} rows.")
    lines = [(index, line) for index, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    if len(lines) > MAX_ROWS + _SAMPLED_LINES:
        raise InputError(f"has {len(lines):,} lines; a table takes at most {MAX_ROWS:,} rows.")
    for index, line in lines:
        if len(line) > _LONGEST_LINE and not _COMMENT.match(line):
            raise InputError(f"line {index} has over {_LONGEST_LINE} characters. Give each offset a row.")
    sample = lines[:: len(lines) // _SAMPLED_LINES + 1]
    separator, labelled = _layout([line for _, line in sample if not _COMMENT.match(line)])

    grids: list[Grid] = []
    above: list[tuple[int, list[str], bool]] = []  # Since the last data row: line, cells, is a comment.
    for index, line in lines:
        comment = _COMMENT.match(line)
        cells = _split(line[comment.end() : _LONGEST_LINE] if comment else line, separator)
        if comment or not _is_data(cells, separator, labelled):
            above.append((index, cells, bool(comment)))
            continue
        _refuse_broken_rows(above[-1:] + above[:1] * bool(grids), separator)
        if not grids or any(_starts_table(*other[1:], grids[-1]) for other in above):
            preamble = [other[1] for other in above]
            grids.append(Grid(preamble, _header(above, cells, separator)))
        above = []
        grids[-1].rows.append(cells)
        grids[-1].places.append(f"line {index}")
    if not grids:
        found = [f" Line {i} is {line[:60]!r}." for i, line in lines if re.match(r'[\s"]*\d', line)]
        raise InputError(
            f"holds no rows of offset and level.{''.join(found[:1])} "
            "Write one pair on each line, with the minus sign in front, such as: 10000, -95.5"
        )
    _refuse_broken_rows(above[:1], separator)
    for grid in grids:
        _check_count(grid)
    return grids


def _split(line: str, separator: str) -> list[str]:
    """Return a line's cells, without empty ones at its end."""
    line = _TRAILING_COMMENT.sub("", line)
    if separator == " ":
        cells = [" ".join(word.strip('"').split()) for word in _WORD.findall(line)]
    else:
        if '"' in line:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if len(cells) == 1:  # A spreadsheet that opened the file as one column quotes each whole line.
                cells = cells[0].split(separator)
        else:
            cells = line.split(separator)
        cells = [cell.strip().strip("'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells[:_MOST_CELLS]


def _is_data(cells: list[str], separator: str, labelled: bool) -> bool:
    numeric = [number(cell) is not None for cell in cells if cell][labelled:]
    if labelled and re.search("carrier|signal", cells[0] if cells else "", re.IGNORECASE):
        return False
    return sum(numeric) >= 2 and numeric[0] and (numeric[1] or separator != " ")


def _layout(lines: list[str]) -> tuple[str, bool]:
    """Return the separator that makes the most clean rows, and whether they start with a label."""

    def score(layout: tuple[str, bool]) -> tuple[int, int]:
        rows = [cells for line in lines if _is_data(cells := _split(line, layout[0]), *layout)]
        return len(rows), -sum(number(cell) is None for cells in rows for cell in cells if cell)

    return max(((separator, labelled) for labelled in (False, True) for separator in _SEPARATORS), key=score)


def _refuse_broken_rows(neighbours: list[tuple[int, list[str], bool]], separator: str) -> None:
    """Refuse a line beside the data that looks like a row gone wrong, rather than drop a point unseen."""
    for index, cells, is_comment in neighbours:
        filled = [cell for cell in cells if cell]
        if is_comment or not filled or re.search("carrier|signal|power|level", filled[0], re.IGNORECASE):
            continue
        wordless = all(
            _MISSING.fullmatch(cell) or not re.search("[a-z]{3}", re.sub(UNIT, "", cell.lower()))
            for cell in filled
        )
        first = number(filled[0])
        has_offset = first and not first.unit and len(filled) > 1 and (separator != " " or len(filled) == 2)
        has_level = len(filled) == 2 and re.search(r"\d", filled[0]) and re.match(r"-\d", filled[1])
        if (
            has_offset
            or has_level
            or _ANY_PAIR.match(" ".join(filled))
            or (wordless and any(map(number, filled)))
        ):
            raise InputError(
                f"line {index}: {separator.join(cells)[:60]!r} is not an offset and a level. "
                "Correct it, or put # before it."
            )


def _starts_table(cells: list[str], is_comment: bool, current: Grid) -> bool:
    """A repeated header or a remark leaves a table whole; a comment that names a trace or a unit does not."""
    text = " ".join(cells)
    if cells in current.preamble[-2:] or not re.search(r"\w", text):
        return False
    return not is_comment or bool(re.search(r"trace|^\D*[kmg]hz\D*$", text, re.IGNORECASE))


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
        units = [re.fullmatch(rf"[(\[]?({UNIT})?[)\]]?", cell, re.IGNORECASE) for cell in names[-1]]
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

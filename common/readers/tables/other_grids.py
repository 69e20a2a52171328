"""Cut workbooks and KE5FX plots into grids."""

import re
from pathlib import Path

from derotate.common.errors import InputError
from derotate.common.files import open_input
from derotate.common.readers.tables.grid import MAX_COLUMNS, Grid
from derotate.common.readers.tables.json_grid import cell_text
from derotate.common.readers.tables.text_grid import text_grids

KE5FX = re.compile(r"^\s*TRA \d+:", re.MULTILINE)
_VALUE = r"(-?\d{1,20}(?:\.\d+)?)"
_TAGS = {
    **dict.fromkeys(("CAR", "EIF"), re.compile(rf"{_VALUE} Hz.*")),
    "NCF": re.compile(rf"{_VALUE} dB"),
    "TRA": re.compile(rf"\d+: +{_VALUE} Hz, +{_VALUE} dBc"),
}


def is_workbook(path: Path) -> bool:
    """Tell a workbook by its first bytes, since instruments give text the ending .xls too."""
    with open_input(path) as handle:
        return handle.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def workbook_grids(path: Path) -> list[Grid]:
    """Return the grids on every sheet of an Excel or OpenDocument workbook. Lines are the sheet's rows."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with open_input(path) as handle, CalamineWorkbook.from_filelike(handle) as book:
            sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"cannot be read as a workbook: {str(error)[:200]}.") from None
    grids = []
    for name, rows in sheets.items():
        lines = ("\t".join(" ".join(cell_text(cell).split()) for cell in row[:MAX_COLUMNS]) for row in rows)
        grids += text_grids("\n".join(lines), name[:40])
    return grids


def ke5fx_grids(text: str) -> list[Grid]:
    """Return the trace of a .pnp file: each frequency less the carrier, each level plus its decade's NCF."""
    grid, values, overlap = Grid([], ["offset_hz", "dbc_hz"]), {"EIF": -1.0}, False
    for index, line in enumerate(text.split("\n"), 1):
        tag, _, rest = " ".join(line.split()).partition(" ")
        if tag in ("DEC", "OVL"):  # After each decade, the next is swept too, to smooth the join.
            overlap = tag == "OVL"
            values.pop("NCF", None)
        elif tag not in _TAGS:
            continue
        elif not (match := _TAGS[tag].fullmatch(rest)):
            raise InputError(f"line {index}: {line.strip()[:60]!r} is not a whole KE5FX {tag} line.")
        elif tag != "TRA":
            values[tag] = float(match[1])
        elif missing := {"CAR", "NCF"} - values.keys():
            raise InputError(f"line {index}: this KE5FX trace has no {min(missing)} line above it.")
        elif not overlap:
            # With an external mixer, the analyser was tuned to the intermediate frequency.
            tuned_hz = values["EIF"] if values["EIF"] >= 0 else values["CAR"]
            point = round(float(match[1]) - tuned_hz, 6), round(float(match[2]) + values["NCF"], 6)
            grid.rows.append([cell_text(value) for value in point])
            grid.places.append(f"line {index}")
            grid.preamble = [["carrier", cell_text(values["CAR"])]]
    return [grid] if grid.rows else []

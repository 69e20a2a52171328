"""Phase-noise tables as instruments and spreadsheets write them.

Every format is first cut into grids of cells. One set of rules then finds the columns, their units and the
decimal mark. Whatever could be read in two ways is refused.
"""

import json
import re
import warnings
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path

from derotate.common.errors import InputError
from derotate.common.files import read_text
from derotate.common.readers.cells import tidy
from derotate.common.readers.tables.columns import find_carrier_hz
from derotate.common.readers.tables.grid import Grid
from derotate.common.readers.tables.json_grid import json_grids
from derotate.common.readers.tables.other_grids import KE5FX, is_workbook, ke5fx_grids, workbook_grids
from derotate.common.readers.tables.text_grid import text_grids
from derotate.common.readers.tables.traces import Trace, checked_points, read_traces

__all__ = ["Measurement", "read_measurement"]

MAX_TABLE_BYTES = 8_000_000


@dataclass(frozen=True)
class Measurement:
    """A phase-noise table: offsets in hertz, a level in dBc/Hz for each, and the carrier if it is named."""

    offset_hz: tuple[float, ...]
    """Ascending, each once."""
    dbc_hz: tuple[float, ...]
    carrier_hz: float | None

    def as_json(self) -> str:
        """Return a table that is read back as exactly these numbers."""
        return json.dumps({key: value for key, value in asdict(self).items() if value is not None}) + "\n"


def read_measurement(path: str | Path, trace: int | None = None) -> Measurement:
    """Return a file's table. `trace` chooses among several, from 1. Repeats are averaged in power."""
    path = Path(path)
    is_small = path.is_file() and path.stat().st_size <= MAX_TABLE_BYTES
    text = None if is_small and is_workbook(path) else read_text(path, MAX_TABLE_BYTES)
    try:
        if text is None:
            return _measurement(workbook_grids(path), trace)
        return parse_measurement(text, trace, path.suffix.lower() == ".json")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@lru_cache(maxsize=4)
def parse_measurement(text: str, trace: int | None = None, is_json: bool = False) -> Measurement:
    """Return the table that a file's text holds.

    >>> parse_measurement("Offset (kHz);L(f)\\n10;-90,5\\n1;-80")
    Measurement(offset_hz=(1000.0, 10000.0), dbc_hz=(-80.0, -90.5), carrier_hz=None)
    """
    text = tidy(text)
    is_json = is_json or "".join(text[:200].split()).startswith(("{", "[[", "[{"))
    grids = json_grids(text) if is_json else ke5fx_grids(text) if KE5FX.search(text) else text_grids(text)
    return _measurement(grids, trace, text)


def _measurement(grids: list[Grid], number: int | None, text: str = "") -> Measurement:
    if not grids:
        found = [
            f" Line {i} is {line[:60]!r}."
            for i, line in enumerate(text.split("\n"), 1)
            if re.match(r'[\s"]*\d', line)
        ]
        raise InputError(
            f"holds no rows of offset and level.{''.join(found[:1])} "
            "Write a pair on each line, in Hz and dBc/Hz, with the minus sign in front, such as: 10000, -95.5"
        )
    trace = _choose([found for grid in grids for found in read_traces(grid)], number)
    first = next(grid for grid in grids if grid.sheet == trace.grid.sheet)
    carrier_hz = find_carrier_hz(trace.grid) or find_carrier_hz(first)
    offset_hz, dbc_hz = checked_points(trace, carrier_hz)
    return Measurement(tuple(offset_hz.tolist()), tuple(dbc_hz.tolist()), carrier_hz)


def _choose(traces: list[Trace], number: int | None) -> Trace:
    """Return the trace of that number, or else the only one that is phase noise."""
    noise = [trace for trace in traces if not trace.fault]
    if len(noise) > 1 if number is None else not 1 <= number <= len(traces):
        names = "; ".join(f"{index}: {trace.name}" for index, trace in enumerate(traces[:8], 1))
        raise InputError(
            f"holds {len(traces)} trace{'s' * (len(traces) > 1)} ({names}). "
            "Choose one by its number with oscillator.trace or --trace."
        )
    chosen = traces[number - 1] if number else (noise or traces)[0]
    if chosen.fault:
        raise InputError(
            f"{chosen.name} {chosen.fault}. Phase noise is needed, in dBc/Hz against offsets in hertz."
        )
    if number is None and len(traces) > 1:
        left_out = "; ".join(f"{trace.name} {trace.fault}" for trace in traces[:8] if trace.fault)
        warnings.warn(f"left out of the oscillator's table: {left_out}.", stacklevel=2)
    return chosen

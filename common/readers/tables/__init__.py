"""Phase-noise tables as instruments and spreadsheets write them.

Text and JSON are first cut into grids of cells. One set of rules then finds the columns, their units and the
decimal mark. Whatever could be read in two ways is refused.
"""

import json
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError
from derotate.common.files import read_text
from derotate.common.readers.tables.cells import tidy
from derotate.common.readers.tables.columns import Trace, find_carrier_hz, read_traces
from derotate.common.readers.tables.json_grid import json_grids
from derotate.common.readers.tables.text_grid import text_grids

__all__ = ["Measurement", "read_measurement"]

MAX_TABLE_BYTES = 8_000_000
_OFFSET_RANGE_HZ = (1e-6, 1e12)
_LEVEL_RANGE_DB = (-300, 150)


@dataclass(frozen=True)
class Measurement:
    offset_hz: tuple[float, ...]
    """Ascending, each once."""
    dbc_hz: tuple[float, ...]
    carrier_hz: float | None

    def as_json(self) -> str:
        """Return a table that is read back as exactly these numbers."""
        return json.dumps({key: value for key, value in asdict(self).items() if value is not None}) + "\n"


def read_measurement(path: str | Path, trace: int | None = None) -> Measurement:
    """Return a file's table. `trace` chooses among several, from 1. Repeats are averaged in power."""
    text = read_text(Path(path), MAX_TABLE_BYTES)
    try:
        return parse_measurement(text, trace, Path(path).suffix.lower() == ".json")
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
    grids = json_grids(text) if is_json else text_grids(text)
    traces = [found for grid in grids for found in read_traces(grid)]
    if (trace is None and len(traces) > 1) or not 1 <= (trace or 1) <= len(traces):
        names = "; ".join(f"{number}: {found.name}" for number, found in enumerate(traces[:8], 1))
        raise InputError(
            f"holds {len(traces)} trace{'s' * (len(traces) > 1)} ({names}). "
            "Choose one by its number with oscillator.trace or --trace."
        )
    return _measurement(traces[(trace or 1) - 1], find_carrier_hz(grids[0]))


def _measurement(trace: Trace, carrier_hz: float | None) -> Measurement:
    for values, (lowest, highest), name, unit in (
        (trace.offset_hz, _OFFSET_RANGE_HZ, "offset", "Hz"),
        (trace.dbc_hz, _LEVEL_RANGE_DB, "level", "dBc/Hz"),
    ):
        for place, value in zip(trace.places, values, strict=True):
            if not lowest <= value <= highest:
                raise InputError(
                    f"{place}: the {name} is {value:g} {unit}, and must be from {lowest:g} to {highest:g}. "
                    "Correct or remove the row."
                )
    if min(trace.dbc_hz) >= 0:
        raise InputError("no level is negative. Levels are in dBc/Hz, with their sign, such as -95.")
    offsets, index, counts = np.unique(trace.offset_hz, return_inverse=True, return_counts=True)
    if len(offsets) < 2:
        raise InputError("holds one offset, and a table needs at least two.")
    levels = np.array(trace.dbc_hz)
    highest_db = np.full(len(offsets), -np.inf)
    np.maximum.at(highest_db, index, levels)  # Averaging about the highest leaves equal levels exact.
    merged = highest_db + 10 * np.log10(
        np.bincount(index, 10 ** ((levels - highest_db[index]) / 10)) / counts
    )
    return Measurement(tuple(offsets.tolist()), tuple(merged.tolist()), carrier_hz)

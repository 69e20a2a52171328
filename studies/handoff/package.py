"""Puts the hand-off's files together."""

import hashlib
import re
import tomllib
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError
from derotate.common.outputs import handoff_manifest
from derotate.common.readers.tables import read_measurement
from derotate.design.loading import design_text
from derotate.design.schema import Design
from derotate.link.oscillators.table import Table
from derotate.rtl.core.radio.build import as_built, is_radio
from derotate.rtl.folding.timetable import Timetable
from derotate.rtl.tools.export import DEFAULT_TOP, Tell, silent
from derotate.rtl.tools.verilog import check_top_name
from derotate.studies.handoff.buses import bus_facts
from derotate.studies.handoff.core import core_unit
from derotate.studies.handoff.radio import radio_unit
from derotate.studies.handoff.rendering import render
from derotate.studies.models import check_symbols
from derotate.studies.wordlength.cost import estimate_cost

DEFAULT_SYMBOLS = 16
MAX_VECTOR_BEATS = 1 << 20
VECTOR_FORMAT = 1
# Each is a name that Verilator 4 knows too: an unknown one would be an error there.
WAIVERS = {
    "DECLFILENAME": "all modules are in one file",
    "UNUSED": "padding in the ports, and bits that rounding drops",
    "WIDTH": "operands are extended by Verilog's own rules",
}
# Each file's ending, and its template.
_FILES = {
    ".v": "verilog.v",
    ".md": "{kind}/sheet.md",
    "_tb.v": "{kind}/bench.v",
    "_design.toml": "design.toml",
    ".core": "fusesoc.core",
    ".sdc": "clock.sdc",
    ".xdc": "clock.sdc",
    ".lpf": "clock.lpf",
}

# `generate` tells this very object from any 100 that it is given.
DEFAULT_MHZ = 100.0


@dataclass(frozen=True)
class Handoff:
    """What `generate` wrote."""

    top: str
    """The top module, with which every file's name starts."""
    verilog: list[Path]
    """The synthesisable files."""
    bench: Path
    """The self-checking Verilog bench."""
    data_sheet: Path
    """The Markdown page of ports, formats and timing."""
    files: list[Path]
    """Everything that was written."""
    latency_cycles: int
    """Clocks from a symbol's first beat to its first result, with no stalls."""
    cycles_per_symbol: int
    """For a block, from one burst to the next."""


def generate(
    design: Design,
    out: str | Path,
    *,
    top: str | None = None,
    block: str | None = None,
    frequency_mhz: float = DEFAULT_MHZ,
    symbols: int | None = None,
    seed: int = 0,
    force: bool = False,
    tell: Tell = silent,
) -> Handoff:
    """Write the design's core, or one `block` of it, with a data sheet, vectors, a bench and project files.

    Args:
        design: The link and the receiver.
        out: The folder to write into.
        top: Starts every file's and module's name. Unless given, `derotate_core` or the block's like.
        block: One of `design_block`'s names, in place of the core.
        frequency_mhz: The clock that the constraint files ask for, in MHz. Unless given, it is
            `hardware.clock_hz` where that is set.
        symbols: Symbols of the link in a core's vectors, before the corner cases; 16 unless given. A radio
            core takes whole frames.
        seed: For the vectors.
        force: Replace files that derotate did not write, or that were edited.
        tell: Is given a line of text before each slow step.
    """
    if not 1 <= frequency_mhz <= 1000:
        raise InputError(f"--freq {frequency_mhz}: must be from 1 to 1000 MHz.")
    if frequency_mhz is DEFAULT_MHZ and design.hardware.clock_hz:
        frequency_mhz = design.hardware.clock_hz / 1e6
    if top is not None:
        check_top_name(top)
    top, folder = top or (f"derotate_{block.replace('-', '_')}" if block else DEFAULT_TOP), Path(out)
    manifest = handoff_manifest(folder, top, force)
    # A file that names derotate may turn out to be just what it should be, which is known only at the end.
    manifest.check(*(path for path in handoff_files(folder, top) if not _names_derotate(path)), manifest.path)
    rng = np.random.default_rng(seed)
    if block is None:
        check_symbols(design, symbols, MAX_VECTOR_BEATS)
        design = as_built(design, warn=True)
        _warn_of_multipliers(design)
        unit = (radio_unit if is_radio(design) else core_unit)(
            design, top, symbols or DEFAULT_SYMBOLS, rng, tell
        )
    elif symbols is None:
        from derotate.studies.handoff.block import block_unit

        unit = block_unit(design, block, top, rng, tell)
    else:
        raise InputError(
            "--symbols sets the length of a core's vectors, and a block's are fixed. Leave it out."
        )

    recorded, files = _without_local_paths(design, top)
    context = {
        **unit.facts,
        **bus_facts(unit),
        "unit": unit,
        "top": top,
        "design": design,
        "design_text": recorded,
        "tables": tomllib.loads(recorded),
        "modules": unit.verilog,
        "timetable": Timetable.of(design, unit.period),
        "waivers": WAIVERS,
        "frequency_mhz": frequency_mhz,
        "seed": seed,
        "vector_format": VECTOR_FORMAT,
    }
    for ending, name in {**_FILES, **unit.more_files}.items():
        files[top + ending] = render(name.format(kind=unit.kind), context)
    for name, vectors in unit.vectors.items():
        files[f"{top}_{name}.hex"] = render("vectors.hex", context | {"vectors": vectors})
    written = manifest.replace_all(files)
    verilog, bench, sheet = (folder / (top + ending) for ending in (".v", "_tb.v", ".md"))
    return Handoff(top, [verilog], bench, sheet, written, unit.latency, unit.period)


def handoff_files(folder: Path, top: str) -> list[Path]:
    """Return the files that every hand-off has."""
    return [folder / (top + ending) for ending in _FILES]


def _names_derotate(path: Path) -> bool:
    with suppress(OSError):
        return path.is_file() and b"derotate" in path.read_bytes()
    return False


def _without_local_paths(design: Design, top: str) -> tuple[str, dict[str, bytes]]:
    """Return the design as TOML, and copies of the oscillator tables that the TOML names."""
    checksums, files = "", {}
    for key, oscillator in design.measured_oscillators.items():
        suffix, table, trace = _table_file(oscillator)
        name = f"{top}_{key}{suffix if re.fullmatch(r'[.A-Za-z0-9]{2,12}', suffix) else '.txt'}"
        design = design.model_copy(update={key: oscillator.model_copy(update={"file": name, "trace": trace})})
        checksums += f"# SHA-256 of {name}: {hashlib.sha256(table).hexdigest()}\n"
        files[name] = table
    return checksums + design_text(design), files


def _table_file(oscillator: Table) -> tuple[str, bytes, int | None]:
    """Return a table's suffix, content and trace: the user's file, while it holds the design's numbers."""
    source = Path(oscillator.file)
    with suppress(InputError):
        if read_measurement(source, oscillator.trace) == oscillator.measurement:
            return source.suffix, source.read_bytes(), oscillator.trace
    return ".json", oscillator.measurement.as_json().encode(), None


def _warn_of_multipliers(design: Design) -> None:
    if (most := design.hardware.most_dsps) is not None and (used := estimate_cost(design).dsps) > most:
        reason = "the rest are too wide for LUTs" if Timetable.of(design) else "it is not folded"
        warnings.warn(f"hardware.most_dsps is {most}, and this core takes {used}: {reason}.", stacklevel=3)

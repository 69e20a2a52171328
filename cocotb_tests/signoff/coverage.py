"""Verilator's line and toggle coverage, block by block."""

import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from derotate.cocotb_tests.cores.under_test import CoreUnderTest, Trial
from derotate.cocotb_tests.signoff.netlist import Netlist, block_name
from derotate.cocotb_tests.simulators.fast import Program
from derotate.rtl.tools.export import Tell

_POINT = re.compile(r"(?m)^C '(?=.*\x01l\x02(\d+))(?=.*\x01page\x02v_(\w+)/)(.*)' (\d+)$")


@dataclass(frozen=True)
class BlockCoverage:
    """Verilator's points that were reached, of all that it counts in the copies of one block."""

    block: str
    lines_reached: int
    lines: int
    """Clocked blocks, both arms of each `if` and `?:`, and table entries."""
    toggles_reached: int
    toggles: int
    """Each bit's rise, and its fall."""


@dataclass(frozen=True)
class Coverage:
    line: float
    toggle: float
    """In per cent, over the whole core."""
    blocks: tuple[BlockCoverage, ...]
    missed_lines: tuple[int, ...]
    """Lines of the Verilog with a point that was never reached."""


def measure_coverage(subject: CoreUnderTest, trials: Iterable[Trial], tell: Tell) -> Coverage:
    netlist = Netlist(subject.core.verilog)
    program = Program.build(subject.sources, "--coverage-line", "--coverage-toggle", tell=tell)
    reached: dict[tuple[int, bool, str], bool] = {}
    with tempfile.TemporaryDirectory(prefix="derotate-") as scratch:
        for scenario in (each for trial in trials for each in trial.scenarios):
            replace(program, folder=Path(scratch)).run(subject.interface, scenario)
            for line, kind, key, count in _POINT.findall(Path(scratch, "coverage.dat").read_text()):
                point = int(line), kind == "toggle", key
                reached[point] = reached.get(point, False) or count != "0"
    counts: dict[str, list[int]] = {}
    for (line, is_toggle, _), hit in reached.items():
        tally = counts.setdefault(block_name(netlist.module_at(line - 1).name), [0, 0, 0, 0])
        tally[2 * is_toggle] += hit
        tally[2 * is_toggle + 1] += 1
    lines_reached, lines, toggles_reached, toggles = map(sum, zip(*counts.values(), strict=True))
    return Coverage(
        100 * lines_reached / lines,
        100 * toggles_reached / toggles,
        tuple(BlockCoverage(block, *tally) for block, tally in sorted(counts.items())),
        tuple(sorted({line for (line, is_toggle, _), hit in reached.items() if not (hit or is_toggle)})),
    )

"""A sign-off's findings in words and tables, for the terminal, the JUnit file and the page."""

from collections import Counter
from typing import NamedTuple

from derotate.cocotb_tests.signoff.coverage import Coverage
from derotate.studies.verify.faults import EQUIVALENT, SURVIVED, Faults, JudgedFault
from derotate.studies.verify.soak import Soak

TESTED_FILE = "derotate-tested.v"
"""The Verilog whose lines the faults and the coverage name."""


class Rows(NamedTuple):
    headings: list[str]
    rows: list[list[str]]


def soak_summary(soak: Soak) -> str:
    return f"{soak.symbols:,} symbols and {soak.bits:,} output bits; {soak.mismatches:,} beats differ"


def fault_summary(faults: Faults) -> str:
    late = f" ({faults.only_by_soak} only by the soak)" if faults.only_by_soak else ""
    return (
        f"{faults.planted} planted, {faults.caught} caught{late}, "
        f"{faults.equivalent} proved equivalent, {faults.survived} survived"
    )


def coverage_summary(coverage: Coverage) -> str:
    return f"{_share(coverage.line, 100)} of lines, {_share(coverage.toggle, 100)} of toggles"


def survivors(faults: Faults) -> list[JudgedFault]:
    return sorted((fault for fault in faults.each if fault.verdict == SURVIVED), key=lambda fault: fault.line)


def described(fault: JudgedFault) -> str:
    return f"line {fault.line}, {fault.block}, {fault.kind} before {fault.signal}: {fault.faulty}"


def fault_table(faults: Faults) -> Rows:
    later, counts = ("soak", EQUIVALENT, SURVIVED), Counter[tuple[str, str]]()
    for fault in faults.each:
        counts.update(
            (block, fault.verdict if fault.verdict in later else "") for block in (fault.block, "All")
        )
    blocks = [*sorted({fault.block for fault in faults.each}), "All"]
    return Rows(
        ["Block", "Caught by verify", "Only by the soak", "Proved equivalent", "Survived"],
        [[block, *(str(counts[block, verdict]) for verdict in ("", *later))] for block in blocks],
    )


def coverage_table(coverage: Coverage) -> Rows:
    rows = [
        [
            each.block,
            f"{each.lines:,}",
            _share(each.lines_reached, each.lines),
            f"{each.toggles:,}",
            _share(each.toggles_reached, each.toggles),
        ]
        for each in coverage.blocks
    ]
    return Rows(["Block", "Lines", "Reached", "Toggles", "Seen"], rows)


def _share(part: float, whole: int) -> str:
    """It is rounded down, so that 100 % means all."""
    return f"{1000 * part // whole / 10:.1f} %" if whole else "none"

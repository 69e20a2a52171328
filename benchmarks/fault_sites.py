"""Where faults can be planted in a core's Verilog. Sites are found by pattern, so they follow the RTL."""

import re
import traceback
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

from derotate.golden import Design
from derotate.rtl.core.stream import Datapath
from derotate.rtl.pipeline.schedule import Pipeline

FAULT_VARIABLE = "PLANTED_FAULT"
_SELECTED = f'$c32("std::atoi(std::getenv(\\"{FAULT_VARIABLE}\\"))")'
_NAME = r"\\\S+|(?<![\w'$])[A-Za-z_]\w*"
_ASSIGNMENT = re.compile(r"( +(?:assign |\d+'d\d+: )?)(\S+ ?)( <?= )(.*);")
_CONSTANT = r"(\d+'s?h)([0-9a-f]+)"
_HANDSHAKE = r"\S*(?:ready|room|available|place|r_en|rdy)\S* ?"
_FLIPPED = {
    "+": "-",
    "-": "+",
    "*": "+",
    "&": "|",
    "|": "&",
    "^": "|",
    "==": "!=",
    "!=": "==",
    "<": ">=",
    ">=": "<",
}
_MODULES = {
    "samples": "input buffers",
    "channel": "input buffers",
    "symbols": "output buffer",
    "datapath_fft": "FFT",
    "datapath_ifft": "inverse FFT",
    "datapath_inverse": "equaliser",
    "datapath_rotate": "CORDIC rotate",
    "datapath_vector": "CORDIC vector",
}
_STAGES = ("segments", "lanes", "equaliser", "refine", "codebook")


def _low_bit_flipped(found: re.Match[str]) -> str:
    return f"{found[1]}{int(found[2], 16) ^ 1:x}"


# Each kind of fault: what it looks for on an assignment's right side, and what it puts there.
KINDS = {
    "dropped stall": (rf"^{_HANDSHAKE} & (.*)|(.*) & {_HANDSHAKE}$", lambda found: found[1] or found[2]),
    "flipped operator": (
        rf" ({'|'.join(map(re.escape, _FLIPPED))}) ",
        lambda found: f" {_FLIPPED[found[1]]} ",
    ),
    "changed constant": (rf"(?<=[-+=<?] ){_CONSTANT}(?=$| :)", _low_bit_flipped),
    "inverted select": (r"^(.+?) \? ", lambda found: f"!({found[1]} ) ? "),
    "changed table entry": (rf"^{_CONSTANT}$", _low_bit_flipped),
    "dropped reset": (rf"^\S+ +\? {_CONSTANT} : ", ""),
}


@dataclass(frozen=True)
class Fault:
    block: str
    kind: str
    line: int
    faulty: str
    """The right side of the line's assignment."""
    place: str
    label: str
    """The place and the faulty text."""


def fault_sites(design: Design, top: str, verilog: str) -> Iterator[Fault]:
    """Yield every fault that the patterns allow."""
    stages, lines = _stage_of_each_signal(design), verilog.splitlines()
    starts = [number for number, line in enumerate(lines) if line.startswith("module ")]
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        module = lines[start].removeprefix(f"module {top}").partition("(")[0].lstrip("_")
        assignments = {n: found for n in range(start, end) if (found := _ASSIGNMENT.fullmatch(lines[n]))}
        feeds: dict[str, str] = {}
        for found in assignments.values():
            for name in re.findall(_NAME, found[4]):
                feeds.setdefault(name, _target(found))
        resets = {"rst"} | {_target(found) for found in assignments.values() if found[4] == "rst"}
        for number, found in assignments.items():
            signal = _target(found)
            while re.fullmatch(r"_\d+_", signal) and signal in feeds:
                signal = feeds[signal]
            if module == "datapath":
                block = stages.get(re.sub(r"_(re|im)$", "", signal), "delays and flags")
            else:
                block = next((v for k, v in _MODULES.items() if module.startswith(k)), "launch control")
            for kind in _kinds_that_apply(found, resets):
                if (faulty := re.sub(*KINDS[kind], found[4], count=1)) != found[4]:
                    place = f"{module or 'top'}.{signal}"
                    entry = "" if "assign" in found[1] else found[1].lstrip()
                    yield Fault(block, kind, number, faulty, place, f"{place}: {entry}{faulty}")


def draw_faults(sites: Iterator[Fault], each_block: int, rng: np.random.Generator) -> list[Fault]:
    """Return `each_block` faults on different lines of each block, taking its kinds of fault in turn."""
    pools: dict[str, dict[str, list[Fault]]] = defaultdict(lambda: defaultdict(list))
    for site in sites:
        pools[site.block][site.kind].append(site)
    drawn: list[Fault] = []
    for _, kinds in sorted(pools.items()):
        turns = [
            (turn, rank, pool[index])
            for rank, pool in zip(rng.permutation(len(kinds)), kinds.values(), strict=True)
            for turn, index in enumerate(rng.permutation(len(pool)))
        ]
        by_line: dict[int, Fault] = {}
        for *_, fault in sorted(turns, key=lambda entry: entry[:2]):
            by_line.setdefault(fault.line, fault)
        drawn += list(by_line.values())[:each_block]
    return drawn


def with_fault(verilog: str, fault: Fault) -> str:
    lines = verilog.splitlines()
    lines[fault.line] = _ASSIGNMENT.sub(lambda m: f"{m[1]}{m[2]}{m[3]}{fault.faulty};", lines[fault.line])
    return "\n".join(lines) + "\n"


def with_selector(verilog: str, faults: Sequence[Fault]) -> str:
    """Return Verilog for Verilator in which `FAULT_VARIABLE` turns on one fault, from 1; 0 is none."""
    lines = verilog.splitlines()
    for number, fault in enumerate(faults, 1):
        found = _ASSIGNMENT.fullmatch(lines[fault.line])
        assert found
        lines[fault.line] = (
            f"{found[1]}{found[2]}{found[3]}planted == {number} ? ({fault.faulty}) : ({found[4]});"
        )
    declaration = f" integer planted; initial planted = {_SELECTED};"
    return "".join(line + declaration * line.startswith("module ") + "\n" for line in lines)


def _kinds_that_apply(assignment: re.Match[str], resets: set[str]) -> list[str]:
    *in_logic, in_table, in_reset = KINDS
    if "assign" not in assignment[1]:
        return [in_table] if ":" in assignment[1] else []
    return [in_reset] if assignment[4].split()[0] in resets else in_logic


def _target(assignment: re.Match[str]) -> str:
    return assignment[2].strip().partition("[")[0]


def _stage_of_each_signal(design: Design) -> dict[str, str]:
    """Several stages share the datapath's module, so note which one asks for each name."""
    stages: dict[object, dict[str, str]] = defaultdict(dict)
    original = Pipeline.name

    def noting(pipeline: Pipeline, stem: str) -> str:
        name, names = original(pipeline, stem), stages[pipeline.m]
        files = (Path(frame.f_code.co_filename) for frame, _ in traceback.walk_stack(None))
        callers = (file.parent.name if file.stem == "stage" else file.stem for file in files)
        if stage := next((caller for caller in callers if caller in _STAGES), None):
            names[name] = stage
        return name

    with mock.patch.object(Pipeline, "name", noting):
        datapath = Datapath(design)
    return stages[datapath.circuit]

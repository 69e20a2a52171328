"""Area from Yosys, and for ECP5 the placed area, routed clock rate and critical path from nextpnr."""

import json
import re
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from derotate.common.errors import InputError
from derotate.common.files import cached_folder, guarded_by, write_text
from derotate.common.outputs import Manifest, command_manifest
from derotate.common.wasm import check_memory_sufficed
from derotate.design.devices import ECP5, Device, find_device, find_family
from derotate.design.schema import Design
from derotate.rtl.core.standalone import Standalone, design_block
from derotate.rtl.tools.export import DEFAULT_TOP, Tell, export_core, silent
from derotate.rtl.tools.programs import Tool, find_tool
from derotate.rtl.tools.verilog import to_verilog

# A multiplier takes half of a clock, so its registers must be pulled close. nextpnr's own default is 10.
TIMING_WEIGHT = 30
_NO_ROOM = r"ERROR: (Unable to (place|find)|Failed to expand)"
RESOURCES = {"luts": "LUTs", "ffs": "flip-flops", "dsps": "DSP multipliers", "brams": "block RAMs"}
# What each cell takes of one resource. A LUT RAM's write port occupies LUTs too.
_CELLS = {
    "luts": {
        "LUT[1-6]|INV|SRL16E|SRLC32E|RAM(32|64)X1S": 1,
        "CCU2C|RAM(32|64)X1D|RAM128X1S": 2,
        "RAM(32|64)M|RAM128X1D|RAM256X1S": 4,
        "TRELLIS_DPR16X4": 6,
    },
    "ffs": {"TRELLIS_FF|FD[RSCP]E": 1},
    "dsps": {"MULT18X18D|DSP48E1": 1},
    "brams": {"P?DPW?16KD|RAMB18E1": 1, "RAMB36E1": 2},
}


@dataclass(frozen=True)
class Synthesis:
    """What the tools made of a core or a block."""

    target: str
    """The FPGA family."""
    luts: int
    """With carry cells and LUT RAM; nextpnr's count if the design was routed, and else Yosys's."""
    ffs: int
    dsps: int
    brams: int
    """In blocks of 18 kbit."""
    device: str | None = None
    """The part that it was held against, if there was one."""
    fmax_mhz: float | None = None
    """From register to register, and only ever from a routed design."""
    critical_path: tuple[str, ...] = ()
    """A line for each step of the longest path, with its delay."""
    shortage: str | None = None
    """Which resource ran out, if the design does not fit the device."""


def synthesise(
    design: Design,
    target: str = "ecp5",
    block: str | None = None,
    *,
    device: str = "85k",
    route: bool = True,
    seed: int = 1,
    frequency_mhz: float = 200.0,
    timing_weight: int = TIMING_WEIGHT,
    logs: Path | None = None,
    force: bool = False,
    tell: Tell = silent,
) -> Synthesis:
    """Return the area of the design's core, and for an ECP5 part its routed clock rate.

    The design is placed out of context: no port takes a pin, and the clock is ideal.

    Args:
        design: The link and the receiver.
        target: The FPGA family, `ecp5` or `xilinx7`. A Xilinx `device` implies the latter.
        block: One of `design_block`'s names, in place of the core.
        device: The part, such as `lfe5u-25f` or `xc7z020`. `25k`, `45k` and `85k` name ECP5 parts too.
            With `xilinx7` and an ECP5 part, the area is held against none.
        route: Place and route, if the part is an ECP5 and the design fits it.
        seed: The placer's seed.
        frequency_mhz: The placer's aim, in MHz.
        timing_weight: How much the placer favours timing over wire length.
        logs: A folder for `yosys.log` and `nextpnr.log`.
        force: Replace logs that derotate did not write.
        tell: Is given a line of text before each slow step.
    """
    family, part = find_family(target), find_device(device)
    family = part.family if family == ECP5 else family
    routed = route and family == ECP5
    names = ("yosys.log", "nextpnr.log")[: 1 + routed]
    manifest = command_manifest(Path(logs), "synth", names, force) if logs else None
    if block is None:
        verilog = export_core(design, tell=tell).verilog
    else:
        verilog = to_verilog(Standalone(design_block(design, block)), DEFAULT_TOP)
    yosys = find_tool("yosys", tell)
    nextpnr = find_tool("nextpnr-ecp5", tell) if routed else None

    tell("Synthesising with Yosys")
    script = (
        f"read_verilog design.v; {family.yosys_script} -top {DEFAULT_TOP}; tee -q -o cells.json stat -json"
    )
    script += "; write_json netlist.json" * routed
    netlist = _run(yosys, ["-p", script], {"design.v": verilog.encode()}, manifest)
    area = _count(json.loads((netlist / "cells.json").read_text()))
    result = Synthesis(family.name, area["luts"], area["ffs"], area["dsps"], area["brams"])
    if family != part.family:
        return result
    result = replace(result, device=device, shortage=_shortage(area, part))
    if result.shortage or not nextpnr:
        return result

    tell("Placing and routing with nextpnr; a whole core takes several minutes")
    options = (
        f"--{part.nextpnr_name} --speed 8 --out-of-context --freq {frequency_mhz:g} --timing-allow-fail "
        f"--seed {seed} --placer-heap-timingweight {timing_weight} --json netlist.json --report report.json"
    )
    layout = _run(
        nextpnr, options.split(), {"netlist.json": (netlist / "netlist.json").read_bytes()}, manifest
    )
    if not (layout / "report.json").exists():
        return replace(result, shortage=_placement_failure((layout / "tool.log").read_text(), part))
    return _routed(result, json.loads((layout / "report.json").read_text()))


def check_tools(route: bool, tell: Tell = silent) -> None:
    """Refuse a missing tool before a long run."""
    for program in ("yosys", "nextpnr-ecp5")[: 1 + route]:
        find_tool(program, tell)


def _run(tool: Tool, options: list[str], files: dict[str, bytes], logs: Manifest | None) -> Path:
    """Return a folder with what a tool made of `files`. The tools are deterministic, so that is done once."""
    call = partial(subprocess.run, env=tool.env, capture_output=True, text=True)

    def build(folder: Path) -> None:
        for file, content in files.items():
            (folder / file).write_bytes(content)
        result = call([*tool.command, *options, "-q", "-l", "tool.log"], cwd=folder)
        if result.returncode and not re.search(_NO_ROOM, result.stderr):
            if tool.command[0] == sys.executable:
                check_memory_sufficed(tool.name, result.stderr)
            raise InputError(f"{tool.name} failed: {result.stderr.strip()[-600:]}")
        for file in files:
            (folder / file).unlink()

    answer = call([*tool.command, "--version"])
    version = (answer.stdout + answer.stderr).strip().splitlines()[-1:]
    folder = cached_folder("synthesis", [version, options, files], build)
    if logs:
        with guarded_by(logs):
            write_text(logs.folder / f"{tool.name}.log", (folder / "tool.log").read_text(errors="replace"))
    return folder


def _count(statistics: dict[str, Any]) -> dict[str, int]:
    cells = statistics["design"]["num_cells_by_type"]
    return {
        resource: sum(
            size * n
            for kinds, size in sizes.items()
            for cell, n in cells.items()
            if re.fullmatch(kinds, cell)
        )
        for resource, sizes in _CELLS.items()
    }


def _shortage(area: dict[str, int], part: Device) -> str | None:
    short = [
        f"{area[resource]} {label}, of {getattr(part, resource)}"
        for resource, label in RESOURCES.items()
        if area[resource] > getattr(part, resource)
    ]
    return f"it does not fit the {part.name}: it needs {'; '.join(short)}" if short else None


def _placement_failure(log: str, part: Device) -> str:
    usage = re.findall(r"(\w+): +(\d+)/ *(\d+) +\d+%", log)
    short = [f"{used} {kind}, of {limit}" for kind, used, limit in usage if int(used) > int(limit)]
    cause = f"it needs {'; '.join(short)}" if short else " ".join(re.findall(r"ERROR: (.*)", log))
    return f"it does not fit the {part.name}: {cause}"


def _routed(result: Synthesis, report: dict[str, Any]) -> Synthesis:
    used = {kind: count["used"] for kind, count in report["utilization"].items()}
    (clock,) = report["fmax"].values()
    path = next(path["path"] for path in report["critical_paths"] if path["from"] == path["to"] != "<async>")
    return replace(
        result,
        luts=used["TRELLIS_COMB"],
        ffs=used["TRELLIS_FF"],
        fmax_mhz=round(clock["achieved"], 1),
        critical_path=tuple(
            f"{step['delay']:.2f} ns {step['type']} {step.get('net') or step['to']['cell']}"
            for step in path
            if step["delay"]
        ),
    )

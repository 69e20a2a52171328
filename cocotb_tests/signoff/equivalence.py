"""Proves that a fault changes nothing, with Yosys and ABC.

The logic around the fault is taken twice, with and without it, and all else becomes free inputs that both
copies share. If ABC shows that nothing which leaves this window ever differs, then nothing outside it
does. The converse is false: a fault may be harmless for a reason that lies further away.
"""

import re
import subprocess
import tempfile
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from derotate.cocotb_tests.signoff.faults import Fault
from derotate.cocotb_tests.signoff.netlist import NAME, Module, Netlist, Statement
from derotate.common.errors import InputError
from derotate.rtl.tools.programs import Tool

# Signals after the fault, and before those. A small window is proved sooner, and a large one knows more.
_WINDOWS = ((16, 120), (120, 600))
_SOLVER_SECONDS = 3
_TIMEOUT_SECONDS = 120
_LONGEST_TABLE = 300
_MEMORY_WRITE = re.compile(r"  always .*\n +if \((.*)\)\n +\S+ ?\[(.*?)\] <= (.*);\n  end")
# Yosys starts ABC only to map logic, so it gets a gate to map and has it back unchanged.
_GATE = "module gate(input a, b, output y); assign y = a & b; endmodule\n"
_YOSYS = """read_verilog window.v; design -stash both
design -load both; prep -top window; memory_map; techmap; setundef -undriven -anyseq
aigmap; opt_clean; write_aiger -zinit window.aig
design -load both; prep -top gate; techmap; abc -script prove.abc
"""
# `scorr` merges signals that induction shows equal. If no logic is left, `pdr` says "undecided", but `bmc3`
# sees every state. Both need a register.
_ABC = f"""write_blif gate.blif; read_aiger window.aig
scorr; addflop; bmc3 -F 3 -T {_SOLVER_SECONDS}; write_status exhausted
pdr -T {_SOLVER_SECONDS}; write_status status
read_blif gate.blif; strash; map
"""


def proved_equivalent(netlist: Netlist, fault: Fault, yosys: Tool) -> bool:
    faulty = netlist.flattened(fault.faulty, fault.line - 1)
    miters = dict.fromkeys(
        _miter(netlist.flat, replace(fault, faulty=faulty), *window) for window in _WINDOWS
    )
    return any(miter and _never_differs(miter, yosys) for miter in miters)


def _miter(module: Module, fault: Fault, after: int, before: int) -> str | None:
    """Return a module whose output rises if the fault is ever seen outside its window."""
    planted = next(s for s in reversed(module.statements) if s.line < fault.line)

    def is_plain(statement: Statement) -> bool:
        heavy = " * " in statement.text or statement.text.count("\n") > _LONGEST_TABLE
        opaque = statement.reads & module.depths.keys() or re.search(r"_\d+_\(", statement.text)
        return len(statement.writes) == 1 and not opaque and (statement == planted or not heavy)

    def can_copy(name: str) -> bool:
        return bool(module.drivers[name]) and all(map(is_plain, module.drivers[name]))

    def readers(name: str) -> list[str]:
        return [other for statement in module.readers[name] for other in sorted(statement.writes)]

    def sources(name: str) -> list[str]:
        return [other for statement in module.drivers[name] for other in sorted(statement.reads)]

    if not all(map(can_copy, planted.writes)):
        return None
    changed = _reach(planted.writes, readers, can_copy, after)
    copied = _reach(changed, sources, can_copy, len(changed) + before)
    seen = [f"{name} " for name in changed if name in module.outputs]
    for statement in dict.fromkeys(s for name in changed for s in module.readers[name]):
        if write := _MEMORY_WRITE.fullmatch(statement.text):
            seen += [write[1], *(f"{write[1]} ? {part} : 1'b0" for part in write.groups()[1:])]
        elif statement.writes - set(changed):
            seen += [f"{name} " for name in changed if name in statement.reads]

    def twin(text: str) -> str:
        return NAME.sub(lambda name: name[0] + "__faulty" * (name[0] in changed), text)

    def faulty_text(statement: Statement) -> str:
        lines = statement.text.split("\n")
        if statement == planted:
            lines[fault.line - 1 - statement.line] = fault.faulty
        return twin("\n".join(lines))

    def declared(name: str) -> str:
        sized, start = f"[{module.widths[name] - 1}:0] {name} ", module.start_values.get(name)
        return f"reg {sized}= {start};" if start else f"wire {sized};"

    used = {other for name in copied for other in sources(name)} | module.names_in(" ".join(seen))
    ports = "".join(f", input [{module.widths[name] - 1}:0] {name} " for name in sorted(used - set(copied)))
    differences = " | ".join(f"(({value}) != ({twin(value)}))" for value in dict.fromkeys(seen)) or "0"
    return "\n".join(
        [
            f"module window(input clk, output reg differs = 0{ports});",
            *map(declared, copied),
            *(twin(declared(name)) for name in changed),
            *(statement.text for name in copied for statement in module.drivers[name]),
            *(faulty_text(statement) for name in changed for statement in module.drivers[name]),
            f"always @(posedge clk) differs <= {differences};",
            "endmodule\n",
        ]
    )


def _reach(
    start: Iterable[str], step: Callable[[str], list[str]], allowed: Callable[[str], bool], most: int
) -> list[str]:
    """Return the nearest signals, with `start`."""
    found = dict.fromkeys(start)
    pending = deque(found)
    while pending and len(found) < most:
        for name in step(pending.popleft()):
            if name not in found and allowed(name):
                found[name] = None
                pending.append(name)
    return list(found)


def _never_differs(miter: str, yosys: Tool) -> bool:
    with tempfile.TemporaryDirectory(prefix="derotate-") as scratch:
        folder = Path(scratch)
        for name, text in {"window.v": miter + _GATE, "prove.ys": _YOSYS, "prove.abc": _ABC}.items():
            (folder / name).write_text(text)
        with suppress(subprocess.TimeoutExpired):
            command = [*yosys.command, "-q", "prove.ys"]
            result = subprocess.run(
                command, cwd=folder, env=yosys.env, capture_output=True, text=True, timeout=_TIMEOUT_SECONDS
            )
            if not (folder / "status").exists():
                raise InputError(
                    f"yosys could not judge a fault: {(result.stderr or result.stdout).strip()[-600:]}"
                )
            return any((folder / x).read_text().startswith("snl_UNSAT") for x in ("exhausted", "status"))
        return False

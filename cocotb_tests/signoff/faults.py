"""Where faults can be planted in a core's Verilog. Sites are found by pattern, so they follow the RTL."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from derotate.cocotb_tests.signoff.netlist import Module, Netlist, Statement, block_name

_VARIABLE = "DEROTATE_PLANTED_FAULTS"
_ASSIGNMENT = re.compile(r"( +(?:assign .*? = |\d+'d\d+: (\S+) +<= ))(.*);")
_CONSTANT = r"(\d+'s?h)([0-9a-f]+)"
_HANDSHAKE = r"\S*(?:ready|room|available|place|r_en|rdy)\S* ?"
_FLIPPED = {"+": "-", "-": "+", "*": "+", "&": "|", "|": "&", "^": "|", "==": "!=", "!=": "=="}
_FLIPPED |= {"<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_MOVED = {"<": "<=", "<=": "<", ">": ">=", ">=": ">"}

_Change = tuple[str, str | Callable[[re.Match[str]], str]]


def _operator(changes: dict[str, str]) -> _Change:
    return rf"(?<=\S) +({'|'.join(map(re.escape, changes))}) ", lambda found: f" {changes[found[1]]} "


def _low_bit_flipped(found: re.Match[str]) -> str:
    return f"{found[1]}{int(found[2], 16) ^ 1:x}"


# Each kind of fault: what it looks for on an assignment's right side, and what it puts there.
_IN_LOGIC: dict[str, _Change] = {
    "dropped stall": (rf"^{_HANDSHAKE} & (.*)|(.*) & {_HANDSHAKE}$", lambda found: found[1] or found[2]),
    "flipped operator": _operator(_FLIPPED),
    "moved threshold": _operator(_MOVED),
    "changed constant": (rf"(?<=[-+=<>?] ){_CONSTANT}(?=$| :)", _low_bit_flipped),
    "inverted select": (r"^(.+?) \? ", lambda found: f"!({found[1]} ) ? "),
}
_IN_TABLE: dict[str, _Change] = {"changed table entry": (rf"^{_CONSTANT}$", _low_bit_flipped)}
_IN_RESET: dict[str, _Change] = {"dropped reset": (rf"^\S+ +\? {_CONSTANT} : ", "")}
KINDS = (*_IN_LOGIC, *_IN_TABLE, *_IN_RESET)


@dataclass(frozen=True)
class Fault:
    block: str
    kind: str
    signal: str
    """The nearest named signal that it feeds."""
    line: int
    """In the generated Verilog, counted from 1."""
    sound: str
    faulty: str
    """The line, before and after."""


def fault_sites(netlist: Netlist) -> Iterator[Fault]:
    """Yield every fault that the patterns allow."""
    flat = netlist.flat
    for statement in flat.statements:
        block = block_name(netlist.module_at(statement.line).name)
        for line in range(statement.line, statement.line + statement.text.count("\n") + 1):
            if found := _ASSIGNMENT.fullmatch(sound := netlist.lines[line]):
                kinds = _IN_TABLE if found[2] else _IN_RESET if _is_reset(statement) else _IN_LOGIC
                for kind, change in kinds.items():
                    if (faulty := re.sub(*change, found[3], count=1)) != found[3]:
                        signal = _named(flat, min(statement.writes))
                        yield Fault(
                            block, kind, signal, line + 1, sound.strip(), f"{found[1]}{faulty};".strip()
                        )


def draw_faults(netlist: Netlist, count: int, rng: np.random.Generator) -> list[Fault]:
    """Return up to `count` faults, on different lines.

    Each kind in each block is drawn by the square root of its number of sites, or tables would get most.
    """
    sites = list(fault_sites(netlist))
    alike = Counter((site.block, site.kind) for site in sites)
    waits = rng.exponential([alike[site.block, site.kind] ** 0.5 for site in sites])
    by_line: dict[int, Fault] = {}
    for index in np.argsort(waits):
        by_line.setdefault(sites[index].line, sites[index])
    return list(by_line.values())[:count]


def with_selector(netlist: Netlist, faults: Sequence[Fault]) -> str:
    """Return Verilog for Verilator in which the environment of `selecting` turns any of the faults on."""
    lines = list(netlist.lines)
    for fault in faults:
        sound, faulty = (_ASSIGNMENT.fullmatch(f" {line}") for line in (fault.sound, fault.faulty))
        assert sound and faulty
        lines[fault.line - 1] = f" {sound[1]}planted_{fault.line} ? ({faulty[3]}) : ({sound[3]});"
        module, name = netlist.module_at(fault.line - 1), f"planted_{fault.line}"
        is_on = f'$c1("std::strstr(std::getenv(\\"{_VARIABLE}\\"), \\",{fault.line},\\") != nullptr")'
        # A long list of ports takes several lines.
        header_end = next(n for n, line in enumerate(module.lines, module.start) if line.endswith(");"))
        lines[header_end] += f" reg {name}; initial {name} = {is_on};"
    return "\n".join(lines) + "\n"


def selecting(faults: Sequence[Fault]) -> dict[str, str]:
    return {_VARIABLE: "".join(f",{fault.line}," for fault in faults)}


def _is_reset(statement: Statement) -> bool:
    return bool(re.search(r" = rst__\d+ +\? ", statement.text))


def _named(flat: Module, signal: str) -> str:
    for _ in range(32):
        further = [min(each.writes) for each in flat.readers[signal] if signal not in each.writes]
        if not (further and re.fullmatch(r"_\d+___\d+", signal)):
            break
        signal = further[0]
    return signal.removeprefix("\\").rpartition("__")[0]

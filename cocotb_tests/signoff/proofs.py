"""Proofs about a core's own Verilog, by k-induction in SymbiYosys with Z3.

The Verilog is flattened and the datapath is cut out, so its outputs may be anything. No register has a start
value: a run begins with one clock of reset, and after that any input may do anything on any clock.
"""

import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from derotate.cocotb_tests.signoff.netlist import Netlist, Statement, block_name
from derotate.common.errors import InputError
from derotate.rtl.tools.export import Tell
from derotate.rtl.tools.programs import find_tool

_TIMEOUT_SECONDS = 600
_SBY = f"""[options]
mode prove
depth {{depth}}
timeout {_TIMEOUT_SECONDS}
vcd off
[engines]
smtbmc --unroll z3
[script]
read_verilog -formal -sv proof.sv
prep -top proof
[files]
proof.sv
"""
_INSTALL = "In the project's folder: pip install '.[prove]'"


@dataclass(frozen=True)
class Claim:
    name: str
    """That of its file in `properties`."""
    text: str
    counters: tuple[str, ...] = ()
    """The registers that the file uses for its own sums."""
    facts: Mapping[str, object] = field(default_factory=dict)
    blocks: tuple[str, ...] = ()
    """If it needs only these, the rest are cut out like the datapath."""


@dataclass(frozen=True)
class Proof:
    name: str
    proved: bool
    """For runs of any length."""
    claim: str
    failure: str | None


@dataclass(frozen=True)
class Prover:
    command: list[str]
    environment: dict[str, str]
    depth: int = 8
    """The clocks that the induction looks back over."""

    @classmethod
    def find(cls, tell: Tell) -> "Prover":
        path = os.pathsep.join([os.environ.get("PATH", ""), sysconfig.get_path("scripts")])
        if not shutil.which("z3", path=path):
            raise InputError(f"--prove needs the solver z3, which was not found. {_INSTALL}")
        if native := shutil.which("sby"):
            return cls([native], {**os.environ, "PATH": path})
        if not (packaged := shutil.which("yowasp-sby", path=path)):
            raise InputError(f"--prove needs SymbiYosys, which was not found. {_INSTALL}")
        tools = {"YOSYS": "yosys", "SMTBMC": "yosys-smtbmc", "WITNESS": "yosys-witness"}
        names = {variable: f"yowasp-{tool}" for variable, tool in tools.items()}
        return cls([packaged], find_tool("yosys", tell).env | names | {"PATH": path})

    def prove(self, netlist: Netlist, claim: Claim) -> Proof:
        verilog = _with_properties(netlist, claim)
        with tempfile.TemporaryDirectory(prefix="derotate-") as folder:
            for name, text in {"proof.sv": verilog, "proof.sby": _SBY.format(depth=self.depth)}.items():
                Path(folder, name).write_text(text)
            log = subprocess.run(
                [*self.command, "proof.sby"],
                cwd=folder,
                env=self.environment,
                capture_output=True,
                text=True,
                errors="replace",
            )
        status = re.search(r"DONE \((PASS|FAIL|UNKNOWN|TIMEOUT),", log.stdout)
        if not status:
            errors = [line for line in (log.stdout + log.stderr).splitlines() if "error" in line.lower()]
            raise InputError("SymbiYosys failed:\n" + "\n".join(errors[:6]))
        lines = re.findall(r"Assert failed in proof: proof\.sv:(\d+)", log.stdout)
        where = "".join(f": {verilog.splitlines()[int(line) - 1].strip()}" for line in lines[:1])
        failure = {
            "PASS": None,
            "FAIL": f"it is false within {self.depth} clocks of a reset{where}",
            "UNKNOWN": f"it holds for {self.depth} clocks from a reset, but the induction fails{where}",
            "TIMEOUT": f"the solver gave no answer in {_TIMEOUT_SECONDS} s",
        }[status[1]]
        return Proof(claim.name, failure is None, claim.text, failure)


class _Signals:
    """Gives a property the flat name of a signal in one module."""

    def __init__(self, netlist: Netlist, number: int) -> None:
        self._module, self._number = netlist.modules[number], number

    def __getitem__(self, name: str) -> str:
        for spelling in (name, f"\\{name}"):
            if spelling in self._module.widths:
                return f"{spelling}__{self._number} "
        raise InputError(f"--prove cannot take this core: {self._module.name} has no signal {name}.")


def _with_properties(netlist: Netlist, claim: Claim) -> str:
    from jinja2 import Environment, StrictUndefined

    flat, names = netlist.flat, [block_name(module.name).replace(" ", "_") for module in netlist.modules]
    source = Path(__file__).with_name("properties").joinpath(f"{claim.name}.sv.j2").read_text()
    scopes = {name: _Signals(netlist, number) for number, name in enumerate(names)}
    properties = (
        Environment(undefined=StrictUndefined, trim_blocks=True)
        .from_string(source)
        .render(scopes | dict(claim.facts))
    )

    def is_kept(statement: Statement) -> bool:
        block = block_name(netlist.module_at(statement.line).name)
        return block in claim.blocks if claim.blocks else not block.startswith("datapath")

    reset = scopes["top"]["rst"]
    watched = flat.names_in(properties + reset)
    statements = flat.behind(watched, is_kept)
    driven = {name for statement in statements for name in statement.writes}
    free = watched.union(*(statement.reads for statement in statements)) - driven

    def declared(name: str) -> str:
        words = f"[{flat.depths[name] - 1}:0]" if name in flat.depths else ""
        return f"[{flat.widths[name] - 1}:0] {name} {words}"

    return "\n".join(
        [
            f"module proof(input clk{''.join(f', input {declared(name)}' for name in sorted(free))});",
            *(f"logic {declared(name)};" for name in sorted(driven)),
            *(statement.text for statement in statements),
            *(f"reg [15:0] {name};" for name in claim.counters),
            f"reg started = 0; always @(posedge clk) started <= 1; always @* if (!started) assume ({reset});",
            f"always @(posedge clk) if (started) begin\n{properties}\nend",
            *(f"else {{{', '.join(claim.counters)}}} <= 0;" for _ in claim.counters[:1]),
            "endmodule\n",
        ]
    )

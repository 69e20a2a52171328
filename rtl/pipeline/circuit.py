"""The record of what a pipeline builds. Amaranth's module and the estimate of area both come from it."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice, product
from math import ceil
from types import SimpleNamespace
from typing import Any, Protocol, Self

import amaranth
import numpy as np
from amaranth.lib import memory

from derotate.common.arrays import IntArray
from derotate.rtl.pipeline.hierarchy import Scope, commented
from derotate.rtl.pipeline.logic import Constant, Logic, Net

LONGEST_IN_LUT_RAM = 64
BLOCK_RAM_LUTS = 100
"""What a block RAM counts for."""
_BLOCK_RAM_SHAPES = ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1))
# The hints as Yosys, Vivado, Quartus and Synplify spell them. Quartus chooses block RAM by itself.
_NO_BYPASS = {
    "no_rw_check": 1,
    "rw_addr_collision": "no",
    "ramstyle": "no_rw_check",
    "syn_ramstyle": "no_rw_check",
}
_IN_BLOCK_RAM = {"ram_style": "block", "syn_ramstyle": "block_ram,no_rw_check"}
_ROM_IN_BLOCK_RAM: dict[str, Any] = {"rom_style": "block", "syn_romstyle": "block_rom"}
# Each word takes a line of Verilog, so a longer table would bury the logic around it.
_LONGEST_INLINE_TABLE = 128
Assignment = tuple[Logic, Logic]


class Translation(dict[Logic, Any]):
    """Amaranth's value for any logic, made when it is first asked for."""

    def __missing__(self, logic: Logic) -> Any:
        # Lint objects to a comparison that always has one outcome.
        if logic.kind == "compare" and len(outcomes := _outcomes(logic)) == 1:
            return amaranth.Const(outcomes.pop(), 1)
        self[logic] = value = logic.to_amaranth(*(self[operand] for operand in logic.operands))
        assert value.shape() == logic.shape(), f"Amaranth gives {value!r} another shape"
        return value


def _outcomes(comparison: Logic) -> set[int]:
    """Return what a comparison gives at the ends of its operands' ranges."""

    def ends(word: Logic) -> list[int]:
        lowest = -(1 << word.width >> 1) * word.signed
        return [word.value] if isinstance(word, Constant) else [lowest, lowest + (1 << word.width) - 1]

    return {int(comparison.to_amaranth(*pair)) for pair in product(*map(ends, comparison.operands))}


class Part(Protocol):
    """A memory or a block in a circuit, which reads `inputs` and is the source of other signals."""

    inputs: list[Net]

    def to_amaranth(self, values: Translation) -> Any:
        """Return the submodule, and enter its ports in `values`."""


@dataclass(eq=False)
class Memory:
    """A RAM that is never read at the address being written, or a ROM. Reading takes a clock."""

    width: int
    depth: int
    table: IntArray | None = None
    """A ROM's words as fields of equal width, (fields, entries), the first lowest."""
    dense: bool = False
    """Whether it is known to be smaller in block RAM than in LUTs."""
    inputs: list[Net] = field(default_factory=list)
    ports: list[dict[str, Net]] = field(default_factory=list)

    @property
    def is_slow(self) -> bool:
        """Whether it is scheduled as a block RAM, whose output goes straight to a register."""
        return self.dense or (self.table is None and self.depth > LONGEST_IN_LUT_RAM)

    @property
    def in_block_ram(self) -> bool:
        """Whether synthesis is told to use block RAM. Otherwise it chooses.

        >>> Memory(1, 128).in_block_ram, Memory(16, 128).in_block_ram
        (False, True)
        """
        # An ECP5's LUT RAM is the dearest: six LUTs hold 16 words of 4 bits, and more choose among those.
        banks = ceil(self.depth / 16)
        luts = 6 * banks * ceil(self.width / 4) + (banks - 1) * self.width
        return self.is_slow and (self.table is not None or luts > BLOCK_RAM_LUTS)

    def write_port(self) -> SimpleNamespace:
        """Return a new port's `addr`, `data` and `en`."""
        port = self._port(en=Net(name="en"))
        self.inputs += [port.data, port.en]
        return port

    def read_port(self) -> SimpleNamespace:
        """Return a new port's `addr` and `data`."""
        port = self._port()
        port.data.source = self
        return port

    def to_amaranth(self, values: Translation | None = None) -> memory.Memory:
        words, attrs = [], _NO_BYPASS | (_IN_BLOCK_RAM if self.in_block_ram else {})
        if self.table is not None:
            bits = self.width // len(self.table)
            fields = ((row.astype(object) % (1 << bits)) << bits * n for n, row in enumerate(self.table))
            words, attrs = np.asarray(sum(fields)).tolist(), _ROM_IN_BLOCK_RAM if self.dense else {}
        built = memory.Memory(shape=self.width, depth=self.depth, init=words, attrs=attrs)
        for port in self.ports:
            assert values is not None
            own = built.write_port() if "en" in port else built.read_port()
            values.update({signal: getattr(own, name) for name, signal in port.items()})
        return built

    def _port(self, **others: Net) -> SimpleNamespace:
        address = Net((self.depth - 1).bit_length(), name="addr")
        self.inputs.append(address)
        self.ports.append({"addr": address, "data": Net(self.width, name="data"), **others})
        return SimpleNamespace(**self.ports[-1])


class Domain:
    """Takes assignments by `+=`: registers if it is `clocked`, and otherwise named words."""

    def __init__(self, clocked: bool) -> None:
        self.clocked = clocked
        self.assignments: list[Assignment] = []

    def __iadd__(self, new: Assignment | list[Assignment]) -> Self:
        for target, value in new if isinstance(new, list) else [new]:
            if target.columns:
                self.__iadd__([(column, value.column(n)) for n, column in enumerate(target.columns)])
                target.varying &= value.varying
                continue
            assert not value.columns, "a word with columns drives one without"
            self.assignments.append((target, value))
            self._drive(target, value)
        return self

    def _drive(self, target: Logic, value: Logic) -> None:
        if isinstance(target, Net):
            assert target.source is None, f"{target.name} is driven twice"
            target.source, target.clocked = value, self.clocked
            target.varying &= value.varying
            target.key = hash((self.clocked, target.width, target.signed, value.key))
            return
        assert target.to_amaranth is amaranth.Cat, "only whole signals can be driven"
        for part in target.operands:
            self._drive(part, value[: len(part)])
            value = value[len(part) :]


class Domains(dict[str, Domain]):
    """Answers to both `d.sync` and `d["sync"]`."""

    comb: Domain
    sync: Domain
    __getattr__ = dict.__getitem__
    __setattr__ = dict.__setitem__


class Circuit:
    """Written as Amaranth's `Module` is, with `d.comb`, `d.sync` and `submodules`, but with no `If`."""

    def __init__(self) -> None:
        self.d = Domains(comb=Domain(clocked=False), sync=Domain(clocked=True))
        self.submodules: dict[str, Part] = {}
        self.scope: Scope | None = None
        """The module that is being written, unless it is the circuit's own."""
        self.homes: dict[object, Scope | None] = {}
        """The module of each part, and of each target of an assignment."""

    @contextmanager
    def inside(self, scope: Scope | None) -> Iterator[None]:
        """Within this, what is added goes into the module of `scope`."""
        outer, self.scope = self.scope, scope
        parts, counts = len(self.submodules), [len(domain.assignments) for domain in self.d.values()]
        yield
        self.scope = outer
        for part in islice(reversed(self.submodules.values()), len(self.submodules) - parts):
            self.homes.setdefault(part, scope)
        for domain, count in zip(self.d.values(), counts, strict=True):
            for target, _ in domain.assignments[count:]:
                self.homes.setdefault(target, scope)

    def to_amaranth(self, values: Translation, comment: list[str] | None = None) -> amaranth.Module:
        modules: dict[Scope | None, amaranth.Module] = {None: commented(comment or [])}
        for scope in self.homes.values():
            while scope and scope not in modules:
                modules[scope], scope = commented(scope.comment()), scope.parent
        for name, part in self.submodules.items():
            built = part.to_amaranth(values)
            if isinstance(part, Memory) and part.table is not None and part.depth > _LONGEST_INLINE_TABLE:
                table, built = (
                    built,
                    commented(
                        [f"A table of {part.depth} words of {part.width} bits. Reading takes a clock."]
                    ),
                )
                built.submodules[name] = table
            modules[self.homes.get(part)].submodules[name] = built
        # Of a register's names, Amaranth keeps the first that it meets.
        for name in ("sync", "comb"):
            for target, value in self.d[name].assignments:
                modules[self.homes.get(target)].d[name] += values[target].eq(values[value])
        scopes = [scope for scope in modules if scope]
        alike, seen = Counter((x.parent, x.name) for x in scopes), Counter[object]()
        for scope in scopes:
            seen[key := (scope.parent, scope.name)] += 1
            name = scope.name if alike[key] == 1 else f"{scope.name}_{seen[key]}"
            modules[scope.parent].submodules[name] = modules[scope]
        return modules[None]


def ram(m: Circuit, name: str, width: int, depth: int, dense: bool = False) -> Memory:
    """Add a memory that is never read at the address being written, which spares the bypass logic."""
    m.submodules[name] = added = Memory(width, depth, dense=dense)
    return added


def block_rams(depth: int, width: int) -> int:
    return min(ceil(depth / rows) * ceil(width / columns) for rows, columns in _BLOCK_RAM_SHAPES)

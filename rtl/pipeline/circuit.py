"""The record of what a pipeline builds. Amaranth's module and the estimate of area both come from it."""

from dataclasses import dataclass, field
from math import ceil
from types import SimpleNamespace
from typing import Any, Protocol, Self

import amaranth
import numpy as np
from amaranth.lib import memory

from derotate.common.arrays import IntArray
from derotate.rtl.pipeline.logic import Logic, Net

LONGEST_IN_LUT_RAM = 64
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
Assignment = tuple[Logic, Logic]


class Translation(dict[Logic, Any]):
    """Amaranth's value for any logic, made when it is first asked for."""

    def __missing__(self, logic: Logic) -> Any:
        self[logic] = value = logic.to_amaranth(*(self[operand] for operand in logic.operands))
        assert value.shape() == logic.shape(), f"Amaranth gives {value!r} another shape"
        return value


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
    def in_block_ram(self) -> bool:
        """Whether synthesis is told to use block RAM. Otherwise it chooses."""
        return self.dense or (self.table is None and self.depth > LONGEST_IN_LUT_RAM)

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

    def to_amaranth(self, values: Translation) -> amaranth.Module:
        m = amaranth.Module()
        for name, part in self.submodules.items():
            m.submodules[name] = part.to_amaranth(values)
        for name, domain in self.d.items():
            m.d[name] += [values[target].eq(values[value]) for target, value in domain.assignments]
        return m


def ram(m: Circuit, name: str, width: int, depth: int, dense: bool = False) -> Memory:
    """Add a memory that is never read at the address being written, which spares the bypass logic."""
    m.submodules[name] = added = Memory(width, depth, dense=dense)
    return added


def block_rams(depth: int, width: int) -> int:
    return min(ceil(depth / rows) * ceil(width / columns) for rows, columns in _BLOCK_RAM_SHAPES)

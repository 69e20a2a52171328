"""Delay lines. Signals that wait equally long share a memory and its address counter."""

from collections import defaultdict
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.memory import Memory

_LONGEST_IN_LUT_RAM = 64
# Below these a chain of registers is smaller than a memory with its counter.
_SHORTEST_IN_MEMORY = 4
_FEWEST_BITS_IN_MEMORY = 72
# A wider memory would spread over the chip, and its address would not keep up.
_WIDEST_MEMORY = 72


def ram(m: Module, name: str, width: int, depth: int) -> Memory:
    """Add a memory that is never read at the address being written, which spares the bypass logic."""
    attrs = {"no_rw_check": 1} | ({"ram_style": "block"} if depth > _LONGEST_IN_LUT_RAM else {})
    m.submodules[name] = memory = Memory(shape=width, depth=depth, init=[], attrs=attrs)
    return memory


class DelayLines:
    """Collects requests, and builds them together once all are known. Their contents survive a reset."""

    def __init__(self) -> None:
        self._by_length: dict[int, list[tuple[Any, Signal]]] = defaultdict(list)

    def request(self, value: Any, clocks: int, name: str) -> Signal:
        delayed = Signal(value.shape(), name=name, reset_less=True)
        self._by_length[clocks].append((value, delayed))
        return delayed

    def build(self, m: Module) -> None:
        for clocks, requests in self._by_length.items():
            groups: list[list[tuple[Any, Signal]]] = [[]]
            for request in requests:
                if groups[-1] and sum(len(value) for value, _ in [*groups[-1], request]) > _WIDEST_MEMORY:
                    groups.append([])
                groups[-1].append(request)
            for number, group in enumerate(groups):
                source, target = (Cat(side) for side in zip(*group, strict=True))
                in_memory = clocks >= _SHORTEST_IN_MEMORY and clocks * len(source) >= _FEWEST_BITS_IN_MEMORY
                (_in_memory if in_memory else _in_registers)(
                    m, f"delay{clocks}_{number}", source, target, clocks
                )


def _in_registers(m: Module, name: str, source: Any, target: Any, clocks: int) -> None:
    for stage in range(1, clocks):
        register = Signal(len(source), name=f"{name}_stage{stage}", reset_less=True)
        m.d.sync += register.eq(source)
        source = register
    for part in target.parts:
        m.d.sync += part.eq(source[: len(part)])
        source = source[len(part) :]


def _in_memory(m: Module, name: str, source: Any, target: Any, clocks: int) -> None:
    # Block RAM is slow to read, so its output goes straight to a register.
    registered = clocks > _LONGEST_IN_LUT_RAM + 1
    depth = clocks - registered
    memory = ram(m, name, len(source), depth)
    writer, reader = memory.write_port(), memory.read_port()
    address = Signal(range(depth), name=f"{name}_read")
    previous = Signal(range(depth), init=depth - 1, name=f"{name}_write")
    m.d.sync += [address.eq(counted(address, depth)), previous.eq(address)]
    m.d.comb += [reader.addr.eq(address), writer.addr.eq(previous), writer.data.eq(source), writer.en.eq(1)]
    m.d["sync" if registered else "comb"] += target.eq(reader.data)


def counted(counter: Any, modulus: int) -> Any:
    """Return the value after `counter`, which runs from 0 to modulus - 1."""
    following = (counter + 1)[: len(counter)]
    return following if modulus == 1 << len(counter) else Mux(counter == modulus - 1, 0, following)

"""Delay lines. Signals that wait equally long share a memory and its address counter."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from derotate.rtl.pipeline.circuit import LONGEST_IN_LUT_RAM, Circuit, block_rams, ram
from derotate.rtl.pipeline.hierarchy import Scope, label
from derotate.rtl.pipeline.logic import Logic, Net, concat, mux

# Below these a chain of registers is smaller than a memory with its counter.
_SHORTEST_IN_MEMORY = 4
_FEWEST_BITS_IN_MEMORY = 72
# A wider memory would spread over the chip, and its address would not keep up.
_WIDEST_MEMORY = 72
_BLOCK_RAM_DEPTHS = (1024, 512, 256, 128, 64)
# Fewer bits than this would waste most of a block RAM of their own.
_NARROW_BITS = 8
# A delay of up to this leaves half of its block RAMs empty, or more.
_LONGEST_SPARING_DELAY = 257
# So many more clocks take little logic.
_NEAR_CLOCKS = 16
# Yosys may choose block RAM for any longer delay.
_LONGEST_SURE_OF_LUT_RAM = 33
Request = tuple[Logic, Net]


class DelayLines:
    """Collects requests, and builds them together once all are known. Their contents survive a reset.

    If it `spares` block RAM, shorter delays are chains of LUT RAMs. If block RAMs may lie `far` from their
    logic, every delay that synthesis might put into one ends in a register.
    """

    def __init__(self, spares: bool = False, far: bool = False) -> None:
        self._spares, self._far = spares, far and not spares
        self._by_length: dict[int, list[Request]] = defaultdict(list)
        self._homes: dict[Net, Scope | None] = {}

    def request(self, value: Logic, clocks: int, name: str, scope: Scope | None = None) -> Net:
        """A chain of registers goes into the module of `scope`."""
        pieces = _pieces(clocks, len(value))
        if self._spares and pieces[-1] <= _LONGEST_SPARING_DELAY:
            count, rest = divmod(pieces.pop(), LONGEST_IN_LUT_RAM)
            pieces += [LONGEST_IN_LUT_RAM] * count + [rest] * (rest > 0)
        for piece in pieces:
            delayed = Net(value.shape(), name=name, reset_less=True)
            delayed.varying, delayed.key = value.varying, hash((piece, value.key))
            self._by_length[piece].append((value, delayed))
            self._homes[delayed] = scope
            value = delayed
        return delayed

    def build(self, m: Circuit) -> None:
        self._join_near_lengths()
        # Memories serve several stages, so they have a module to themselves where there are any.
        is_cut = any(m.homes.values())
        with m.inside(
            Scope("delay_lines", "Memories that delay signals by a fixed time.") if is_cut else None
        ):
            self._build(m)

    def _build(self, m: Circuit) -> None:
        for clocks, requests in self._by_length.items():
            if clocks > LONGEST_IN_LUT_RAM + 1:
                _in_block_rams(m, requests, clocks)
                continue
            groups: list[list[Request]] = [[]]
            for request in requests:
                if groups[-1] and sum(value.width for value, _ in [*groups[-1], request]) > _WIDEST_MEMORY:
                    groups.append([])
                groups[-1].append(request)
            for number, group in enumerate(groups):
                bits = clocks * sum(value.width for value, _ in group)
                if clocks >= _SHORTEST_IN_MEMORY and bits >= _FEWEST_BITS_IN_MEMORY:
                    source, target = (concat(side) for side in zip(*group, strict=True))
                    registered = self._far and clocks > _LONGEST_SURE_OF_LUT_RAM
                    _in_memory(
                        m, f"delay{clocks}_{number}_{label(source)}", source, target, clocks, registered
                    )
                else:
                    for value, delayed in group:
                        with m.inside(self._homes.get(delayed)):
                            _in_registers(m, value, delayed, clocks)

    def _join_near_lengths(self) -> None:
        """Let a line use the block RAMs of a slightly shorter one, if that saves any."""
        lines = self._by_length

        def blocks(clocks: int, *requests: Request) -> int:
            return block_rams(clocks - 1, sum(value.width for value, _ in requests))

        base = 0
        for clocks in sorted(length for length in lines if length > LONGEST_IN_LUT_RAM + 1):
            apart = blocks(base, *lines[base]) + blocks(clocks, *lines[clocks]) if base else 0
            if clocks - base > _NEAR_CLOCKS or blocks(base, *lines[base], *lines[clocks]) >= apart:
                base = clocks
                continue
            for value, delayed in lines.pop(clocks):
                nearly = Net(value.shape(), name=delayed.name, reset_less=True)
                lines[base].append((value, nearly))
                lines[clocks - base].append((nearly, delayed))


def _pieces(clocks: int, bits: int) -> list[int]:
    """Cut a long delay into lengths that fill block RAMs, and that other signals have too.

    A memory's output register adds one clock to its depth.

    >>> _pieces(500, 1), _pieces(2700, 30), _pieces(2700, 1)
    ([500], [1025, 1025, 513, 137], [1025, 1025, 513, 129, 8])
    """
    pieces = []
    if clocks > _BLOCK_RAM_DEPTHS[1] + 1:
        for depth in _BLOCK_RAM_DEPTHS if bits <= _NARROW_BITS else _BLOCK_RAM_DEPTHS[:2]:
            count, clocks = divmod(clocks, depth + 1)
            pieces += [depth + 1] * count
    return pieces + [clocks] * (clocks > 0)


def _in_registers(m: Circuit, source: Logic, target: Net, clocks: int) -> None:
    for stage in range(1, clocks):
        register = Net(source.shape(), name=f"{target.name}_stage{stage}", reset_less=True)
        m.d.sync += register.eq(source)
        source = register
    m.d.sync += target.eq(source)


def _in_block_rams(m: Circuit, requests: list[Request], clocks: int) -> None:
    """Words are split where a memory is full, so that only the last has room left."""
    source, parts = concat(value for value, _ in requests), []
    for number, low in enumerate(range(0, len(source), _WIDEST_MEMORY)):
        bits = _bits_of(source, low, low + _WIDEST_MEMORY)
        name = f"delay{clocks}_{number}_{label(bits)}"
        parts.append(Net(len(bits), name=f"{name}_word", reset_less=True))
        _in_memory(m, name, bits, parts[-1], clocks, registered=True)
    low = 0
    for _, delayed in requests:
        m.d.comb += delayed.eq(_bits_of(concat(parts), low, low + len(delayed)))
        low += len(delayed)


def _bits_of(words: Logic, low: int, high: int) -> Logic:
    """Return a slice of words side by side, which names only those that it has bits of."""
    slices = []
    for word in words.operands:
        if high > 0 and low < len(word):
            slices.append(word[max(low, 0) : high])
        low, high = low - len(word), high - len(word)
    return concat(slices)


def _in_memory(m: Circuit, name: str, source: Logic, target: Logic, clocks: int, registered: bool) -> None:
    """Block RAM is slow to read, so its output is `registered` at once."""
    depth = clocks - registered
    memory = ram(m, name, len(source), depth)
    writer, reader = memory.write_port(), memory.read_port()
    address = Net(range(depth), name=f"{name}_read_at")
    previous = Net(range(depth), init=depth - 1, name=f"{name}_write_at")
    m.d.sync += [address.eq(counted(address, depth)), previous.eq(address)]
    m.d.comb += [reader.addr.eq(address), writer.addr.eq(previous), writer.data.eq(source), writer.en.eq(1)]
    m.d["sync" if registered else "comb"] += target.eq(reader.data)


def counted(counter: Any, modulus: int, mux: Callable[..., Any] = mux) -> Any:
    """Return the value after `counter`, which runs from 0 to modulus - 1. Amaranth's need its `mux`."""
    following = (counter + 1)[: len(counter)]
    return following if modulus == 1 << len(counter) else mux(counter == modulus - 1, 0, following)

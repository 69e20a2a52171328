"""An elaborated design as a graph of single bits, with constants folded and equal bits merged.

This is the part of synthesis that decides how many bits are left. It reads Amaranth's netlist, which is not a
public interface; the version of Amaranth is pinned, and a test holds the result to Yosys.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from amaranth.hdl import Fragment, _ir, _nir
from amaranth.lib import wiring

Bit = int
"""Twice a node's number, plus one if it is inverted. The constants are 0 and 1."""


class Node(NamedTuple):
    kind: str
    """`port`, `wire`, `gate`, `mux`, `ff`, `sum`, `product`, `memory`, or `tap`: a bit of the last two."""
    inputs: tuple[Bit, ...] = ()
    detail: Any = None


def elaborate(component: wiring.Component) -> list[Any]:
    """Return the cells of a component's flat netlist."""
    ports = [value for _, _, value in component.signature.flatten(component)]
    netlist = _nir.Netlist()
    _ir._emit_netlist(netlist, Fragment.get(component, None).prepare(ports=ports, hierarchy=("top",)))
    for cell in netlist.cells:
        cell.resolve_nets(netlist)
    return list(netlist.cells)


class Circuit:
    def __init__(self, cells: list[Any]) -> None:
        self.nodes = [Node("port")]
        self._cells = cells
        self._known: dict[Node, Bit] = {}
        self._bits: dict[int, Bit] = {0: 0, 1: 1}
        self._writers = {cell.memory: cell for cell in cells if isinstance(cell, _nir.SyncWritePort)}
        for index in self._sources_first():
            for position, bit in enumerate(self._build(index)):
                if (net := index << 16 | position) in self._bits:  # A loop has used it already.
                    self.nodes[self._bits[net] >> 1] = Node("wire", (bit,))
                self._bits[net] = bit
        self.outputs = [bit for value in cells[0].ports_o.values() for bit in self._read(value)]
        self.nodes = [node._replace(inputs=tuple(map(self._through, node.inputs))) for node in self.nodes]

    def _through(self, bit: Bit) -> Bit:
        while self.nodes[bit >> 1].kind == "wire":
            bit = self.nodes[bit >> 1].inputs[0] ^ bit & 1
        return bit

    def _sources_first(self) -> Iterator[int]:
        def sources(cell: Any) -> Iterator[int]:
            writer = self._writers.get(getattr(cell, "memory", -1))
            nets = cell.input_nets() | (writer.input_nets() if writer else set())
            return iter(sorted({net >> 16 for net in nets}))

        seen, stack = {0}, [(0, sources(self._cells[0]))]
        while stack:
            if (source := next((index for index in stack[-1][1] if index not in seen), None)) is not None:
                seen.add(source)
                stack.append((source, sources(self._cells[source])))
            elif index := stack.pop()[0]:
                yield index

    def _read(self, nets: Sequence[int]) -> list[Bit]:
        for net in nets:
            if net not in self._bits:
                self._bits[net] = self._node("port", detail=int(net))
        return [self._bits[net] for net in nets]

    def _node(self, kind: str, *inputs: Bit, detail: Any = None) -> Bit:
        if (node := Node(kind, inputs, detail)) not in self._known:
            self._known[node] = 2 * len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def _build(self, index: int) -> list[Bit]:
        cell = self._cells[index]
        if isinstance(cell, _nir.Operator):
            return self._operator(cell.operator, *map(self._read, cell.inputs))
        if isinstance(cell, _nir.FlipFlop):
            return [
                self._register(bit, self._bits.get(index << 16 | place), cell.init >> place & 1)
                for place, bit in enumerate(self._read(cell.data))
            ]
        if isinstance(cell, _nir.AssignmentList):
            bits = self._read(cell.default)
            for choice in cell.assignments:
                (condition,), values = self._read([choice.cond]), self._read(choice.value)
                for position, value in zip(range(choice.start, len(bits)), values, strict=False):
                    bits[position] = self._mux(condition, value, bits[position])
            return bits
        if isinstance(cell, _nir.Matches):
            word = self._read(cell.value)[::-1]
            cases = (
                [b ^ (c == "0") for b, c in zip(word, p, strict=True) if c != "-"] for p in cell.patterns
            )
            return [self._all([self._all(case) ^ 1 for case in cases]) ^ 1]
        if isinstance(cell, _nir.PriorityMatch):
            enable, *inputs = self._read([cell.en, *cell.inputs])
            return [self._all([enable, case, *(c ^ 1 for c in inputs[:n])]) for n, case in enumerate(inputs)]
        if isinstance(cell, _nir.Part):
            return self._shifted(self._read(cell.value), self._read(cell.offset), cell.stride)[: cell.width]
        return self._memory(cell)

    def _register(self, data: Bit, own: Bit | None, start: int) -> Bit:
        """A choice of its `own` value is an enable. Without that loop, equal and constant registers show."""
        enables = []
        while (mux := self.nodes[data >> 1]).kind == "mux" and own in mux.inputs[1:] and not data & 1:
            select, chosen, otherwise = mux.inputs
            data = otherwise if chosen == own else chosen
            enables.append(select ^ (chosen == own))
        return start if data == start else self._node("ff", data, *enables)

    def _operator(self, name: str, a: list[Bit], *others: list[Bit]) -> list[Bit]:
        b = others[0] if others else []
        pairs = list(zip(a, b, strict=False))
        match name:
            case "~":
                return [bit ^ 1 for bit in a]
            case "&" | "|":
                flip = int(name == "|")
                return [self._all([x ^ flip, y ^ flip]) ^ flip for x, y in pairs]
            case "^":
                return [self._xor(x, y) for x, y in pairs]
            case "m":
                return [self._mux(a[0], x, y) for x, y in zip(*others, strict=True)]
            case "r&" | "r|" | "b" | "r^":
                flip = int(name != "r&")
                return [self._all([bit ^ flip for bit in a]) ^ flip]
            case "==" | "!=":
                return [self._all([self._xor(x, y) ^ 1 for x, y in pairs]) ^ (name == "!=")]
            case "+" | "-":
                return self._sum(pairs if others else [(0, bit) for bit in a], name)
            case "*":
                return self._product(a, b)
            case "<<":
                return self._shifted(a[::-1], b, 1)[::-1]
            case "u>>" | "s>>":
                return self._shifted(a, b, 1)
        return self._sum([*pairs, (0, 0)], "-")[-1:]  # The rest are comparisons.

    def _all(self, bits: Sequence[Bit]) -> Bit:
        terms = sorted(set(bits) - {1})
        if 0 in terms:
            return 0
        while len(terms) > 1:
            terms = [*terms[2:], self._node("gate", *terms[:2], detail="and")]
        return terms[0] if terms else 1

    def _xor(self, a: Bit, b: Bit) -> Bit:
        low, high = sorted((a & ~1, b & ~1))
        plain = 0 if low == high else self._node("gate", low, high, detail="xor") if low else high
        return plain ^ (a ^ b) & 1

    def _mux(self, select: Bit, chosen: Bit, otherwise: Bit) -> Bit:
        if select < 2:
            return chosen if select else otherwise
        if chosen >> 1 == select >> 1:
            chosen ^= select ^ 1
        if otherwise >> 1 == select >> 1:
            otherwise ^= select
        if chosen == otherwise:
            return chosen
        if chosen < 2 and otherwise < 2:
            return select ^ otherwise
        return self._node("mux", select, chosen, otherwise)

    def _shifted(self, bits: list[Bit], amount: list[Bit], stride: int) -> list[Bit]:
        for place, select in enumerate(amount):
            moved = (bits[stride << place :] + [0] * len(bits))[: len(bits)]
            bits = [self._mux(select, new, old) for new, old in zip(moved, bits, strict=True)]
        return bits

    def _sum(self, pairs: list[tuple[Bit, Bit]], sign: str) -> list[Bit]:
        """Each bit takes the one before it as its carry. Above both operands' signs the bits repeat."""
        top = len(without_extension(pairs))
        bits, carry = [], 0
        for a, b in pairs[:top]:
            if not carry and (b == 0 or (a == 0 and sign == "+")):
                bits.append(a | b)
            else:
                bits.append(carry := self._node("sum", a, b, carry, detail=sign))
        if carry and pairs[top - 1] != (0, 0) and len(pairs) > top:
            bits.append(self._node("sum", *pairs[-1], carry, detail=sign))
        return bits + bits[-1:] * (len(pairs) - len(bits))

    def _product(self, a: list[Bit], b: list[Bit]) -> list[Bit]:
        if not any(a) or not any(b):
            return [0] * len(a)
        zeros = [next(place for place, bit in enumerate(bits) if bit) for bits in (a, b)]
        x, y = (without_extension(bits[low:]) for bits, low in zip((a, b), zeros, strict=True))
        product = self._node("product", *x, *y, detail=(len(x), len(y)))
        taps = [self._node("tap", product, detail=place) for place in range(len(x) + len(y))]
        return ([0] * sum(zeros) + taps + taps[-1:] * len(a))[: len(a)]

    def _memory(self, reader: Any) -> list[Bit]:
        """A table's constant and repeated columns are dropped."""
        memory, writer = self._cells[reader.memory], self._writers.get(reader.memory)
        control = self._read([*reader.addr, *([*writer.addr, *writer.en[:1]] if writer else [])])
        columns: Any
        if writer:
            columns = self._read(writer.data)
        else:
            columns = [bytes(word >> place & 1 for word in memory.init) for place in range(memory.width)]
        detail = (
            memory.depth,
            bool(writer),
            memory.attributes.get("ram_style"),
            reader.memory * bool(writer),
        )
        block = self._node("memory", *control, detail=(*detail, None if writer else memory.init))
        if writer:
            return [self._node("tap", block, bit, detail=place) for place, bit in enumerate(columns)]
        return [bits[0] if len(set(bits)) == 1 else self._node("tap", block, detail=bits) for bits in columns]


def without_extension(items: list[Any]) -> list[Any]:
    end = len(items)
    while end > 1 and items[end - 1] == items[end - 2]:
        end -= 1
    return items[:end]

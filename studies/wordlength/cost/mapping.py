"""Counts what Yosys would make of a circuit: carry chains, LUTs, registers, multipliers and memories."""

from collections import Counter, defaultdict
from math import ceil

from derotate.studies.wordlength.cost.absorption import absorb_controls, absorb_into_dsps, live_users
from derotate.studies.wordlength.cost.circuit import Circuit, Node
from derotate.studies.wordlength.cost.resources import Resources, block_rams, multiplier

_LOGIC = ("gate", "mux")
_LUT_INPUTS = {"ecp5": 4, "xilinx7": 6}
# Yosys gives a table a block RAM for about this many bits.
_ROM_BITS_FOR_A_BLOCK = {"ecp5": 2048, "xilinx7": 8256}
_SHORTEST_SHIFT_REGISTER = 3


def count_resources(circuit: Circuit, target: str) -> Resources:
    nodes = list(circuit.nodes)
    absorb_controls(nodes, live_users(nodes, circuit.outputs))
    if target == "xilinx7":
        absorb_into_dsps(nodes, live_users(nodes, circuit.outputs))
    users = live_users(nodes, circuit.outputs)
    kinds = Counter(nodes[number].kind for number in users)
    total = Resources(
        luts=_logic(nodes, users, target) + _carry_chains(nodes, users, target), ffs=kinds["ff"]
    )
    if target == "xilinx7":
        total += _shift_registers(nodes, users)
    built: set[object] = set()
    for number, taps in users.items():
        if nodes[number].kind == "product":
            a_bits, b_bits = nodes[number].detail
            total += multiplier(a_bits, b_bits, target)
        elif nodes[number].kind == "memory":
            total += _memory(nodes[number], [nodes[tap] for tap in taps], target, built)
    return total


def _logic(nodes: list[Node], users: dict[int, list[int]], target: str) -> int:
    """Cover the gates with LUTs. A gate with one user joins that user's LUT, if its inputs fit."""
    leaves: dict[int, set[int]] = {}
    merged, inverted = set(), set()
    for number in sorted(users):
        inputs = [bit for bit in nodes[number].inputs if bit > 1]
        if nodes[number].kind not in _LOGIC:
            inverted |= {bit >> 1 for bit in inputs if bit & 1}
            continue
        own = {bit >> 1 for bit in inputs}
        inner = (source for source in own if source in leaves and len(users[source]) == 1)
        for source in sorted(inner, key=lambda source: len(leaves[source])):
            if len(wider := own - {source} | leaves[source]) <= _LUT_INPUTS[target]:
                own = wider
                merged.add(source)
        leaves[number] = own
    return len(leaves.keys() - merged | inverted)


def _carry_chains(nodes: list[Node], users: dict[int, list[int]], target: str) -> float:
    bits = [nodes[number] for number in users if nodes[number].kind == "sum"]
    if target == "xilinx7":
        return sum(min(bit.inputs[:2]) > 1 or bit.detail == "-" for bit in bits)
    # Cells hold two bits, so on average a chain leaves half a bit unused.
    return len(bits) + sum(not bit.inputs[2] for bit in bits) / 2


def _shift_registers(nodes: list[Node], users: dict[int, list[int]]) -> Resources:
    """Return the change where a chain of plain flip-flops becomes one LUT."""

    def plain(number: int) -> bool:
        return nodes[number].kind == "ff" and nodes[number].detail is None

    lengths: dict[int, int] = defaultdict(int)
    for number in filter(plain, sorted(users)):
        source = nodes[number].inputs[0] >> 1
        lengths[number] = 1 + (lengths.pop(source, 0) if len(users.get(source, ())) == 1 else 0)
    chains = [length for length in lengths.values() if length >= _SHORTEST_SHIFT_REGISTER]
    return Resources(luts=sum(ceil(length / 32) for length in chains), ffs=-sum(chains))


def _memory(memory: Node, taps: list[Node], target: str, built: set[object]) -> Resources:
    """Tables in logic that have one address share the columns already `built`."""
    (depth, written, style, *_), width = memory.detail, len(taps)
    blocks = block_rams(depth, width)
    if not written:
        if depth * width > _ROM_BITS_FOR_A_BLOCK[target] * blocks:
            return Resources(brams=blocks)
        new = {(memory.inputs, tap.detail) for tap in taps} - built
        built |= new
        return Resources(luts=sum(_table_luts(column, target) for _, column in sorted(new)), ffs=len(new))
    if style == "block":
        return Resources(brams=blocks)
    if target == "ecp5":
        banks = ceil(depth / 16)
        cells, luts = banks * ceil(width / 4), banks * ceil(width / 4) * 6 + width * (banks - 1)
        return Resources(brams=blocks) if cells > 32 * blocks else Resources(luts=luts, ffs=width)
    cells = ceil(width / 6) if depth <= 32 else ceil(depth / 64) * ceil(width / 3)
    return Resources(brams=blocks) if cells > 16 * blocks else Resources(luts=4 * cells, ffs=width)


def _table_luts(column: bytes, target: str) -> float:
    """Return a LUT for each distinct slice of a ROM's column, and those that choose among the slices."""
    size = 1 << _LUT_INPUTS[target]
    slices = {column[start : start + size] for start in range(0, len(column), size)}
    return len(slices) * (1 if len(slices) <= 2 else 1.3)

"""Counts what Yosys would make of a circuit: carry chains, LUTs, registers, multipliers and memories."""

from collections import Counter, defaultdict
from math import ceil

from derotate.studies.wordlength.cost.absorption import absorb_controls, absorb_into_dsps, live_users
from derotate.studies.wordlength.cost.circuit import Circuit, Node
from derotate.studies.wordlength.cost.logic import LUT_INPUTS, carry_luts, expose_carry_logic, gate_luts
from derotate.studies.wordlength.cost.resources import Resources, block_rams, multiplier

# Yosys builds a memory in the way that has the lowest score.
_BLOCK_RAM_SCORE = {"ecp5": 128, "xilinx7": 129}
_ROM_BIT_SCORE = {"ecp5": 1 / 16, "xilinx7": 1 / 64}
# How many LUTs the multiplexers of a slice can join.
_JOINED_LUTS = {"ecp5": 2, "xilinx7": 4}
_SHORTEST_SHIFT_REGISTER = 3


def count_resources(circuit: Circuit, target: str) -> Resources:
    nodes = list(circuit.nodes)
    absorb_controls(nodes, live_users(nodes, circuit.outputs))
    if target == "xilinx7":
        absorb_into_dsps(nodes, live_users(nodes, circuit.outputs))
        expose_carry_logic(nodes, live_users(nodes, circuit.outputs))
    users = live_users(nodes, circuit.outputs)
    kinds = Counter(nodes[number].kind for number in users)
    total = Resources(luts=gate_luts(nodes, users, target) + carry_luts(nodes, users), ffs=kinds["ff"])
    if target == "xilinx7":
        total += _shift_registers(nodes, users)
    built: set[object] = set()
    for number, taps in users.items():
        if nodes[number].kind in ("product", "small product"):
            total += _product(nodes[number], target)
        elif nodes[number].kind == "memory":
            total += _memory(nodes[number], [nodes[tap] for tap in taps], target, built)
    return total


def _product(product: Node, target: str) -> Resources:
    a_bits, b_bits = product.detail
    if product.kind == "small product":
        # Each row after the first is a full adder: one LUT for the sum and one for the carry.
        return Resources(luts=2 * max(a_bits, b_bits) * (min(a_bits, b_bits) - 1))
    # An ECP5 multiplier has a mode in which neither operand spends a bit on its sign.
    unsigned = target == "ecp5" and product.inputs[a_bits - 1] == product.inputs[-1] == 0
    return multiplier(a_bits - unsigned, b_bits - unsigned, target)


def _shift_registers(nodes: list[Node], users: dict[int, list[int]]) -> Resources:
    """Return the change where a chain of flip-flops with one enable and no reset becomes one LUT."""

    def plain(number: int) -> bool:
        return nodes[number].kind == "ff" and nodes[number].detail is None

    lengths: dict[int, int] = defaultdict(int)
    for number in filter(plain, sorted(users)):
        source = nodes[number].inputs[0] >> 1
        joined = len(users[source]) == 1 and nodes[source].inputs[1:] == nodes[number].inputs[1:]
        lengths[number] = 1 + (lengths.pop(source, 0) if joined else 0)
    chains = [length for length in lengths.values() if length >= _SHORTEST_SHIFT_REGISTER]
    return Resources(luts=sum(ceil(length / 32) for length in chains), ffs=-sum(chains))


def _memory(memory: Node, taps: list[Node], target: str, built: set[object]) -> Resources:
    """Tables in logic that have one address share the columns already `built`."""
    (depth, written, style, *_), width = memory.detail, len(taps)
    blocks = block_rams(depth, width)
    if not written:
        if depth * width * _ROM_BIT_SCORE[target] > _BLOCK_RAM_SCORE[target] * blocks:
            return Resources(brams=blocks)
        new = {(memory.inputs, tap.detail) for tap in taps} - built
        built |= new
        return Resources(luts=sum(_table_luts(column, target) for _, column in sorted(new)), ffs=len(new))
    luts, score = _lut_ram(depth, width, target)
    in_blocks = style == "block" or score > _BLOCK_RAM_SCORE[target] * blocks
    return Resources(brams=blocks) if in_blocks else Resources(luts=luts, ffs=width)


def _lut_ram(depth: int, width: int, target: str) -> tuple[int, float]:
    """Return the LUTs of a memory, and the score by which Yosys weighs that against block RAM."""
    rows, columns = (16, 4) if target == "ecp5" else (32, 6) if depth <= 32 else (64, 3)
    banks = ceil(depth / rows)
    cells, choices = banks * ceil(width / columns), (banks - 1) * width
    steering = (choices + banks * (banks > 1)) / 2
    if target == "ecp5":
        return 6 * cells + choices, 4 * cells + steering
    return 4 * cells + choices, cells + 7 * banks * width / columns + steering


def _table_luts(column: bytes, target: str) -> float:
    """Return a LUT for each distinct slice of a ROM's column, and those that choose among the slices."""
    size = 1 << LUT_INPUTS[target]
    slices = {column[start : start + size] for start in range(0, len(column), size)}
    return len(slices) * (1 if len(slices) <= _JOINED_LUTS[target] else 1.3)

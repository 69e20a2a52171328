"""Logic and registers that cost nothing, because a flip-flop or a DSP block has them built in."""

from collections import defaultdict
from collections.abc import Sequence

from derotate.studies.wordlength.cost.circuit import Bit, Node
from derotate.studies.wordlength.cost.resources import PARTIAL_BITS, multiplier_grid

Users = dict[int, list[int]]
"""For each node that an output depends on, the nodes that read it."""
# Yosys makes a narrower product of LUTs.
_NARROWEST_DSP48_PRODUCT = 9


def live_users(nodes: list[Node], outputs: list[Bit]) -> Users:
    users: Users = defaultdict(list)
    pending = [(bit >> 1, 0) for bit in outputs]
    while pending:
        number, user = pending.pop()
        if number not in users:
            pending += [(source, number) for source in {bit >> 1 for bit in nodes[number].inputs}]
        users[number].append(user)
    return dict(users)


def absorb_controls(nodes: list[Node], users: Users) -> None:
    """A choice of a constant becomes a flip-flop's reset, and a choice of its own value its enable."""
    for number in users:
        if nodes[number].kind != "ff":
            continue
        (data, *controls), resets = nodes[number].inputs, False
        while (mux := nodes[data >> 1]).kind == "mux" and len(users[data >> 1]) == 1 and not data & 1:
            select, *sides = mux.inputs
            if len(others := [side for side in sides if side > 1 and side >> 1 != number]) != 1:
                break
            data, controls, resets = others[0], [*controls, select & ~1], resets or min(sides) < 2
        nodes[number] = Node("ff", (data, *controls), "reset" if resets else None)


def absorb_into_dsps(nodes: list[Node], users: Users) -> None:
    """A DSP48 has two registers and an adder before its multiplier, and the same again after it."""

    def inside(numbers: list[int]) -> None:
        for number in numbers:
            nodes[number] = nodes[number]._replace(kind="absorbed")

    def sole_users(numbers: list[int], kind: str) -> list[int]:
        after = sorted({user for number in numbers for user in users[number]} - set(numbers))
        return after if all(nodes[n].kind == kind for n in after) and len(after) <= len(numbers) + 4 else []

    for product in [number for number in users if nodes[number].kind == "product"]:
        node, taps = nodes[product], users[product]
        if max(nodes[tap].detail for tap in taps) + 1 < _NARROWEST_DSP48_PRODUCT:
            nodes[product] = node._replace(kind="small product")
            continue
        nodes[product] = node._replace(inputs=_dsp_inputs(nodes, node))
        rows, columns = multiplier_grid(node.detail[0], node.detail[1], "xilinx7")
        if rows == columns == 1:
            registers = sole_users(taps, "ff")
            adder = sole_users(registers, "sum")
            adder = adder if all(nodes[n].detail == "+" for n in adder) else []
            inside([*registers, *adder, *sole_users(adder or registers, "ff")])
        elif min(rows, columns) == 1:
            # Only the last block of a cascade can hold its share of the result, and for one clock.
            lowest = PARTIAL_BITS * (rows * columns - 1)
            inside(sole_users([tap for tap in taps if nodes[tap].detail >= lowest], "ff"))


def _dsp_inputs(nodes: list[Node], product: Node) -> tuple[Bit, ...]:
    """Return the bits that a DSP48 reads, once it has taken in the registers and the adder before it."""

    def kinds(bits: Sequence[Bit]) -> set[str]:
        return {nodes[bit >> 1].kind for bit in bits if bit > 1}

    def before_registers(bits: Sequence[Bit], most: int) -> Sequence[Bit]:
        for _ in range(most):
            if kinds(bits) == {"ff"}:
                bits = [nodes[bit >> 1].inputs[0] for bit in bits if bit > 1]
        return bits

    inputs: list[Bit] = []
    split, adder_free = product.detail[0], True
    for operand in (product.inputs[:split], product.inputs[split:]):
        sums, sources = before_registers(operand, 1), before_registers(operand, 2)
        # A constant between the bits breaks up a register. Yosys finds those of a table too late for that.
        if min(operand[:-1], default=2) < 2 and kinds(before_registers(sources, 2)) != {"tap"}:
            inputs += operand
        elif adder_free and kinds(sums) == {"sum"} and nodes[sums[0] >> 1].detail == "+":
            adder_free = False
            for side in range(2):
                inputs += before_registers([nodes[bit >> 1].inputs[side] for bit in sums if bit > 1], 1)
        else:
            inputs += sources
    return tuple(inputs)

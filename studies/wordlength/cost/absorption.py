"""Logic and registers that cost nothing, because a flip-flop or a DSP block has them built in."""

from collections import defaultdict

from derotate.studies.wordlength.cost.circuit import Bit, Node

Users = dict[int, list[int]]
"""For each node that an output depends on, the nodes that read it."""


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
        controls: list[Bit] = []
        data, resets = nodes[number].inputs[0], False
        while (mux := nodes[data >> 1]).kind == "mux" and len(users[data >> 1]) == 1 and not data & 1:
            select, *sides = mux.inputs
            if len(others := [side for side in sides if side > 1 and side >> 1 != number]) != 1:
                break
            data, controls, resets = others[0], [*controls, select & ~1], resets or min(sides) < 2
        nodes[number] = Node("ff", (data, *controls), "reset" if resets else None)


def absorb_into_dsps(nodes: list[Node], users: Users) -> None:
    """A DSP48 has two registers and an adder before its multiplier, and the same again after it."""

    def kinds(bits: list[Bit]) -> set[str]:
        return {nodes[bit >> 1].kind for bit in bits if bit > 1}

    def before_registers(bits: list[Bit], most: int) -> list[Bit]:
        for _ in range(most):
            if kinds(bits) == {"ff"}:
                bits = [nodes[bit >> 1].inputs[0] for bit in bits if bit > 1]
        return bits

    def inside(number: int) -> None:
        nodes[number] = nodes[number]._replace(kind="absorbed")

    def sole_users(numbers: list[int], kind: str) -> list[int]:
        found = [{user for user in users[n] if user not in numbers} for n in numbers]
        after = sorted(set().union(*found))
        return after if all(nodes[n].kind == kind for n in after) and len(after) <= len(numbers) + 4 else []

    for product in [number for number in users if nodes[number].kind == "product"]:
        node, split = nodes[product], nodes[product].detail[0]
        inputs, adder_free = [], True
        for operand in (list(node.inputs[:split]), list(node.inputs[split:])):
            sums = before_registers(operand, 1)
            if adder_free and kinds(sums) == {"sum"} and nodes[sums[0] >> 1].detail == "+":
                adder_free = False
                for side in range(2):
                    inputs += before_registers([nodes[bit >> 1].inputs[side] for bit in sums], 1)
            else:
                inputs += before_registers(operand, 2)
        nodes[product] = node._replace(inputs=tuple(inputs))

        registers = sole_users(users[product], "ff")
        adder = sole_users(registers, "sum")
        adder = adder if all(nodes[n].detail == "+" for n in adder) else []
        for number in (*registers, *adder, *sole_users(adder or registers, "ff")):
            inside(number)

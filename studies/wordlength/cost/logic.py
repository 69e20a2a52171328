"""The LUTs of gates and adders."""

from collections import defaultdict

from derotate.studies.wordlength.cost.absorption import Users
from derotate.studies.wordlength.cost.circuit import Bit, Node, without_extension

LUT_INPUTS = {"ecp5": 4, "xilinx7": 6}
_GATES = ("gate", "mux")


def expose_carry_logic(nodes: list[Node], users: Users) -> None:
    """Give each bit of a Xilinx adder its XOR as a gate, which can share a LUT with the logic before it.

    The carry chain also reads one operand as it is: the narrower one of a sum, and the first of a difference.
    Logic in that operand therefore keeps a LUT of its own.
    """
    gates: dict[tuple[Bit, Bit], Bit] = {}

    def xor(a: Bit, b: Bit) -> Bit:
        low, high = sorted((a & ~1, b & ~1))
        if low and low != high and (low, high) not in gates:
            gates[low, high] = 2 * len(nodes)
            nodes.append(Node("gate", (low, high), "xor"))
        return gates.get((low, high), low ^ high) ^ (a ^ b) & 1

    for top in sorted(users, reverse=True):
        chain: list[int] = []
        number = top
        while nodes[number].kind == "sum":
            chain.insert(0, number)
            number = nodes[number].inputs[2] >> 1
        first, second = (len(without_extension([nodes[n].inputs[side] for n in chain])) for side in (0, 1))
        for number in chain:
            (a, b, carry), subtracts = nodes[number].inputs, nodes[number].detail == "-"
            direct = b if second < first and not subtracts else a
            nodes[number] = Node("carry", (xor(a, b) ^ subtracts, direct, carry))


def carry_luts(nodes: list[Node], users: Users) -> float:
    """An ECP5 cell holds two bits of an adder, so on average a chain leaves half a bit unused."""
    bits = [nodes[number] for number in users if nodes[number].kind == "sum"]
    return len(bits) + sum(not bit.inputs[2] for bit in bits) / 2


def gate_luts(nodes: list[Node], users: Users, target: str) -> int:
    """Cover the gates with LUTs. A gate that fits into the LUTs of all its users needs none of its own."""
    gates = sorted(number for number in users if nodes[number].kind in _GATES)
    leaves = {gate: {bit >> 1 for bit in nodes[gate].inputs if bit > 1} for gate in gates}
    readers: dict[int, set[int]] = defaultdict(set, {gate: set(users[gate]) for gate in gates})
    for shared in (False, True):
        for gate in list(leaves):
            if (len(readers[gate]) > 1 and not shared) or not all(user in leaves for user in readers[gate]):
                continue
            wider = {user: leaves[user] - {gate} | leaves[gate] for user in readers[gate]}
            if all(len(inputs) <= LUT_INPUTS[target] for inputs in wider.values()):
                leaves |= wider
                for source in leaves.pop(gate):
                    readers[source].discard(gate)
                    readers[source] |= readers[gate]
    # Only a LUT inverts its inputs for nothing.
    wanted = {bit for n in users if nodes[n].kind not in _GATES for bit in nodes[n].inputs if bit > 1}
    return len(leaves) + sum(bit & 1 and (bit >> 1 not in leaves or bit ^ 1 in wanted) for bit in wanted)

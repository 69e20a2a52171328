"""The area that Yosys would give a block or a core, counted from the circuit that its pipeline recorded."""

from collections import Counter
from collections.abc import Sequence
from math import ceil
from weakref import WeakKeyDictionary

from derotate.design.devices import XILINX7, Family
from derotate.rtl.core.stream import Core
from derotate.rtl.pipeline.block import Block, Placed
from derotate.rtl.pipeline.circuit import Memory
from derotate.rtl.pipeline.logic import Logic, Signal
from derotate.rtl.tools.resources import Resources, memory_area, multiplier_area

# The counters and handshakes of one buffer.
_BUFFER_CONTROL = Resources(luts=70, ffs=40)
_SHORTEST_SHIFT_REGISTER, _LONGEST_SHIFT_REGISTER = 3, 32
# Yosys makes a narrower product of LUTs.
_NARROWEST_DSP48_PRODUCT = 9
_DSP48_INPUT_REGISTERS = 2
_known: WeakKeyDictionary[Block, dict[Family, Resources]] = WeakKeyDictionary()


def core_area(core: Core, family: Family) -> Resources:
    """Return the resources of a core's datapath and buffers."""
    total = block_area(core.datapath, family)
    for buffer in core.buffers:
        own = _BUFFER_CONTROL + Resources(ffs=buffer.register_bits)
        total += sum((memory_area(memory, family) for memory in buffer.memories), own)
    return total


def block_area(block: Block, family: Family) -> Resources:
    """Return the resources of a block, with those that are placed in it."""
    known = _known.setdefault(block, {})
    if family not in known:
        known[family] = _Count(family).of(block.output_words)
    return known[family]


class _Count:
    """Walks back from the outputs, a word at a time, so that what nothing reads costs nothing."""

    def __init__(self, family: Family) -> None:
        self._family, self._xilinx = family, family is XILINX7
        self._luts, self._ffs, self._parts = 0.0, 0.0, Resources()
        self._readers: Counter[int] = Counter()
        self._pending: list[Signal] = []
        self._seen: set[object] = set()
        self._plain: dict[int, Signal] = {}
        """The registers with no enable or reset, by key."""

    def of(self, outputs: Sequence[Logic]) -> Resources:
        for word in outputs:
            self._logic(word, word.width)
        while self._pending:
            self._signal(self._pending.pop())
        if self._xilinx:
            self._shift_registers()
        return self._parts + Resources(self._luts, self._ffs)

    def _signal(self, signal: Signal) -> None:
        source = signal.source
        if isinstance(source, Logic):
            self._logic(self._register(signal) if signal.clocked else source, signal.width)
        elif source is not None and source not in self._seen:
            self._seen.add(source)
            self._part(source)

    def _part(self, part: Memory | Placed) -> None:
        family = self._family
        self._parts += (
            memory_area(part, family) if isinstance(part, Memory) else block_area(part.block, family)
        )
        for pin in part.inputs:
            self._logic(pin, pin.width)

    def _register(self, register: Signal) -> Logic:
        """Count the flip-flops, and return what they take besides their own reset and enable."""
        data: Logic = register.source
        while data.kind == "mux":
            select, *sides = data.operands
            if len(rest := [x for x in sides if x is not register and x.kind != "constant"]) != 1:
                break
            self._logic(select, select.width)
            data = rest[0]
        if self._xilinx and self._inside_dsp(data):
            return data
        self._ffs += register.varying.bit_count()
        if data is register.source and register.reset_less:
            self._plain[register.key] = register
        return data

    def _inside_dsp(self, data: Logic) -> bool:
        """A lone DSP48 holds the two registers after its product."""
        if isinstance(data, Signal) and data.clocked:
            data = data.source
        return data.kind == "product" and self._multiplier(data).dsps == 1

    def _logic(self, logic: Logic, wanted: int) -> None:
        """Count what computes the `wanted` low bits."""
        if isinstance(logic, Signal):
            self._readers[logic.key] += 1
            if self._readers[logic.key] == 1:
                self._pending.append(logic)
        elif logic.kind == "wiring":
            for operand in logic.operands:
                self._logic(operand, wanted + max(operand.width - logic.width, 0))
        elif logic.kind != "constant" and logic.key not in self._seen:
            self._seen.add(logic.key)
            if logic.kind in ("gate", "mux"):
                self._gates(logic, wanted, free_inputs=0)
            elif logic.kind == "product":
                self._product(logic)
            elif logic.kind == "reduce":
                self._luts += self._tree(sum(operand.varying.bit_count() for operand in logic.operands))
                self._all(logic.operands)
            else:
                self._adder(logic, wanted)

    def _all(self, words: Sequence[Logic]) -> None:
        for word in words:
            self._logic(word, word.width)

    def _tree(self, inputs: int) -> int:
        """Return the LUTs of a function of so many bits."""
        return max(ceil((inputs - 1) / (self._family.lut_inputs - 1)), 0)

    def _gates(self, root: Logic, wanted: int, free_inputs: int) -> None:
        """Count gates and multiplexers that feed one another as one function for each bit."""
        leaves: dict[Logic, int] = {}
        pending = [root]
        while pending:
            logic = pending.pop()
            if logic.kind in ("gate", "mux"):
                self._seen.add(logic.key)
                pending += logic.operands[logic.kind == "mux" :]
                leaves |= {select: select.width for select in logic.operands[: logic.kind == "mux"]}
            elif logic.kind != "constant":
                leaves[logic] = wanted
        if len(leaves) > free_inputs:
            # Where one side of a choice is zero, a flip-flop's reset makes it.
            low = max(side.span()[0] for side in root.operands[1:]) if root.kind == "mux" else 0
            self._luts += self._tree(len(leaves)) * ((root.varying & (1 << wanted) - 1) >> low).bit_count()
        for leaf, bits in leaves.items():
            self._logic(leaf, bits)

    def _adder(self, logic: Logic, wanted: int) -> None:
        lows, tops = zip(*(operand.span() for operand in logic.operands), strict=True)
        top = max(tops) if logic.kind == "compare" else min(max(tops) + 1, wanted)
        bits = max(top - (max(lows) if logic.kind == "add" else lows[-1]), 0)
        operands = list(logic.operands)
        if self._xilinx:
            # The carry chain needs a LUT only where two bits meet, and that LUT has room for gates before it.
            varying = [x for x in operands if x.kind != "constant"]
            if logic.kind == "add":
                bits = min([bits, *(x.span()[1] for x in varying if not _may_be_negative(x))]) * (
                    len(varying) > 1
                )
            if logic.kind == "add" and operands[-1].width < min(tops[0], top):
                operands.reverse()
            if operands[-1].kind in ("gate", "mux"):
                self._gates(operands.pop(), top, free_inputs=self._family.lut_inputs - 1)
        self._luts += bits
        for operand in operands:
            self._logic(operand, top)

    def _multiplier(self, product: Logic) -> Resources:
        # Only an ECP5 has a mode in which neither operand spends a bit on its sign.
        needs_sign = self._xilinx or product.signed
        a, b = (x.span()[1] - x.span()[0] + (needs_sign and not x.signed) for x in product.operands)
        if self._xilinx and a + b < _NARROWEST_DSP48_PRODUCT:
            return Resources(luts=2 * max(a, b) * (min(a, b) - 1))
        return multiplier_area(a, b, self._family)

    def _product(self, product: Logic) -> None:
        self._parts += (area := self._multiplier(product))
        for operand in product.operands:
            for _ in range(_DSP48_INPUT_REGISTERS if self._xilinx and area.dsps else 0):
                if isinstance(register := _unwired(operand), Signal) and register.clocked:
                    operand = self._without_feedback(register)
            self._logic(operand, operand.width)

    @staticmethod
    def _without_feedback(register: Signal) -> Logic:
        source: Logic = register.source
        return register if any(x is register for x in source.operands) else source

    def _shift_registers(self) -> None:
        """Make one LUT of each chain of plain flip-flops that nothing taps."""
        plain = self._plain
        sources = {key: _unwired(register.source).key for key, register in plain.items()}
        links = {key: one for key, one in sources.items() if one in plain and self._readers[one] == 1}
        for key in plain.keys() - links.values():
            length, bits = 1, plain[key].varying.bit_count()
            while key in links:
                key, length = links[key], length + 1
            if length >= _SHORTEST_SHIFT_REGISTER:
                self._luts += bits * ceil(length / _LONGEST_SHIFT_REGISTER)
                self._ffs -= bits * length


def _may_be_negative(logic: Logic) -> bool:
    """A word that is inverted by its own sign is not."""
    by_own_sign = logic.kind == "mux" and _unwired(logic.operands[0]) is _unwired(logic.operands[-1])
    return logic.signed and not by_own_sign


def _unwired(logic: Logic) -> Logic:
    """Return the word that `logic` only slices, shifts or renames."""
    while True:
        if logic.kind == "wiring" and len(logic.operands) == 1:
            logic = logic.operands[0]
        elif isinstance(logic, Signal) and not logic.clocked and isinstance(logic.source, Logic):
            logic = logic.source
        else:
            return logic

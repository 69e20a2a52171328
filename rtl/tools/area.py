"""The area that Yosys would give a block or a core, counted from the circuit that its pipeline recorded."""

from collections import Counter
from collections.abc import Sequence
from heapq import heappop, heappush
from math import ceil
from weakref import WeakKeyDictionary

from derotate.design.devices import XILINX7, Family
from derotate.rtl.core.radio.core import RadioCore
from derotate.rtl.core.stream import Core
from derotate.rtl.pipeline.block import Block, Placed
from derotate.rtl.pipeline.circuit import Memory
from derotate.rtl.pipeline.logic import Logic, Net
from derotate.rtl.tools.resources import Resources, memory_area, multiplier_area

# The counters and handshakes of one buffer.
_BUFFER_CONTROL = Resources(luts=70, ffs=40)
# A radio core's framer, sums, launcher and registers, from Yosys for an ECP5 and as inputs of LUTs; and the
# registers around each bit of its memories.
_RADIO_LUT_INPUTS, _RADIO_FFS, _RADIO_BIT = 7200, 1000, Resources(ffs=2)
_SHORTEST_SHIFT_REGISTER, _LONGEST_SHIFT_REGISTER = 3, 32
# Yosys makes a narrower product of LUTs.
_NARROWEST_DSP48_PRODUCT = 9
_DSP48_INPUT_REGISTERS = 2
# Yosys puts a gated operand first in about this share of sums, and its gate then takes LUTs of its own.
_SWAPPED_SHARE = 0.3
_known: WeakKeyDictionary[Block, dict[Family, Resources]] = WeakKeyDictionary()


def core_area(core: Core | RadioCore, family: Family) -> Resources:
    """Return the resources of a core's datapath and buffers."""
    total = block_area(core.datapath, family)
    if isinstance(core, RadioCore):
        total = sum((block_area(block, family) for block in core.blocks[1:]), total)
        own = Resources(_RADIO_LUT_INPUTS / family.lut_inputs, _RADIO_FFS)
        own += _RADIO_BIT * sum(memory.width for memory in core.memories)
        return total + sum((memory_area(memory, family) for memory in core.memories), own)
    for buffer in core.buffers:
        own = _BUFFER_CONTROL + Resources(buffer.luts, buffer.register_bits)
        total += sum((memory_area(memory, family) for memory in buffer.memories), own)
    return total


def block_area(block: Block, family: Family) -> Resources:
    """Return the resources of a block, with those that are placed in it."""
    known = _known.setdefault(block, {})
    if family not in known:
        known[family] = _Count(family).of(block.output_words, block.input_words)
    return known[family]


class _Count:
    """Walks back from the outputs with a mask of the bits that are `wanted`: the others cost nothing."""

    def __init__(self, family: Family) -> None:
        self._family, self._xilinx = family, family is XILINX7
        self._luts, self._parts = 0.0, Resources()
        self._seen: set[object] = set()
        self._pending: list[tuple[int, Net]] = []
        # These are by key.
        self._readers: Counter[int] = Counter()
        self._wanted: Counter[int] = Counter()
        self._registers: dict[int, Net] = {}

    def of(self, outputs: Sequence[Logic], inputs: Sequence[Logic]) -> Resources:
        self._readers.update(word.key for word in inputs)
        self._whole(outputs)
        # The newest signal comes first, so that what is wanted of each is known by its turn.
        while self._pending:
            self._signal(heappop(self._pending)[1])
        bits = {key: (one.varying & self._wanted[key]).bit_count() for key, one in self._registers.items()}
        saved = self._shift_registers(bits) if self._xilinx else Resources()
        return self._parts + saved + Resources(self._luts, sum(bits.values()))

    def _signal(self, signal: Net) -> None:
        source = signal.source
        if isinstance(source, Logic):
            self._logic(self._register(signal) if signal.clocked else source, self._wanted[signal.key])
        elif source is not None and source not in self._seen:
            self._seen.add(source)
            self._part(source)

    def _part(self, part: Memory | Placed) -> None:
        family = self._family
        self._parts += (
            memory_area(part, family) if isinstance(part, Memory) else block_area(part.block, family)
        )
        self._whole(part.inputs)

    def _register(self, register: Net) -> Logic:
        """Note the flip-flops, and return what they take besides their own reset and enable."""
        data: Logic = register.source
        while data.kind == "mux":
            select, *sides = data.operands
            if len(rest := [x for x in sides if x is not register and x.kind != "constant"]) != 1:
                break
            self._logic(select, -1)
            data = rest[0]
        if not (self._xilinx and self._inside_dsp(data)):
            self._registers[register.key] = register
        return data

    def _inside_dsp(self, data: Logic) -> bool:
        """A lone DSP48 holds the two registers after its product."""
        if isinstance(data, Net) and data.clocked:
            data = data.source
        return data.kind == "product" and self._multiplier(data).dsps == 1

    def _logic(self, logic: Logic, wanted: int) -> None:
        if wanted >> logic.width:
            wanted = wanted & (1 << logic.width) - 1 | logic.signed << logic.width >> 1
        if not wanted:
            return
        if isinstance(logic, Net):
            self._readers[logic.key] += 1
            self._wanted[logic.key] |= wanted
            if self._readers[logic.key] == 1:
                heappush(self._pending, (-logic.detail, logic))
        elif logic.kind == "wiring":
            wanted = wanted << logic.detail if logic.detail > 0 else wanted >> -logic.detail
            for operand in logic.operands:
                self._logic(operand, wanted & (1 << operand.width) - 1)
                wanted >>= operand.width
        elif logic.kind != "constant" and logic.key not in self._seen:
            self._seen.add(logic.key)
            if logic.kind in ("gate", "mux"):
                self._gates(logic, wanted, free_inputs=0)
            elif logic.kind == "product":
                self._product(logic)
            elif logic.kind == "reduce":
                self._luts += self._tree(sum(operand.varying.bit_count() for operand in logic.operands))
                self._whole(logic.operands)
            else:
                self._adder(logic, wanted)

    def _whole(self, words: Sequence[Logic]) -> None:
        for word in words:
            self._logic(word, -1)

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
                leaves |= dict.fromkeys(logic.operands[: logic.kind == "mux"], -1)
            elif logic.kind != "constant":
                leaves[logic] = wanted
        if len(leaves) > free_inputs:
            # Where one side of a choice is zero, a flip-flop's reset makes it.
            low = max(side.span()[0] for side in root.operands[1:]) if root.kind == "mux" else 0
            self._luts += self._tree(len(leaves)) * ((root.varying & wanted) >> low).bit_count()
        for leaf, bits in leaves.items():
            self._logic(leaf, bits)

    def _adder(self, logic: Logic, wanted: int) -> None:
        lows, tops = zip(*(operand.span() for operand in logic.operands), strict=True)
        top = max(tops) if logic.kind == "compare" else min(max(tops) + 1, wanted.bit_length())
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
            if logic.kind == "add" and _may_be_zeroed(operands[-1]):
                self._luts += _SWAPPED_SHARE * bits
            if operands[-1].kind in ("gate", "mux"):
                self._gates(operands.pop(), (1 << top) - 1, free_inputs=self._family.lut_inputs - 1)
        self._luts += bits
        for operand in operands:
            self._logic(operand, (1 << top) - 1)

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
                if isinstance(register := _unwired(operand), Net) and register.clocked:
                    operand = register if _controlled(register) else register.source
            self._logic(operand, -1)

    def _shift_registers(self, bits: dict[int, int]) -> Resources:
        """Return the change where a chain of flip-flops with no tap, enable or reset becomes one LUT."""
        plain = {key: one for key, one in self._registers.items() if one.reset_less and not _controlled(one)}
        sources = {key: _unwired(register.source).key for key, register in plain.items()}
        links = {key: one for key, one in sources.items() if one in plain and self._readers[one] == 1}
        change = Resources()
        for last in plain.keys() - links.values():
            key, length = last, 1
            while key in links:
                key, length = links[key], length + 1
            if length >= _SHORTEST_SHIFT_REGISTER:
                change += Resources(luts=ceil(length / _LONGEST_SHIFT_REGISTER), ffs=-length) * bits[last]
        return change


def _controlled(register: Net) -> bool:
    source: Logic = register.source
    return source.kind == "mux" and any(x is register or x.kind == "constant" for x in source.operands)


def _may_be_zeroed(logic: Logic) -> bool:
    return logic.kind == "mux" and logic.operands[-1].kind == "constant"


def _may_be_negative(logic: Logic) -> bool:
    """A word that is inverted by its own sign is not."""
    by_own_sign = logic.kind == "mux" and _unwired(logic.operands[0]) is _unwired(logic.operands[-1])
    return logic.signed and not by_own_sign


def _unwired(logic: Logic) -> Logic:
    """Return the word that `logic` only slices, shifts or renames."""
    while True:
        if logic.kind == "wiring" and len(logic.operands) == 1:
            logic = logic.operands[0]
        elif isinstance(logic, Net) and not logic.clocked and isinstance(logic.source, Logic):
            logic = logic.source
        else:
            return logic

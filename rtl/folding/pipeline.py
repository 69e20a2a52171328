"""A pipeline whose bursts keep to a timetable, and which shares out its blocks and multipliers by it."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any, cast

from numpy.typing import ArrayLike

from derotate.design.schema import Design
from derotate.rtl.folding import multipliers
from derotate.rtl.folding.multipliers import Demand
from derotate.rtl.folding.netlist import needed_for, pruned
from derotate.rtl.folding.steady import Steady
from derotate.rtl.folding.timetable import Slot, Timetable
from derotate.rtl.folding.units import Unit, Use, register_bits
from derotate.rtl.folding.waiting import LONGEST_IN_A_LINE, WaitingRooms
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.circuit import Circuit
from derotate.rtl.pipeline.logic import Const, Logic, Mux, Signal
from derotate.rtl.pipeline.schedule import Pipeline, Product
from derotate.rtl.pipeline.wire import Wire

# A longer chain of registers is larger than a counter.
_LONGEST_VALID_CHAIN = 48
# So far a held value is delayed as any other, and so keeps all its clocks for a longer follower.
_LONGEST_STEADY_CHAIN = 3
_MERGING_CLOCKS = 8
# Waiting a whole burst for a block costs about as much as another copy with so many bits in registers.
_BITS_WORTH_A_BURST = 400


class Folded(Pipeline):
    """What is written for any `Pipeline` gives the same bits here, but later if it waits for a block."""

    def __init__(self, beats: int, timetable: Timetable) -> None:
        super().__init__(beats)
        self.timetable, self.period = timetable, timetable.period
        self._units: dict[Unit, dict[Product, Logic]] = {}
        self._steady, self._waiting = Steady(self, timetable.period), WaitingRooms(self, timetable)
        self._copies: dict[tuple[Logic, int], dict[int, Logic]] = {}
        self._is_branch = False

    def branch(self, valid: Signal, origin: int) -> Pipeline:
        other = cast(Folded, super().branch(valid, origin))
        other._is_branch = True
        return other

    def at(self, wire: Wire, time: int) -> Wire:
        """What is outside the burst is lost on the way."""
        if self._is_branch or wire.time is None or wire.time >= time:
            return super().at(wire, time)
        return Wire(tuple(self._moved(part, wire.time, time) for part in wire.parts), wire.fraction, time)

    def steady(self, wire: Wire, until_next: bool = False) -> Wire:
        if self.period and wire.time is not None and (until_next or not self._is_branch):
            for part in wire.parts:
                self._steady.mark(part, wire.time, until_next)
        return wire

    def drive(self, target: Wire, source: Wire, enable: Any = None, domain: str = "sync") -> None:
        super().drive(target, source, enable, domain)
        if enable is None and self._is_steady(source) and target.time == source.start + (domain == "sync"):
            self.steady(target)

    def look_up(self, table: ArrayLike, address: Wire, fraction: int = 0) -> Wire:
        entry = super().look_up(table, address, fraction)
        return self.steady(entry) if self._is_steady(address) else entry

    def overflow(self) -> Wire:
        """A flag that would wait for longer than a burst waits as one steady bit."""
        flags = sorted(self._flags, key=lambda wire: wire.start)
        self._flags.clear()
        for flag, following in zip_longest(flags, flags[1:]):
            self._flags.append(flag)
            if following and following.start - flag.start > self.beats + _MERGING_CLOCKS:
                merged = super().overflow()
                self._flags[:] = [merged if self._is_steady(merged) else self.hold(self.any_so_far(merged))]
        return super().overflow()

    def place(self, block: Block, name: str, inputs: Mapping[str, Wire]) -> dict[str, Wire]:
        """Use a copy of the block that is free, or soon will be, before adding another."""
        assert all(inputs[field].fraction == wire.fraction for field, wire in block.inputs.items())
        leads = {field: wire.start for field, wire in block.inputs.items()}
        earliest = max(self.origin, *((inputs[field].time or 0) - lead for field, lead in leads.items()))
        unit, start = self._free_unit(block, earliest) or (self._new_unit(block, name), earliest)
        words = [
            (part, self.valid(start + lead))
            for field, lead in leads.items()
            for part in self.at(inputs[field], start + lead).parts
        ]
        unit.uses.append(Use(Slot(start, self.beats), self.valid(start), words))
        pins, results = iter(unit.outputs[1:]), {}
        for field, wire in block.outputs.items():
            parts = tuple(next(pins) for _ in wire.parts)
            results[field] = wire if wire.time is None else Wire(parts, wire.fraction, start + wire.time)
        self.flag(results.pop("overflow"))
        return results

    def multiplier(self, a: Wire, b: Wire) -> Wire:
        a, b = self.align(a, b)
        if (time := a.time or b.time) and time >= self.origin:
            self.valid(time)
        return super().multiplier(a, b)

    def valid(self, time: int) -> Signal:
        longest = (self.period or 0) - self.beats
        while min(gap := time - (earlier := self.valid_known_by(time)), longest) > _LONGEST_VALID_CHAIN:
            self.know_valid(
                earlier + min(gap, longest), self._timer(super().valid(earlier), min(gap, longest))
            )
        return super().valid(time)

    def finish(self, outputs: Sequence[Logic]) -> Circuit:
        for unit in self._units:
            unit.connect(self.m)
        self._waiting.build()
        super().finish(outputs)
        demands, owners = self._demands(needed_for(outputs))
        groups = multipliers.allot(self.timetable, demands)
        shared = [demand for group in groups for demand in group]
        on_pins: dict[Demand, Product] = {}
        for unit in self._units:
            own = {demand.products[0]: demand for demand in shared if owners.get(demand) is unit}
            on_pins |= {own[product]: outside for product, outside in unit.give_up(own).items()}
        results = [product.result for demand in shared if demand not in owners for product in demand.products]
        self.m.d.sync.assignments = [
            pair for pair in self.m.d.sync.assignments if pair[0] not in set(results)
        ]
        for result in results:
            result.source = None
        for group in groups:
            multipliers.build(self, group, on_pins)
        return pruned(self.m, outputs)

    def _is_steady(self, wire: Wire) -> bool:
        return wire.time is not None and all(self._steady.holds(part, wire.time) for part in wire.parts)

    def _moved(self, word: Logic, time: int, wanted: int) -> Logic:
        if isinstance(word, Const):
            return word
        if self._steady.holds(word, time):
            if wanted - time > _LONGEST_STEADY_CHAIN:
                return self._steady.delayed(word, time, wanted)
            self._steady.mark(delayed := self._delay(word, wanted - time), wanted)
            return cast(Logic, delayed)
        copies = self._copies.setdefault((word, time), {time: word})
        nearest = max(known for known in copies if known <= wanted)
        if wanted - nearest > LONGEST_IN_A_LINE:
            copies[wanted] = self._waiting.request(copies[nearest], nearest, wanted)
        elif wanted > nearest:
            copies[wanted] = self._delay(copies[nearest], wanted - nearest)
        self._copies.setdefault((copies[wanted], wanted), copies)
        return copies[wanted]

    def _free_unit(self, block: Block, earliest: int) -> tuple[Unit, int] | None:
        units = [unit for unit in self._units if unit.block is block]
        patience = self.beats * register_bits(block) // _BITS_WORTH_A_BURST + 1
        patience = self.timetable.period if block.leads else min(patience, self.timetable.period)
        for start in range(earliest, earliest + patience if units else 0):
            for unit in units:
                if not self.timetable.clash([Slot(start, self.beats)], unit.slots):
                    return unit, start
        return None

    def _new_unit(self, block: Block, name: str) -> Unit:
        self.m.submodules[self.name(name)] = unit = Unit(block)
        inside = self.branch(unit.inputs[0], 0)
        self._units[unit] = {product: inside.valid(product.time) for product in unit.products}
        return unit

    def _demands(self, needed: set[object]) -> tuple[list[Demand], dict[Demand, Unit]]:
        """Return what needs multiplying, and the unit of each demand that comes from inside one."""
        by_factors: dict[tuple[Logic, Logic], Demand] = {}
        for product in self.products:
            p = product.pipeline
            if product.result in needed and p.period and product.time >= max(p.origin, 1):
                demand = by_factors.setdefault((product.a, product.b), Demand())
                demand.products.append(product)
                demand.slots.append(Slot(product.time, p.beats))
                demand.busy.append(p.valid(product.time))
        owners = {
            Demand(
                [product], [Slot(start + product.time, clocks) for start, clocks in unit.slots], [busy]
            ): unit
            for unit, products in self._units.items()
            if unit in needed
            for product, busy in products.items()
        }
        return [*by_factors.values(), *owners], owners

    def _timer(self, valid: Any, clocks: int) -> Signal:
        """Return `valid` so many clocks later, which is over before the next burst comes."""
        age, later = (
            Signal(range(clocks + self.beats), name=self.name("age")),
            Signal(name=self.name("valid")),
        )
        ends = age == clocks + self.beats - 1
        self.m.d.sync += age.eq(Mux(ends, 0, age + (valid | age.any())))
        self.m.d.sync += later.eq((age == clocks - 1) | later & ~ends)
        return later


def pipeline_for(design: Design, least: int) -> Pipeline:
    """Return an empty pipeline for a design's symbols, folded if its clock leaves the time.

    Its receiver needs `least` clocks for each.
    """
    timetable = Timetable.of(design, least)
    return (
        Folded(design.link.fft_size, timetable)
        if timetable
        else Pipeline(design.link.fft_size, design.samples_per_clock)
    )

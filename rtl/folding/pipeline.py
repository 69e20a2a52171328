"""A pipeline whose bursts keep to a timetable, and which shares out its blocks and multipliers by it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any, cast

from derotate.design.schema import Design
from derotate.rtl.folding import multipliers
from derotate.rtl.folding.multipliers import Demand
from derotate.rtl.folding.netlist import needed_for, pruned
from derotate.rtl.folding.timetable import Slot, Timetable
from derotate.rtl.folding.units import Unit, Use, word_bits
from derotate.rtl.folding.waiting import LONGEST_IN_A_LINE, WaitingRooms
from derotate.rtl.pipeline.block import Block, Sharing
from derotate.rtl.pipeline.circuit import Circuit
from derotate.rtl.pipeline.hierarchy import Scope
from derotate.rtl.pipeline.holding import Holding
from derotate.rtl.pipeline.logic import Constant, Logic, Net, mux
from derotate.rtl.pipeline.schedule import Pipeline, Product
from derotate.rtl.pipeline.wire import Wire

# A longer chain of registers is larger than a counter.
_LONGEST_VALID_CHAIN = 64
_MERGING_CLOCKS = 8
# Waiting a whole burst for a block costs about as much as another copy with so many bits of results.
_BITS_WORTH_A_BURST = 400
# With no more bursts than this in a period, a radio has no time to spare for its answer.
_BURSTS_WITH_NO_TIME = 6


class Folded(Holding, Sharing):
    """What is written for any `Pipeline` gives the same bits here, but later if it waits for a block.

    What is outside a burst is lost in a delay. With `most_dsps`, further multipliers are built of LUTs.
    """

    def __init__(
        self, beats: int, timetable: Timetable, clock_hz: float | None, most_dsps: int | None = None
    ) -> None:
        super().__init__(beats, 1, clock_hz, timetable.period)
        self.timetable, self.period, self._most_dsps = timetable, timetable.period, most_dsps
        self.longest_wait = timetable.period
        self._units: dict[Unit, dict[Product, Logic]] = {}
        self._turns = Scope(
            "block_inputs", "Gives each shared block the inputs of the stage whose turn it is."
        )
        self._waiting = WaitingRooms(self, timetable)
        self._copies: dict[tuple[Logic, int], dict[int, Logic]] = {}

    @property
    def span(self) -> int:
        """The clocks after its launch at which a symbol has left every block."""
        ends = (slot.start + unit.block.latency for unit in self._units for slot in unit.slots)
        return max([*self._valid, *ends]) + self.beats

    def overflow(self) -> Wire:
        """A flag that would wait for longer than a burst waits as one steady bit."""
        flags = sorted(self._flags, key=lambda wire: wire.start)
        self._flags.clear()
        for flag, following in zip_longest(flags, flags[1:]):
            self._flags.append(flag)
            if following and following.start - flag.start > self.beats + _MERGING_CLOCKS:
                merged = super().overflow()
                self._flags[:] = [merged if self.is_steady(merged) else self.hold(self.any_so_far(merged))]
        return super().overflow()

    def place(self, block: Block, name: str, inputs: Mapping[str, Wire]) -> dict[str, Wire]:
        """Use a copy of the block that is free, or soon will be, before adding another."""
        assert all(inputs[field].fraction == wire.fraction for field, wire in block.inputs.items())
        leads = {field: wire.start for field, wire in block.inputs.items()}
        earliest = max(self.origin, *(self.arrival(inputs[field]) - lead for field, lead in leads.items()))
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

    def valid(self, time: int) -> Net:
        longest = (self.period or 0) - self.beats
        while min(gap := time - (earlier := self.valid_known_by(time)), longest) > _LONGEST_VALID_CHAIN:
            self.know_valid(
                earlier + min(gap, longest), self._timer(super().valid(earlier), min(gap, longest))
            )
        return super().valid(time)

    def finish(self, outputs: Sequence[Logic]) -> Circuit:
        with self.m.inside(self._turns):
            for unit in self._units:
                unit.connect(self.m)
        with self.m.inside(Scope("waiting", "Memories in which whole symbols wait between two stages.")):
            self._waiting.build()
        super().finish(outputs)
        demands, owners = self._demands(needed_for(outputs))
        groups = multipliers.allot(self.timetable, demands, self._most_dsps)
        shared = [demand for group in groups for demand in group.demands]
        on_pins: dict[Demand, Product] = {}
        for unit in self._units:
            own = {demand.products[0]: demand for demand in shared if owners.get(demand) is unit}
            on_pins |= {own[product]: outside for product, outside in unit.give_up(own).items()}
        results = {product.result for demand in shared if demand not in owners for product in demand.products}
        self.m.d.sync.assignments = [pair for pair in self.m.d.sync.assignments if pair[0] not in results]
        for result in results:
            result.source = None
        with self.m.inside(Scope("multipliers", "Multipliers that the stages and the blocks use in turn.")):
            for group in groups:
                multipliers.build(self, group, on_pins)
        return pruned(self.m, outputs)

    def _waited(self, word: Logic, time: int, wanted: int) -> Logic:
        if self._is_branch or not self.period:
            return super()._waited(word, time, wanted)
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
        patience = self.beats * word_bits(block) // _BITS_WORTH_A_BURST + 1
        patience = self.timetable.period if block.leads else min(patience, self.longest_wait)
        starts = range(earliest, earliest + patience)
        firsts = ((unit, self.timetable.first_free(starts, self.beats, unit.slots)) for unit in units)
        free = [(unit, start) for unit, start in firsts if start is not None]
        return min(free, key=lambda pair: pair[1], default=None)

    def _new_unit(self, block: Block, name: str) -> Unit:
        self.m.submodules[self.name(name)] = unit = Unit(block, name)
        inside = self.branch(unit.inputs[0], 0)
        self.m.homes[unit] = None
        with self.m.inside(self._turns):
            self._units[unit] = {product: inside.valid(product.time) for product in unit.products}
        return unit

    def _demands(self, needed: set[object]) -> tuple[list[Demand], dict[Demand, Unit]]:
        """Return what needs multiplying, and the unit of each demand that comes from inside one."""
        by_factors: dict[tuple[Logic, Logic], Demand] = {}
        for product in self.products:
            if product.result not in needed:
                continue
            p = cast(Folded, product.pipeline)
            demand = by_factors.setdefault((product.a, product.b), Demand())
            demand.products.append(product)
            if (p.period or p.shortcuts) and product.time >= max(p.origin, 1):
                demand.slots += [Slot(product.time - saved, p.beats) for saved in p.shortcuts or [0]]
                demand.busy.append(p.valid(product.time))
            else:
                demand.slots.append(Slot(0, self.timetable.period + self.timetable.leeway))
                demand.busy.append(Constant(1))
        owners = {
            Demand(
                [product], [Slot(start + product.time, clocks) for start, clocks in unit.slots], [busy]
            ): unit
            for unit, products in self._units.items()
            if unit in needed
            for product, busy in products.items()
        }
        return [*by_factors.values(), *owners], owners

    def _timer(self, valid: Any, clocks: int) -> Net:
        """Return `valid` so many clocks later, which is over before the next burst comes."""
        age, later = (
            Net(range(clocks + self.beats), name=self.name("age")),
            Net(name=self.name("valid")),
        )
        ends = age == clocks + self.beats - 1
        self.m.d.sync += age.eq(mux(ends, 0, age + (valid | age.any())))
        self.m.d.sync += later.eq((age == clocks - 1) | later & ~ends)
        return later


@contextmanager
def latency_critical(p: Pipeline) -> Iterator[None]:
    """Within this, a block that is busy is built again, unless the clock is fast enough to wait for it."""
    if not isinstance(p, Folded):
        yield
        return
    usual, p.longest_wait = p.longest_wait, max(p.timetable.period - _BURSTS_WITH_NO_TIME * p.beats, 0) + 1
    yield
    p.longest_wait = usual


def after_next(p: Pipeline, time: int) -> int:
    """Return the time that a symbol has reached once the next one has passed `time`, if `p` is folded."""
    return time + p.timetable.period + p.timetable.leeway + p.beats if isinstance(p, Folded) else time


def folded_for(design: Design, least: int) -> Folded | None:
    """Return an empty pipeline for a design's symbols, if its clock leaves the time to fold it.

    Its receiver needs `least` clocks for each.
    """
    timetable, hardware = Timetable.of(design, least), design.hardware
    return (
        Folded(design.link.fft_size, timetable, hardware.logic_hz, hardware.most_dsps) if timetable else None
    )

"""A statically scheduled pipeline: wires carry their time, and delays are inserted, never counted by hand.

Data moves in bursts of `beats` consecutive clocks, with any gap between bursts. Nothing inside stalls, so
there is no enable to distribute; the buffers at a core's ports absorb back-pressure.

A wide pipeline takes several consecutive beats on each clock. Its wires have a column for each, unless they
are the same on all, and what is done to a wire is done to each column. Times are always in clocks.
"""

import copy
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from types import MappingProxyType
from typing import Any, Self, cast

import numpy as np
from amaranth import Shape
from numpy.typing import ArrayLike

from derotate.fixedpoint.numbers.formats import Format
from derotate.rtl.pipeline.bursts import Bursts
from derotate.rtl.pipeline.circuit import Circuit, Memory
from derotate.rtl.pipeline.delays import DelayLines
from derotate.rtl.pipeline.hierarchy import label
from derotate.rtl.pipeline.logic import Constant, Logic, Net, concat, mux, side_by_side
from derotate.rtl.pipeline.settling import LARGEST_LOGIC_ROM_BITS, LUT_NS, settles_ns, spare_ns
from derotate.rtl.pipeline.wire import Wire, combine, shape_of

# Split among columns, a table can fall to where Yosys takes logic, and then spends twice what it expected.
_FEWEST_BLOCK_ROM_BITS = 8192
# A core for symbols this long takes block RAMs from all over a chip.
_FEWEST_BEATS_ACROSS_A_CHIP = 512
# A longer delay would take a block RAM for one bit.
_LONGEST_FLAG_DELAY = 64
# The route from a multiplier to logic elsewhere, if no register is spent on it.
_PRODUCT_ROUTE_NS = 1.0
_SPARE_FOR_PRODUCT_ROUTE_NS = 3.0
# How long before its data a following pipeline starts, so that its tables are read in time.
_FOLLOWER_LEAD = 2


@dataclass(frozen=True, eq=False)
class Product:
    """A multiplier's factors at `time`, and its `result`."""

    pipeline: "Pipeline"
    time: int
    a: Logic
    b: Logic
    result: Net


class Pipeline(Bursts):
    """With a `clock_hz` that leaves time to spare, it leaves out registers. That changes no bit."""

    period: int | None = None
    """The clocks for each burst, where the pipeline is folded: see `rtl.folding`."""

    widest: Mapping[str, Sequence[Format]] = MappingProxyType({})
    """Where it is folded, the formats that its one "fft" and its one "rotate" must also take."""

    def __init__(self, beats: int = 1, samples_per_clock: int = 1, clock_hz: float | None = None) -> None:
        super().__init__(beats, samples_per_clock)
        self.clock_hz, self.spare_ns = clock_hz, spare_ns(clock_hz)
        self.inputs: dict[str, Wire] = {}
        # Where symbols are long and words are wide, a device runs out of block RAM first.
        spares = samples_per_clock > 1 and beats > 1024
        self.delay_lines = DelayLines(spares, far=beats >= _FEWEST_BEATS_ACROSS_A_CHIP)
        self._splits_tables = samples_per_clock > 1 and not spares
        self.products: list[Product] = []
        self._delayed: dict[int, tuple[Any, dict[int, Any]]] = {}

    def narrowed(self) -> "Pipeline":
        """Return this pipeline as a single column sees it, with one beat for each clock."""
        narrow = copy.copy(self)
        narrow.beats, narrow.samples_per_clock = self.clocks, 1
        return narrow

    def input(self, name: str, fmt: Format, is_complex: bool = False, once: bool = False) -> Wire:
        """Declare a field of the block's input stream, for each beat or `once` for each clock."""
        names = [f"{name}_re", f"{name}_im"] if is_complex else [name]
        count = 1 if once else self.samples_per_clock
        self.inputs[name] = Wire(
            tuple(_signals(shape_of(fmt), part, count) for part in names), fmt.fraction, 0
        )
        # Whoever drives it may have spent the spare time.
        for part in self.inputs[name].parts:
            for pin in part.columns or [part]:
                pin.settles_ns = self.spare_ns
        return self.inputs[name]

    def signal(self, name: str, shape: Shape, like: Wire, time: int | None) -> Wire:
        """Return an undriven wire with the parts and the binary point of `like`, for feedback."""
        suffixes = ["_re", "_im"] if len(like.parts) == 2 else [""]
        stem = self.name(name)
        parts = tuple(
            _signals(shape, stem + end, like.samples_per_clock, reset_less=True) for end in suffixes
        )
        return Wire(parts, like.fraction, time)

    def drive(self, target: Wire, source: Wire, enable: Any = None, domain: str = "sync") -> None:
        """Assign to a wire from `signal`, whatever the times."""
        for register, value in zip(target.parts, source.parts, strict=True):
            self.m.d[domain] += register.eq(value if enable is None else mux(enable, value, register))

    def step(self, name: str, function: Callable[..., Any], *wires: Wire, shape: Shape | None = None) -> Wire:
        """Bring wires to one time, apply `function` part by part, and register the result if time is short.

        The first wire gives the binary point. A `shape` drops top bits that are known to be unused.
        """
        result = combine(function, *self.align(*wires))
        if result.time is None:
            return result
        if not self.spare_ns or max(map(settles_ns, result.parts)) > self.spare_ns:
            return self.registered(name, result, shape)
        named = self.signal(name, shape or result.shape, result, result.time)
        self.drive(named, result, domain="comb")
        return named

    def registered(self, name: str, wire: Wire, shape: Shape | None = None) -> Wire:
        """Return `wire` from a register of its own."""
        register = self.signal(name, shape or wire.shape, wire, wire.start + 1)
        self.drive(register, wire)
        return register

    def arrival(self, wire: Wire) -> int:
        """Return the earliest time at which `wire` can enter a block, through a multiplexer."""
        settled = max(map(settles_ns, wire.parts)) if self.spare_ns else 0
        return (wire.time or 0) + (settled > max(self.spare_ns - LUT_NS, 0))

    @property
    def multiplier_clocks(self) -> int:
        return 2 if self.spare_ns >= _SPARE_FOR_PRODUCT_ROUTE_NS else 3

    def at(self, wire: Wire, time: int) -> Wire:
        """Return `wire` delayed to `time`, extending the longest delay that it already has."""
        if self.m.scope:
            self.m.scope.used.append(wire)
        if wire.time is None or wire.time == time:
            return wire
        assert time > wire.time, f"a wire of time {wire.time} is needed at {time}"
        return Wire(tuple(self._moved(part, wire.time, time) for part in wire.parts), wire.fraction, time)

    def shifted(self, wire: Wire, beats: int, time: int) -> Wire:
        """Return a wire of `time` whose beat n is beat n + `beats` of `wire`, which has come by then."""
        columns = []
        for column in range(self.samples_per_clock):
            clocks, source = divmod(column + beats, self.samples_per_clock)
            columns.append(self.at(wire.column(source), time - clocks).retimed(time))
        return Wire.side_by_side(columns)

    def clocks_for(self, beats: int) -> int:
        """Return how long a beat waits for the one that is `beats` later, at most."""
        return -(-beats // self.samples_per_clock)

    def timed(self, wire: Wire) -> Wire:
        """Return `wire`, with a constant put in a register so that it has a time like any other."""
        if wire.time is not None:
            return wire
        register = self.signal("constant", wire.shape, wire, self.origin + 1)
        self.drive(register, wire)
        return register

    def later(self, wire: Wire) -> Wire:
        """Return `wire` after one more register."""
        return wire if wire.time is None else self.at(wire, wire.time + 1)

    def multiplier(self, a: Wire, b: Wire) -> Wire:
        """Return the product of raw integers, part by part, from a DSP block."""
        # A multiplier takes most of a clock. These registers touch no logic, so they can sit right beside it.
        a, b = self.align(a, b)
        result = self.step("product", operator.mul, self.later(a), self.later(b))
        if result.time is not None:
            time = a.start if b.time is None else b.time
            result = self.at(result, time + self.multiplier_clocks)
            for part, x, y in zip(result.parts, cycle(a.parts), cycle(b.parts)):
                self.products.append(Product(self, time, x, y, part))
                for word in part.columns or [part]:
                    word.settles_ns = _PRODUCT_ROUTE_NS * (self.multiplier_clocks == 2)
        return result

    def finish(self, outputs: Sequence[Logic]) -> Circuit:
        """Build what had to wait until all was scheduled, and return the circuit."""
        self.delay_lines.build(self.m)
        return self.m

    def align(self, *wires: Wire) -> list[Wire]:
        latest = max((wire.time for wire in wires if wire.time is not None), default=0)
        return [self.at(wire, latest) for wire in wires]

    def look_up(self, table: ArrayLike, address: Wire, fraction: int = 0) -> Wire:
        """Read a ROM of integers, (entries,) or complex (2, entries). A table of one value is a constant."""
        rows = np.atleast_2d(table).astype(np.int64)
        if (rows == rows[:, :1]).all():
            return Wire.constant(*rows[:, 0], fraction=fraction)
        if address.samples_per_clock > 1:
            return Wire.side_by_side(
                [self.look_up(rows, x, fraction) for x in address.columns(self.samples_per_clock)]
            )
        shape, depth, latency = _rom_layout(rows)
        self.m.submodules[self.name("rom")] = memory = Memory(shape.width * len(rows), depth, rows)
        memory.dense = self._splits_tables and memory.width * depth >= _FEWEST_BLOCK_ROM_BITS
        reader = memory.read_port()
        self.m.d.comb += reader.addr.eq(address.value.as_unsigned())
        reader.data.key = hash((rows.tobytes(), reader.addr.key))
        fields = (reader.data[shape.width * n :][: shape.width] for n in range(len(rows)))
        word = Wire(tuple(f.as_signed() if shape.signed else f for f in fields), fraction, address.start + 1)
        return self.at(word, address.start + latency)

    def schedule(self, table: ArrayLike, time: int, fraction: int = 0, repeat: int = 1) -> Wire:
        """Return table[beat // repeat] at `time`, or as soon after it as can be.

        `repeat` is a power of two. So is the length of a table that ends early, which is read again.
        """
        rows = np.atleast_2d(table).astype(np.int64)
        if (rows == rows[:, :1]).all():
            return Wire.constant(*rows[:, 0], fraction=fraction)
        if repeat < self.samples_per_clock:
            return self._schedule_columns(rows.repeat(repeat, axis=1), time, fraction)
        clock, low = (
            self.clock(max(time - _rom_layout(rows)[-1], self.origin)),
            repeat // self.samples_per_clock,
        )
        return self.look_up(rows, clock.map(lambda bits: bits[low.bit_length() - 1 :]), fraction)

    def first(self, time: int) -> Wire:
        """Return a bit that is set on a burst's first clock, and between bursts."""
        return self.schedule(np.arange(self.clocks) == 0, time, repeat=self.samples_per_clock)

    def hold(self, wire: Wire) -> Wire:
        """Return the value of a burst's last beat, which stays until the next burst's last beat."""
        if wire.time is None:
            return wire
        wire = wire.column(-1)
        held = self.signal(f"{label(wire.parts[0])}_held", wire.shape, wire, wire.start + self.clocks)
        self.drive(held, wire, enable=self.last(wire.start).value)
        return self.steady(held, until_next=True)

    def steady(self, wire: Wire, until_next: bool = False) -> Wire:
        """Declare that `wire` is the same on all beats of a burst, or even until the next burst's first."""
        return wire

    def follow(self, time: int, beats: int, samples_per_clock: int = 1) -> "Pipeline":
        """Return a pipeline in the same module whose bursts of `beats` start as ours finish passing `time`.

        It takes over the overflow flags, and wires that were held at `time` are ready for it.
        """
        trigger = max(time - _FOLLOWER_LEAD, self.origin)
        running = Net(name=self.name("valid"))
        follower = self.branch(running, trigger + self.clocks)
        follower.beats, follower.samples_per_clock, follower.period = beats, samples_per_clock, self.period
        more = running & (follower.clock(follower.origin).value != follower.clocks - 1)
        self.m.d.sync += running.eq(self.last(trigger).value | more)
        follower.flag(self.held_overflow())
        return follower

    def branch(self, valid: Net, origin: int) -> Self:
        """Return a pipeline in the same module whose bursts pass `origin` while `valid` is high."""
        other = copy.copy(self)
        other._begin(valid, origin)
        other.period = None
        return other

    def held_overflow(self) -> Wire:
        """Hand over the flags so far, as one bit that is held from the end of the burst."""
        merged = self.overflow()
        self._flags.clear()
        return merged if merged.time is None else self.hold(self.any_so_far(merged))

    def any_so_far(self, bit: Wire) -> Wire:
        """Return whether `bit` has been set on any beat of this burst."""
        bit = _in_any_column(bit)
        seen = self.signal("seen", Shape(1), bit, bit.start + 1)
        carried = seen.value & self.valid(seen.start) & ~self.last(seen.start).value
        self.m.d.sync += seen.value.eq(bit.value | carried)
        return seen

    def flag(self, overflow: Wire) -> None:
        """Count a bit towards the overflow flag of the burst that it comes with."""
        if not overflow.is_zero:
            self._flags.append(_in_any_column(overflow))

    def overflow(self) -> Wire:
        """Return all flags so far merged into one. Only its OR over a burst has a meaning."""
        while len(self._flags) > 1:
            self._flags.sort(key=lambda wire: wire.start)
            count = min(sum(wire.start <= self._flags[1].start for wire in self._flags), 16)
            bits = (self._flag_by(flag, self._flags[1].start) for flag in self._flags[:count])
            self._flags[:count] = [self.step("overflow", lambda *bits: concat(bits).any(), *bits)]
        return self._flags[0] if self._flags else Wire.constant(0)

    def _begin(self, valid: Net, origin: int) -> None:
        super()._begin(valid, origin)
        self._flags: list[Wire] = []

    def _flag_by(self, flag: Wire, time: int) -> Wire:
        """Move a flag towards `time`. A burst's last clock lies within any burst that starts before it."""
        while min(time - flag.start, self.clocks) > _LONGEST_FLAG_DELAY:
            seen = self.any_so_far(flag)
            flag = Wire((seen.value & self.last(seen.start).value,), 0, min(time, flag.start + self.clocks))
        return flag

    def _schedule_columns(self, rows: np.ndarray, time: int, fraction: int) -> Wire:
        """Read all of a clock's entries as one word. A column that never changes is a constant."""
        rows = np.tile(rows, max(self.samples_per_clock // rows.shape[1], 1))
        tables = rows.reshape(len(rows), -1, self.samples_per_clock).transpose(0, 2, 1)
        if (tables == tables[:, :1]).all():
            return self.schedule(tables[:, 0], time, fraction, self.samples_per_clock)
        shape, fields = _rom_layout(rows)[0], tables.reshape(-1, tables.shape[-1])
        word = self.schedule(fields, time, fraction, self.samples_per_clock)
        words = [
            Constant(field[0], shape.width, shape.signed) if (field == field[0]).all() else part
            for field, part in zip(fields, word.parts, strict=True)
        ]
        parts = (
            side_by_side(words[n : n + self.samples_per_clock])
            for n in range(0, len(words), self.samples_per_clock)
        )
        return Wire(tuple(parts), fraction, max(time, self.origin) if word.time is None else word.time)

    def _moved(self, word: Logic, time: int, wanted: int) -> Logic:
        """Return a word of `time` at the later time `wanted`."""
        if isinstance(word, Constant):
            return word
        # A single register is there to cut a path, so it stays behind the logic.
        if wanted - time > 1 and word.spreads_operands():
            return word.on(tuple(self._moved(operand, time, wanted) for operand in word.operands))
        return self._waited(word, time, wanted)

    def _waited(self, word: Logic, time: int, wanted: int) -> Logic:
        return cast(Logic, self._delay(word, wanted - time))

    def _delay(self, value: Any, clocks: int) -> Any:
        if isinstance(value, Constant):
            return value
        if value.columns:
            return side_by_side([self._delay(column, clocks) for column in value.columns])
        # The entry keeps `value` alive, so that its id is never reused.
        _, taps = self._delayed.setdefault(id(value), (value, {0: value}))
        if clocks not in taps:
            nearest = max(tap for tap in taps if tap < clocks)
            name = self.name(f"{label(value)}_delayed")
            taps[clocks] = self.delay_lines.request(taps[nearest], clocks - nearest, name, self.m.scope)
        return taps[clocks]


def _signals(shape: Shape, name: str, count: int, reset_less: bool = False) -> Any:
    if count == 1:
        return Net(shape, name=name, reset_less=reset_less)
    return side_by_side([Net(shape, name=f"{name}_c{n}", reset_less=reset_less) for n in range(count)])


def _in_any_column(bit: Wire) -> Wire:
    return bit.map(lambda word: concat(word.columns).any()) if bit.samples_per_clock > 1 else bit


def _rom_layout(rows: np.ndarray) -> tuple[Shape, int, int]:
    """Return the shape of a field, the depth and the clocks that a read takes."""
    least, most = int(rows.min()), int(rows.max())
    width = max(max(most, ~least).bit_length() + (least < 0), 1)
    depth = 1 << (rows.shape[1] - 1).bit_length()
    return Shape(width, least < 0), depth, 1 + (width * len(rows) * depth > LARGEST_LOGIC_ROM_BITS)

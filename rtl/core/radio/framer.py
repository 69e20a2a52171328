"""Pairs samples with descriptors, drops prefixes, gives each window a bank, and recovers from faults.

             a frame's first                the mark with
               descriptor                 its frame's number
    ┌──────┐ ───────────────► ┌───────┐ ─────────────────────► ┌───────────┐ ──┐ a symbol ends, and its
    │ IDLE │                  │ ARMED │                        │ RECEIVING │   │ successor's descriptor
    └──────┘ ◄─────────────── └───────┘ ◄───────────────────── └───────────┘ ◄─┘ is here
      ▲  ▲    a later frame's            the frame ends, and     │   │   ▲
      │  │         mark                  the next one's is here  │   │   │
      │  └───────────────────────────────────────────────────────┘   │   │ the descriptor
      │        the frame ends, or a mark cuts it short     a symbol  │   │ comes
      │                                                    ends      ▼   │
      │                                                          ┌─────────┐
      └───────────────────────────────────────────────────────── │ STARVED │
                  a mark, a wrong descriptor, or the timeout     └─────────┘

A flush leads to IDLE from any state. So does a refusal: of a symbol whose map is not loaded, or of a frame
that lacks training or is longer than the frame buffer.
"""

from enum import Enum
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from derotate.rtl.core.axi import beat_layout, columns
from derotate.rtl.core.ports import Port, lay_out
from derotate.rtl.core.radio.build import MOST_MAPS, Build
from derotate.rtl.core.radio.ports import Kind, RadioPorts, input_fields
from derotate.rtl.pipeline.delays import counted

EVENTS = ("realignments", "underruns", "refusals", "stray_samples", "stray_descriptors")


class State(Enum):
    """The low bit says that a descriptor is held, and the high one that a frame has begun."""

    IDLE = 0b00
    ARMED = 0b01
    STARVED = 0b10
    RECEIVING = 0b11


def window_layout(build: Build, ports: RadioPorts, banks: int) -> data.StructLayout:
    """Return what goes with each beat of a window."""
    sample = beat_layout(Port("", lay_out(input_fields(build), 1)))
    return data.StructLayout(
        {
            "samples": data.ArrayLayout(sample, build.samples_per_clock),
            "index": range(build.beats),
            "last": 1,
            "bank": range(banks),
            # It is the frame's first training, and so the first symbol to be worked on.
            "leads": 1,
            # The banks that may be launched once this window is stored.
            "releases": range(build.most_held + 2),
            "symbol": beat_layout(ports.descriptors),
        }
    )


class Framer(wiring.Component):
    """Takes a beat on every clock, across symbols and frames, while descriptors and banks last.

    Ports:
        samples, descriptors: The core's input streams.
        o: Each beat of a window, `LATENCY` clocks after it was taken.
        loaded, touched: One bit for each map: it may be used, and it is about to be written.
        freed: A pulse that returns a bank.
        flush: A pulse that gives the frame up.
        timeout: The clocks for which a sample waits for its descriptor. Zero waits for ever.
        in_frame, empty: A frame has begun; no bank is in use.
        events: A pulse for each fault, one clock after it.
    """

    LATENCY = 1

    samples: Any
    descriptors: Any
    o: Any
    loaded: Any
    touched: Any
    freed: Any
    flush: Any
    timeout: Any
    in_frame: Any
    empty: Any
    events: Any

    def __init__(self, build: Build, ports: RadioPorts, banks: int, timeout_bits: int) -> None:
        self._build, self._banks = build, banks
        descriptor = data.StructLayout({"data": beat_layout(ports.descriptors), "last": 1})
        super().__init__(
            {
                "samples": In(stream.Signature(beat_layout(ports.samples))),
                "descriptors": In(stream.Signature(descriptor)),
                "o": Out(stream.Signature(window_layout(build, ports, banks), always_ready=True)),
                "loaded": In(MOST_MAPS),
                "touched": In(MOST_MAPS),
                "freed": In(1),
                "flush": In(1),
                "timeout": In(timeout_bits),
                "in_frame": Out(1),
                "empty": Out(1),
                "events": Out(data.StructLayout(dict.fromkeys(EVENTS, 1))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m, size, samples_per_clock = Module(), self._build.beats, self._build.samples_per_clock
        advance = self._build.advance // samples_per_clock
        coming = _Coming(m, self.descriptors, size, advance, samples_per_clock, not self._build.carrier)
        current = _Current(coming, size, needs_training=self._build.plan.estimator is not None)
        ring = _Ring(m, self._banks, self._build.most_held, current.trains, self.freed)

        state, has_symbol = Signal(State, name="state"), Signal(name="has_symbol")
        m.d.comb += Cat(has_symbol, self.in_frame).eq(state)
        sample, offered = self.samples.payload, self.samples.valid
        marked, unmarked = offered & sample.mark, offered & ~sample.mark
        late = self._timed_out(m, ~has_symbol & Mux(self.in_frame, offered, marked))
        refused = Signal()
        stopped = self.flush | refused
        may_take = ~stopped & (current.skips | ~current.in_window | ring.room)
        # A beat is taken into its symbol, and that is the symbol's last.
        step, finishing = Signal(name="step"), Signal(name="finishing")
        # A beat is thrown away, which is a fault unless it is the tail of the frame before.
        between_frames, unclaimed = unmarked & ~self.in_frame, Signal()
        m.d.comb += self.samples.ready.eq(step | between_frames | unclaimed)

        # Windows start early, so a frame's last samples come after its last window.
        tail, frame_ends = Signal(max(advance.bit_length(), 1), name="tail"), finishing & current.ends_frame
        m.d.sync += tail.eq(Mux(frame_ends, advance, Mux(marked, 0, tail - (between_frames & tail.any()))))
        events = self.events
        m.d.sync += [
            events.realignments.eq(marked & (self.in_frame | tail.any())),
            events.stray_samples.eq(between_frames & ~tail.any() | unclaimed),
            events.refusals.eq(refused),
            events.underruns.eq(0),
            events.stray_descriptors.eq(0),
            refused.eq(0),
        ]

        # A Switch would become a Verilog function, which the sign-off cannot read.
        with m.If(state == State.IDLE):
            m.d.comb += unclaimed.eq(marked & (late | self.flush))
            m.d.sync += events.underruns.eq(marked & late)
            with m.If(coming.valid & ~coming.opens):
                m.d.comb += coming.taken.eq(1)
                m.d.sync += events.stray_descriptors.eq(1)
            with m.Elif(coming.valid & ~stopped):
                m.d.comb += coming.taken.eq(1)
                m.d.sync += state.eq(State.ARMED)

        with m.If(state == State.ARMED):
            # Frame numbers wrap, so the sign of their difference says which side is behind.
            same = sample.frame == current.symbol.frame
            earlier = (sample.frame - current.symbol.frame)[len(sample.frame) - 1]
            later = marked & ~same & ~earlier
            m.d.comb += [step.eq(marked & same & may_take), unclaimed.eq(marked & earlier)]
            m.d.sync += [events.underruns.eq(unclaimed), events.stray_descriptors.eq(later)]
            with m.If(stopped | later):
                m.d.sync += state.eq(State.IDLE)
            with m.Elif(step):
                m.d.sync += state.eq(State.RECEIVING)

        with m.If(state == State.RECEIVING):
            m.d.comb += [step.eq(unmarked & may_take), finishing.eq(step & current.at_end)]
            with m.If(stopped | marked):
                m.d.sync += state.eq(State.IDLE)
            with m.Elif(frame_ends):
                m.d.comb += coming.taken.eq(coming.valid & coming.opens)
                m.d.sync += state.eq(Mux(coming.taken, State.ARMED, State.IDLE))
            with m.Elif(finishing):
                m.d.comb += coming.taken.eq(coming.valid & coming.follows)
                m.d.sync += state.eq(Mux(coming.taken, State.RECEIVING, State.STARVED))
            with m.Else():
                m.d.sync += refused.eq(self._cannot_be_served(current, ring))

        with m.If(state == State.STARVED):
            underrun = coming.valid & ~coming.follows | late
            m.d.sync += events.underruns.eq(underrun & ~marked)
            with m.If(stopped | marked | underrun):
                m.d.sync += state.eq(State.IDLE)
            with m.Elif(coming.valid):
                m.d.comb += coming.taken.eq(1)
                m.d.sync += state.eq(State.RECEIVING)

        current.advance(m, loads=finishing | ~has_symbol, step=step)
        ring.advance(finishing & ~current.skips, ~self.in_frame)
        with m.If(frame_ends):
            m.d.sync += ring.trained.eq(0)
        m.d.comb += self.empty.eq(ring.spare == self._banks)
        self._give(m, step, current, ring)
        return m

    def _cannot_be_served(self, current: "_Current", ring: "_Ring") -> Any:
        no_map = ~current.skips & (~self.loaded | self.touched).bit_select(current.symbol.map, 1)
        last_chance = Mux(
            current.skips, current.ends_frame & ring.held.any(), current.ends_frame | ring.is_full
        )
        longest = self._build.plan.look_ahead
        too_long = ~current.skips & (current.symbol.number >= longest) if longest else 0
        return no_map | too_long | ring.waits & last_chance

    def _give(self, m: Module, step: Any, current: "_Current", ring: "_Ring") -> None:
        window = self.o.payload
        for name in window.samples[0].shape().members:
            given = columns(self.samples.payload, name, len(window.samples))
            m.d.sync += [own[name].eq(x) for own, x in zip(window.samples, given, strict=True)]
        m.d.sync += [
            self.o.valid.eq(step & current.in_window & ~current.skips),
            window.index.eq(~current.left),
            window.last.eq(current.at_end),
            window.bank.eq(ring.bank),
            window.leads.eq(current.trains & ~ring.trained),
            window.releases.eq(Mux(ring.waits, 0, ring.held + 1)),
            window.symbol.eq(current.symbol),
        ]

    def _timed_out(self, m: Module, waiting: Any) -> Signal:
        """Return a pulse that comes once `waiting` has lasted for the timeout."""
        clocks, late, waited = (
            Signal.like(self.timeout, name="clocks_waited"),
            Signal(name="late"),
            Signal(name="waited"),
        )
        m.d.sync += [
            waited.eq(waiting & ~late),
            clocks.eq(Mux(waited, clocks + 1, 0)),
            late.eq(waiting & waited & ~late & self.timeout.any() & (clocks >= self.timeout)),
        ]
        return late


class _Coming:
    """The next descriptor, with what can be worked out before its turn."""

    def __init__(
        self, m: Module, port: Any, size: int, advance: int, samples_per_clock: int, has_prefix: bool
    ) -> None:
        self.symbol, self.last = Signal.like(port.payload.data, name="coming"), Signal(name="coming_last")
        self.valid, self.taken = Signal(name="coming_valid"), Signal(name="coming_taken")
        self.opens, self.follows = Signal(name="opens"), Signal(name="follows")
        prefix = self.symbol.prefix[samples_per_clock.bit_length() - 1 :] if has_prefix else Const(0, 1)
        self.left = Signal(range(size + (1 << len(prefix))), name="coming_left")
        """Its beats, less one. A frame's first prefix is shorter by the window's advance."""
        new, fresh, expected = (
            port.payload.data,
            Signal(name="fresh"),
            Signal.like(self.symbol.number, name="expected"),
        )
        m.d.comb += port.ready.eq(~self.valid & ~fresh)
        m.d.sync += [fresh.eq(port.valid & port.ready), self.valid.eq(fresh | self.valid & ~self.taken)]
        with m.If(port.valid & port.ready):
            m.d.sync += [self.symbol.eq(new), self.last.eq(port.payload.last), self.opens.eq(new.number == 0)]
            m.d.sync += self.follows.eq((new.number == expected) & (new.frame == self.symbol.frame))
        early = (
            Mux(prefix < advance, size - 1, prefix + (size - 1 - advance)) if advance else prefix + (size - 1)
        )
        m.d.sync += [
            expected.eq(self.symbol.number + 1),
            self.left.eq(Mux(self.opens, early, prefix + (size - 1))),
        ]


class _Current:
    """The descriptor whose samples are due, and how far they have come."""

    def __init__(self, coming: _Coming, size: int, needs_training: bool) -> None:
        self._coming, self._size, self._needs_training = coming, size, needs_training
        self.symbol = Signal.like(coming.symbol, name="symbol", reset_less=True)
        self.ends_frame, self.skips, self.trains = (Signal(name=n) for n in ("ends_frame", "skips", "trains"))
        self.left = Signal.like(coming.left, name="left")
        self.in_window, self.at_end = Signal(name="in_window"), Signal(name="at_end")

    def advance(self, m: Module, loads: Any, step: Any) -> None:
        coming, kind = self._coming, self._coming.symbol.kind
        with m.If(loads):
            m.d.sync += [
                self.symbol.eq(coming.symbol),
                self.ends_frame.eq(coming.last),
                self.skips.eq(kind == Kind.SKIP),
                self.trains.eq((kind == Kind.TRAIN) | (kind == Kind.AVERAGE) if self._needs_training else 1),
                self.left.eq(coming.left),
                self.in_window.eq(coming.left < self._size),
                self.at_end.eq(0),
            ]
        with m.Elif(step):
            m.d.sync += [
                self.left.eq(self.left - 1),
                self.in_window.eq(self.left <= self._size),
                self.at_end.eq(self.left == 1),
            ]


class _Ring:
    """Which bank a window goes to.

    Banks are a ring that is read in turn. Symbols that wait for training leave the next bank free for it, so
    giving up a frame only means forgetting how many wait.
    """

    def __init__(self, m: Module, banks: int, most_held: int, trains: Any, freed: Any) -> None:
        self._m, self._banks, self._freed = m, banks, freed
        self.trained, self.held = Signal(name="trained"), Signal(most_held.bit_length() or 1, name="held")
        self.spare = Signal(range(banks + 1), init=banks, name="spare")
        # The next bank to be launched after those that are released, and the one behind all that wait.
        self._head, self._behind = (
            Signal(range(banks), name="head"),
            Signal(range(banks), init=1, name="behind"),
        )
        self.waits = ~self.trained & ~trains
        self.is_full = self.held == most_held
        self.room = self.spare > Mux(self.waits, self.held + 1, 0)
        self.bank = Mux(self.waits, self._behind, self._head)

    def advance(self, stored: Any, between_frames: Any) -> None:
        m, released = self._m, stored & ~self.waits
        m.d.sync += self.spare.eq(
            Mux(released, self.spare + self._freed - self.held - 1, self.spare + self._freed)
        )
        with m.If(between_frames):
            m.d.sync += [self.held.eq(0), self.trained.eq(0)]
            m.d.sync += self._behind.eq(counted(self._head, self._banks, Mux))
        with m.Elif(stored):
            m.d.sync += [self.held.eq(Mux(self.waits, self.held + 1, 0)), self.trained.eq(~self.waits)]
            m.d.sync += self._behind.eq(counted(self._behind, self._banks, Mux))
            m.d.sync += self._head.eq(Mux(self.waits, self._head, self._behind))

"""Pairs samples with descriptors, drops prefixes, gives each window a bank, and recovers from faults."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from derotate.rtl.core.axi import beat_layout, columns
from derotate.rtl.core.radio.build import MOST_MAPS, Build
from derotate.rtl.core.radio.ports import Kind, RadioPorts
from derotate.rtl.pipeline.delays import counted
from derotate.rtl.pipeline.wire import shape_of

EVENTS = ("realignments", "underruns", "refusals", "stray_samples", "stray_descriptors")


def window_layout(build: Build, ports: RadioPorts, banks: int) -> data.StructLayout:
    """Return what goes with each beat of a window."""
    part = shape_of(build.formats["sample"])
    return data.StructLayout(
        {
            "samples": data.ArrayLayout(data.StructLayout({"re": part, "im": part}), build.samples_per_clock),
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

    Banks are a ring that is read in turn. Symbols that wait for training leave the next bank free for it, so
    giving up a frame only means forgetting how many wait. `freed` returns a bank.
    """

    LATENCY = 1

    samples: Any
    descriptors: Any
    o: Any
    loaded: Any
    touched: Any
    freed: Any
    flush: Any
    patience: Any
    in_frame: Any
    empty: Any
    events: Any

    def __init__(self, build: Build, ports: RadioPorts, banks: int, patience_bits: int) -> None:
        self._build, self._banks = build, banks
        descriptor = data.StructLayout({"data": beat_layout(ports.descriptors), "last": 1})
        super().__init__(
            {
                "samples": In(stream.Signature(beat_layout(ports.samples))),
                "descriptors": In(stream.Signature(descriptor)),
                "o": Out(stream.Signature(window_layout(build, ports, banks), always_ready=True)),
                # One bit for each map: it may be used, and it is about to be written.
                "loaded": In(MOST_MAPS),
                "touched": In(MOST_MAPS),
                "freed": In(1),
                "flush": In(1),
                "patience": In(patience_bits),
                "in_frame": Out(1),
                "empty": Out(1),
                "events": Out(data.StructLayout(dict.fromkeys(EVENTS, 1))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m, size, samples_per_clock = Module(), self._build.beats, self._build.samples_per_clock
        advance = self._build.design.link.advance // samples_per_clock
        coming = _Coming(m, self.descriptors, size, advance, samples_per_clock)
        symbol, ends_frame = Signal.like(coming.symbol, reset_less=True), Signal()
        has_symbol, framed, skips, trains = Signal(name="has_symbol"), self.in_frame, Signal(), Signal()
        left = Signal.like(coming.left)
        in_window, at_end = Signal(name="in_window"), Signal(name="at_end")
        ring = _Ring(m, self._banks, self._build.most_held, trains, self.freed)

        # Between frames, the next one's first descriptor waits here for the mark with its number.
        sample, offered = self.samples.payload, self.samples.valid
        marked, lead = offered & sample.mark, (sample.frame - symbol.frame)[: len(sample.frame)]
        meets = marked & has_symbol & ~framed
        same = sample.frame == symbol.frame
        stale, orphan = meets & ~same & ~lead[-1], meets & lead[-1]
        refused, late = Signal(), self._too_late(m, ~has_symbol & offered & (framed | sample.mark))
        stopped = Signal()
        m.d.comb += stopped.eq(self.flush | refused)
        belongs = Mux(framed, ~sample.mark, sample.mark & same)
        step, finishing = Signal(), Signal()
        m.d.comb += [
            step.eq(offered & has_symbol & belongs & ~stopped & (skips | ~in_window | ring.room)),
            finishing.eq(step & at_end),
        ]
        stray = offered & ~sample.mark & ~framed
        unclaimed = marked & ~framed & ~has_symbol & (late | self.flush)
        m.d.comb += self.samples.ready.eq(step | stray | orphan | unclaimed)

        waiting = ~has_symbol & coming.valid
        cut, broken = framed & marked, framed & (waiting & ~coming.follows | ~has_symbol & late)
        abandon = Signal()
        m.d.comb += abandon.eq(cut | broken | stopped | stale)
        fits = Mux(framed & ~(has_symbol & ends_frame), coming.follows, coming.opens)
        loading = coming.valid & fits & (finishing | ~has_symbol & ~abandon)
        dropping = waiting & ~framed & ~coming.opens
        m.d.comb += coming.taken.eq(loading | dropping)
        m.d.sync += [
            has_symbol.eq(loading | has_symbol & ~finishing & ~abandon),
            framed.eq((framed | step) & ~abandon & ~(finishing & ends_frame)),
        ]
        with m.If(finishing | ~has_symbol):
            m.d.sync += [symbol.eq(coming.symbol), ends_frame.eq(coming.last), left.eq(coming.left)]
            m.d.sync += [in_window.eq(coming.left < size), at_end.eq(0)]
            kind = coming.symbol.kind
            m.d.sync += [
                skips.eq(kind == Kind.SKIP),
                trains.eq((kind == Kind.TRAIN) | (kind == Kind.AVERAGE)),
            ]
        with m.Elif(step):
            m.d.sync += [left.eq(left - 1), in_window.eq(left <= size), at_end.eq(left == 1)]

        ring.advance(finishing & ~skips, ~framed)
        with m.If(finishing & ends_frame):
            m.d.sync += ring.trained.eq(0)
        no_map = ~skips & (~self.loaded | self.touched).bit_select(symbol.map, 1)
        no_training = ring.waits & Mux(skips, ends_frame & ring.held.any(), ends_frame | ring.is_full)
        m.d.sync += refused.eq(framed & has_symbol & ~finishing & ~abandon & (no_map | no_training))

        # Windows start early, so a frame's last samples come after its last window.
        tail = Signal(max(advance.bit_length(), 1))
        m.d.sync += tail.eq(Mux(finishing & ends_frame, advance, Mux(marked, 0, tail - (stray & tail.any()))))
        window = self.o.payload
        m.d.sync += [
            self.o.valid.eq(step & in_window & ~skips),
            window.samples.eq(Cat(columns(sample, "sample", samples_per_clock))),
            window.index.eq(~left),
            window.last.eq(at_end),
            window.bank.eq(ring.bank),
            window.leads.eq(trains & ~ring.trained),
            window.releases.eq(Mux(ring.waits, 0, ring.held + 1)),
            window.symbol.eq(symbol),
            self.events.realignments.eq(cut | marked & tail.any()),
            self.events.underruns.eq(broken & ~cut | orphan | unclaimed & late),
            self.events.refusals.eq(refused),
            self.events.stray_samples.eq(stray & ~tail.any() | orphan | unclaimed),
            self.events.stray_descriptors.eq(dropping | stale),
        ]
        m.d.comb += self.empty.eq(ring.spare == self._banks)
        return m

    def _too_late(self, m: Module, waiting: Any) -> Signal:
        """Return a pulse that comes once `waiting` has lasted for the patience."""
        clocks, late, waited = Signal.like(self.patience), Signal(), Signal()
        m.d.sync += [
            waited.eq(waiting & ~late),
            clocks.eq(Mux(waited, clocks + 1, 0)),
            late.eq(waiting & waited & ~late & self.patience.any() & (clocks >= self.patience)),
        ]
        return late


class _Coming:
    """The next descriptor, with what can be worked out before its turn."""

    def __init__(self, m: Module, port: Any, size: int, advance: int, samples_per_clock: int) -> None:
        self.symbol, self.last = Signal.like(port.payload.data, name="coming"), Signal(name="coming_last")
        self.valid, self.taken = Signal(name="coming_valid"), Signal(name="coming_taken")
        self.opens, self.follows = Signal(name="opens"), Signal(name="follows")
        prefix = self.symbol.prefix[samples_per_clock.bit_length() - 1 :]
        self.left = Signal(range(size + (1 << len(prefix))), name="coming_left")
        """Its beats, less one. A frame's first prefix is shorter by the window's advance."""
        new, fresh, expected = port.payload.data, Signal(), Signal.like(self.symbol.number)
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


class _Ring:
    """Which bank a window goes to."""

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

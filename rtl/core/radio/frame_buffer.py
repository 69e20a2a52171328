# amaranth: UnusedElaboratable=no
"""Keeps a frame's spectra until it has ended, so that each symbol is given the training on both its sides.

    banks ─ FFT ─┬─────────────── spectra ─────────────┬─ datapath
                 └─ estimator ─── estimates, jobs ─────┘

Symbols and training symbols are two rings, and a place in each is reserved when a symbol leaves the banks.
"""

from itertools import chain
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data

from derotate.golden.receivers.estimator.plan import MOST_TRAINING
from derotate.link.layout import Use
from derotate.rtl.core import axi
from derotate.rtl.core.buffers import Position, Queue
from derotate.rtl.core.radio.banks import Banks, delayed
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.launch import LAUNCH_LATENCY, after
from derotate.rtl.core.storage import Storage
from derotate.rtl.pipeline.circuit import Memory
from derotate.rtl.pipeline.delays import counted
from derotate.rtl.pipeline.wire import shape_of
from derotate.rtl.receivers.chain.descriptor import per_antenna
from derotate.rtl.receivers.chain.front_end import FirstTransform
from derotate.rtl.receivers.chain.radio import RadioDatapath
from derotate.rtl.receivers.estimator.interpolation import TrainingEstimator, estimate_names, frame_fields

# One frame's are read while the next one's are written.
_TRAINING_SLOTS = 2 * MOST_TRAINING
# A place in that ring has one more bit, which tells full from empty.
_PLACE_BITS = _TRAINING_SLOTS.bit_length()
# From the end of a burst out of the estimator to `pending`, and from a launch to the next job.
_CLOSING_CLOCKS, _FETCH_CLOCKS = 9, 8


class FrameBuffer:
    """Launches the banks' symbols itself. Towards the datapath it is like `Banks`, with more in its `job`."""

    READ_LATENCY = Banks.READ_LATENCY

    def __init__(self, build: Build, datapath: RadioDatapath, banks: Banks, first: FirstTransform) -> None:
        self._build, self._datapath, self._banks, self.first = build, datapath, banks, first
        plan, width, formats = build.plan, build.samples_per_clock, build.node_formats
        self.estimator = TrainingEstimator(plan, formats, width, build.design.hardware.logic_hz)
        measuring = first.latency + self.estimator.latency + build.beats
        self.latency = measuring + _CLOSING_CLOCKS + LAUNCH_LATENCY + self.READ_LATENCY
        """What it adds for a frame of one symbol."""
        under_way = -(-self.latency // build.period) + 1
        self.count = plan.look_ahead + under_way

        shapes = datapath.i.payload.shape().members
        self._kept = [*per_antenna("grid", plan.link.antennas), "known", "role", "upper"]
        self._names = {stem: [*chain(*estimate_names(plan, stem))] for stem in ("estimate", "early", "late")}
        columns = [axi.columns(shapes, name, width)[0] for name in (*self._kept, *self._names["early"])]
        self._beat = data.ArrayLayout(data.StructLayout(dict(zip(self._kept, columns, strict=False))), width)
        self._estimate = data.ArrayLayout(data.ArrayLayout(columns[-1], len(self._names["early"])), width)
        self._spectra = Storage(self._beat.size, build.beats, self.count)
        # Neighbouring training symbols are read together, so even and odd ones have a memory each.
        self._halves = [Storage(self._estimate.size, build.beats, MOST_TRAINING, width) for _ in range(2)]

        own = banks.job.shape().members
        added = {name: shape_of(fmt) for name, fmt in frame_fields(formats).items()}
        measured = {name: added[name] for name in ("slope", "width", "snr", "leaks", "fft_overflow")}
        self._stored = data.StructLayout(own | measured | {"head": _PLACE_BITS, "latest": _PLACE_BITS})
        self._training = data.StructLayout({"number": own["number"], "phase": added["early_phase"]})
        self._frame = data.StructLayout({"last": _PLACE_BITS, "boost_error": added["boost_error"]})
        self._under_way = Queue(banks.job.shape(), under_way)
        self._records = [
            Memory(self._stored.size, self.count),
            Memory(self._training.size, _TRAINING_SLOTS),
            Memory(self._frame.size, _TRAINING_SLOTS),
        ]
        storages = (self._spectra, *self._halves)
        self.memories = [
            *self._records,
            self._under_way.memory,
            *(x for each in storages for x in each.memories),
        ]

        self.job = Signal(data.StructLayout(own | added), name="frame_job", reset_less=True)
        self.pending, self.launch = Signal(name="frame_pending"), Signal(name="frame_launch")
        self.passes, self.empty = (
            Signal.like(self.job.passes, name="frame_passes"),
            Signal(name="frames_empty"),
        )

    def add_to(self, m: Module, in_frame: Any) -> None:
        """`in_frame` is the framer's."""
        m.submodules.first_transform, m.submodules.estimator = self.first, self.estimator
        m.submodules.being_measured = self._under_way
        m.submodules.frame_jobs, m.submodules.trainings, m.submodules.frames = records = [
            memory.to_amaranth() for memory in self._records
        ]
        spectra = self._spectra.ports(m, "spectra", reversed_read=False)
        halves = [each.ports(m, f"estimates_{n}", reversed_read=True) for n, each in enumerate(self._halves)]
        self._store_spectra(m, spectra[0])
        measured, opens = self._store_estimates(
            m, [writer for writer, _ in halves], [x.write_port() for x in records]
        )
        waiting, is_open = self._close_frames(m, in_frame, measured, opens)
        early, is_single = self._fetch(m, waiting, *records)
        freed, oldest = self._read(m, spectra[1], [reader for _, reader in halves], early, is_single)
        self._admit(m, freed, oldest, is_open)

    def _admit(self, m: Module, freed: Any, oldest: Any, is_open: Any) -> None:
        """Launch the banks' next symbol when both rings have room. Only so many of a frame are training."""
        banks, queue = self._banks, self._under_way
        used, reserved = (
            Signal(range(self.count + 1), name="symbols_kept"),
            Signal(_PLACE_BITS, name="reserved"),
        )
        in_frame, room = (
            Signal(range(MOST_TRAINING + 1), name="trainings_in_frame"),
            Signal(name="frame_room"),
        )
        trains = (banks.job.use != Use.KEEP) & (banks.job.first | (in_frame != MOST_TRAINING))
        spaced = after(m, "admitting", banks.launch, min(self._build.period, self._datapath.period))
        m.d.comb += [
            queue.i.payload.eq(banks.job),
            queue.i.payload.use.eq(Mux(trains, Use.REPLACE, Use.KEEP)),
            queue.i.valid.eq(banks.launch),
            self.empty.eq((used == 0) | is_open),
        ]
        has_place = ~(reserved - oldest)[_PLACE_BITS - 1]
        m.d.sync += [
            used.eq(used + banks.launch - freed),
            room.eq((used != self.count) & queue.i.ready),
            banks.launch.eq(~banks.launch & banks.pending & spaced & room & (has_place | ~trains)),
        ]
        with m.If(banks.launch & trains):
            m.d.sync += [reserved.eq(reserved + 1), in_frame.eq(Mux(banks.job.first, 1, in_frame + 1))]

    def _store_spectra(self, m: Module, writer: Any) -> None:
        burst, word = self.first.o, Signal(self._beat)
        position = Position(m, "spectrum", self._build.beats, self.count, burst.valid)
        axi.copy_members(m, self.estimator.i.payload, burst.payload)
        for name in self._kept:
            m.d.comb += [
                own[name].eq(x)
                for own, x in zip(word, axi.columns(burst.payload, name, len(word)), strict=True)
            ]
        m.d.comb += [
            self.estimator.i.valid.eq(burst.valid),
            writer.addr.eq(Cat(position.index, position.slot)),
            writer.data.eq(word),
            writer.en.eq(burst.valid),
        ]

    def _store_estimates(self, m: Module, halves: list[Any], records: list[Any]) -> tuple[Any, Any]:
        """Return the pulse on which a symbol has been measured, and whether it opens a frame."""
        burst, job, beats = self.estimator.o, self._under_way.o.payload, self._build.beats
        position, trains = Position(m, "measured", beats, self.count, burst.valid), job.use != Use.KEEP
        place, head, word = (
            Signal(_PLACE_BITS, name="training_place"),
            Signal(_PLACE_BITS, name="training_head"),
            Signal(self._estimate, name="new_estimate"),
        )
        for index, name in enumerate(self._names["estimate"]):
            m.d.comb += [
                own[index].eq(x)
                for own, x in zip(word, axi.columns(burst.payload, name, len(word)), strict=True)
            ]
        for parity, writer in enumerate(halves):
            m.d.comb += [
                # The FFT's bins start at the middle subcarrier.
                writer.addr.eq(Cat(position.index ^ beats // 2, place[1:-1])),
                writer.data.eq(word),
                writer.en.eq(burst.valid & trains & (place[0] == parity)),
            ]
        layouts = {"stored_symbol": self._stored, "new_training": self._training, "new_frame": self._frame}
        stored, training, frame = (Signal(layout, name=name) for name, layout in layouts.items())
        for target in (stored, training, frame):
            axi.copy_members(m, target, job)
            axi.copy_members(m, target, burst.payload)
        m.d.comb += [
            stored.head.eq(Mux(job.first, place, head)),
            stored.latest.eq(place - ~trains),
            frame.last.eq(stored.latest),
            self._under_way.o.ready.eq(position.finishing),
        ]
        writes = ((position.slot, stored, 1), (place[:-1], training, trains), (stored.head[:-1], frame, 1))
        for port, (address, value, wanted) in zip(records, writes, strict=True):
            m.d.comb += [port.addr.eq(address), port.data.eq(value), port.en.eq(position.finishing & wanted)]
        with m.If(position.finishing):
            m.d.sync += [place.eq(place + trains), head.eq(stored.head)]
        return position.finishing, job.first

    def _close_frames(self, m: Module, in_frame: Any, measured: Any, opens: Any) -> tuple[Any, Any]:
        """Return whether a symbol of a whole frame waits, and whether only an open frame's are kept.

        A frame is whole once the next one opens, or the framer has ended it and all of it has been measured.
        """
        bits = (self.count + self._banks.count).bit_length()
        stored, ended, done, whole, launched = (
            Signal(bits, name=f"symbols_{name}")
            for name in ("stored", "ended", "measured", "whole", "launched")
        )
        m.d.sync += [
            stored.eq(stored + self._banks.released),
            done.eq(done + measured),
            launched.eq(launched + self.launch),
        ]
        # The framer's last window takes these clocks to be stored.
        framing = Signal(Banks.FILL_LATENCY, name="framing")
        m.d.sync += framing.eq(Cat(in_frame, framing))
        with m.If(~framing[-1]):
            m.d.sync += ended.eq(stored)
        with m.If(measured & opens | (done == ended)):
            m.d.sync += whole.eq(done)
        return whole != launched, in_frame & framing.all() & (
            delayed(m, "launched", launched, Queue.LATENCY) == ended
        )

    def _fetch(self, m: Module, waiting: Any, jobs: Any, trainings: Any, frames: Any) -> tuple[Any, Any]:
        """Work out the next job. Return the place of its earlier training, and whether it has no other."""
        job_port, frame_port, *ends = (
            jobs.read_port(),
            frames.read_port(),
            trainings.read_port(),
            trainings.read_port(),
        )
        stored, frame = self._stored(job_port.data), self._frame(frame_port.data)
        early, late = (self._training(port.data) for port in ends)
        place, is_single = Signal(_PLACE_BITS, name="early_place", reset_less=True), Signal(reset_less=True)
        with m.If(self.launch):
            m.d.sync += job_port.addr.eq(counted(job_port.addr, self.count, Mux))
        m.d.comb += [
            frame_port.addr.eq(stored.head[:-1]),
            ends[0].addr.eq(place[:-1]),
            ends[1].addr.eq(place[:-1] + ~is_single),
        ]
        is_last = (stored.latest == frame.last) & (stored.latest != stored.head)
        following = Signal.like(self.job)
        axi.copy_members(m, following, stored)
        m.d.comb += [
            following.boost_error.eq(frame.boost_error),
            following.elapsed.eq(stored.number - early.number),
            following.span.eq(late.number - early.number),
            following.early_phase.eq(early.phase),
            following.late_phase.eq(late.phase),
        ]
        m.d.sync += [
            place.eq(stored.latest - is_last),
            is_single.eq(frame.last == stored.head),
            self.job.eq(following),
        ]
        # The records of a frame are final once it is whole, and take some clocks to read one after another.
        settled = Signal(_FETCH_CLOCKS - 1, name="fetching")
        m.d.sync += [
            settled.eq(Mux(waiting & ~self.launch, Cat(1, settled), 0)),
            self.pending.eq(settled[-1] & ~self.launch),
        ]
        return place, is_single

    def _read(
        self, m: Module, spectra: Any, halves: list[Any], early: Any, is_single: Any
    ) -> tuple[Any, Any]:
        """Return the pulse that frees a symbol's place, and the oldest training that is still needed."""
        burst, reading, fetched = self._datapath.i, Signal(name="frame_reading"), Signal(name="frame_fetched")
        read = Position(m, "frame_read", self._build.beats, self.count, reading)
        oldest, later = (
            Signal(_PLACE_BITS, name="oldest_training"),
            Signal(_PLACE_BITS, name="later_training"),
        )
        with m.If(self.launch):
            m.d.sync += [oldest.eq(early), later.eq(early + ~is_single)]
        m.d.comb += spectra.addr.eq(Cat(read.index, read.slot))
        for parity, reader in enumerate(halves):
            m.d.comb += reader.addr.eq(Cat(read.index[::-1], Mux(oldest[0] == parity, oldest, later)[1:-1]))
        beat, running = (
            Signal(self._beat, name="fetched_beat", reset_less=True),
            Signal.like(self.job, name="frame_running"),
        )
        words = [Signal(self._estimate, name=f"estimate{n}", reset_less=True) for n in range(2)]
        for word, place in zip(words, (oldest, later), strict=True):
            m.d.sync += word.eq(Mux(delayed(m, "estimate_half", place[0], 1), halves[1].data, halves[0].data))
        m.d.sync += [
            reading.eq(self.launch | reading & ~read.at_end),
            fetched.eq(reading),
            burst.valid.eq(fetched),
            beat.eq(spectra.data),
        ]
        with m.If(delayed(m, "launch", self.launch, self.READ_LATENCY - 1)):
            m.d.sync += [running.eq(self.job), running.passes.eq(self.passes)]
        axi.copy_members(m, burst.payload, running)
        for name in self._kept:
            m.d.comb += [
                x.eq(own[name])
                for own, x in zip(beat, axi.columns(burst.payload, name, len(beat)), strict=True)
            ]
        for word, stem in zip(words, ("early", "late"), strict=True):
            for index, name in enumerate(self._names[stem]):
                m.d.comb += [
                    x.eq(own[index])
                    for own, x in zip(word, axi.columns(burst.payload, name, len(word)), strict=True)
                ]
        return read.finishing, oldest

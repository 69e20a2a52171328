"""The buffers that stand between streams that stall and a pipeline that never does.

For the estimate of area each has `memories`, and `register_bits` and `luts` for the data beside them.
"""

from typing import Any

from amaranth import Cat, Module, Mux, Shape, Signal
from amaranth.hdl import ShapeLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.fifo import SyncFIFOBuffered
from amaranth.lib.wiring import In, Out

from derotate.rtl.core.storage import Storage
from derotate.rtl.pipeline.circuit import Memory
from derotate.rtl.pipeline.delays import counted

# One bank fills while one empties; the third covers the clocks of hand-over between them.
INPUT_BANKS = 3
QUEUE_DEPTH = 9
# Words that can follow once the queue's level says stop: one clock to notice, two to read, one to count.
_IN_FLIGHT = 4


class InputBuffer(wiring.Component):
    """Stores symbols of `size` beats, and gives one as an unbroken burst after each `launch`.

    Beats are counted, so a wrong `last` loses nothing and only sets `misframed` on its beat. `launch` is
    allowed while `available` is high, at most once in `size` clocks. A beat holds `samples_per_clock`
    columns, and then `shared` bits that are the same for a whole symbol.
    """

    # From a symbol's last beat to `available`, and from `launch` to the burst.
    FILL_LATENCY, READ_LATENCY = 2, 3

    i: Any
    o: Any
    launch: Any
    available: Any

    def __init__(
        self, beat: ShapeLike, size: int, bit_reversed: bool, samples_per_clock: int = 1, shared: int = 0
    ) -> None:
        self._size, self._bit_reversed = size, bit_reversed
        width = Shape.cast(beat).width + 1
        self._storage = Storage(
            width, size, INPUT_BANKS, samples_per_clock if bit_reversed else 1, shared + 1
        )
        self.memories, self.register_bits, self.luts = self._storage.memories, 2 * width, self._storage.luts
        burst = data.StructLayout({"data": beat, "misframed": 1})
        super().__init__(
            {
                "i": In(stream.Signature(data.StructLayout({"data": beat, "last": 1}))),
                "o": Out(stream.Signature(burst, always_ready=True)),
                "launch": In(1),
                "available": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        writer, reader = self._storage.ports(m, "banks", reversed_read=True)

        accepted = self.i.valid & self.i.ready
        write = Position(m, "write", self._size, INPUT_BANKS, accepted)
        word = Signal(len(writer.data), reset_less=True)
        stored = Signal()
        m.d.sync += [
            word.eq(Cat(self.i.payload.data, self.i.payload.last != write.at_end)),
            writer.addr.eq(Cat(write.index, write.slot)),
            writer.en.eq(accepted),
            stored.eq(write.finishing),
        ]
        m.d.comb += writer.data.eq(word)

        reading, fetched = Signal(name="reading"), Signal(name="fetched")
        read = Position(m, "read", self._size, INPUT_BANKS, reading)
        burst = Signal.like(word)
        m.d.sync += [
            reading.eq(self.launch | (reading & ~read.at_end)),
            fetched.eq(reading),
            self.o.valid.eq(fetched),
            burst.eq(reader.data),
        ]
        m.d.comb += [
            reader.addr.eq(Cat(read.index[::-1] if self._bit_reversed else read.index, read.slot)),
            self.o.payload.eq(burst),
        ]

        occupied = _level(m, "occupied", INPUT_BANKS, write.finishing, read.finishing)
        m.d.sync += self.i.ready.eq(occupied + write.finishing < INPUT_BANKS)
        m.d.comb += self.available.eq(_level(m, "waiting", INPUT_BANKS, stored, self.launch) != 0)
        return m


class OutputBuffer(wiring.Component):
    """Takes bursts in bit-reversed order, and streams them in natural order with the tag of their last beat.

    Each burst needs a `reserve` before it, which is allowed while `room` is high. Every output is a register.
    A beat holds `samples_per_clock` columns.
    """

    # From a burst's last beat to its first on `o`.
    LATENCY = 5

    i: Any
    o: Any
    reserve: Any
    room: Any

    def __init__(
        self, beat: ShapeLike, tag: ShapeLike, size: int, slots: int, samples_per_clock: int = 1
    ) -> None:
        self._size, self._slots = size, slots
        width, tag_width = Shape.cast(beat).width, Shape.cast(tag).width
        self.register_bits = width + tag_width + 1
        queue = Memory(self.register_bits, QUEUE_DEPTH - 1)
        self._storage, self._tags = Storage(width, size, slots, samples_per_clock), Memory(tag_width, slots)
        self.memories, self.luts = [*self._storage.memories, self._tags, queue], self._storage.luts
        fields = {"data": beat, "tag": tag}
        super().__init__(
            {
                "i": In(stream.Signature(data.StructLayout(fields), always_ready=True)),
                "o": Out(stream.Signature(data.StructLayout(fields | {"last": 1}))),
                "reserve": In(1),
                "room": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        beat_writer, beat_reader = self._storage.ports(m, "beats", reversed_read=False)
        m.submodules.tags = tags = self._tags.to_amaranth()
        tag_writer, tag_reader = tags.write_port(), tags.read_port()

        write = Position(m, "write", self._size, self._slots, self.i.valid)
        m.d.comb += [
            beat_writer.addr.eq(Cat(write.index[::-1], write.slot)),
            beat_writer.data.eq(self.i.payload.data),
            beat_writer.en.eq(self.i.valid),
            tag_writer.addr.eq(write.slot),
            tag_writer.data.eq(self.i.payload.tag),
            tag_writer.en.eq(self.i.valid),
        ]

        # Reads are pipelined and never stall, so they are issued only against free places in a short queue.
        m.submodules.queue = queue = SyncFIFOBuffered(width=self.register_bits, depth=QUEUE_DEPTH)
        reading, has_symbol, has_place = (Signal(name=x) for x in ("reading", "has_symbol", "has_place"))
        read = Position(m, "read", self._size, self._slots, reading)
        ready = _level(m, "ready", self._slots, write.finishing, read.finishing)
        m.d.sync += [
            has_symbol.eq(write.finishing | Mux(read.finishing, ready[1:].any(), ready.any())),
            has_place.eq(queue.level <= QUEUE_DEPTH - _IN_FLIGHT),
        ]
        m.d.comb += reading.eq(has_symbol & has_place)
        fetched, fetched_last = Signal(name="fetched"), Signal(name="fetched_last")
        word = Signal(len(queue.w_data), reset_less=True)
        m.d.sync += [
            fetched.eq(reading),
            fetched_last.eq(read.at_end),
            queue.w_en.eq(fetched),
            word.eq(Cat(beat_reader.data, tag_reader.data, fetched_last)),
        ]
        m.d.comb += [
            beat_reader.addr.eq(Cat(read.index, read.slot)),
            tag_reader.addr.eq(read.slot),
            queue.w_data.eq(word),
            self.o.payload.eq(queue.r_data),
            self.o.valid.eq(queue.r_rdy),
            queue.r_en.eq(self.o.ready),
        ]
        m.d.comb += self.room.eq(
            _level(m, "reserved", self._slots, self.reserve, read.finishing) != self._slots
        )
        return m


class Queue(wiring.Component):
    """First in, first out: `depth` words in a memory, and two more in the registers behind it."""

    LATENCY = 3

    i: Any
    o: Any
    empty: Any

    def __init__(self, word: ShapeLike, depth: int) -> None:
        self.memory = Memory(Shape.cast(word).width, depth)
        super().__init__({"i": In(stream.Signature(word)), "o": Out(stream.Signature(word)), "empty": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m, depth = Module(), self.memory.depth
        m.submodules.words = memory = self.memory.to_amaranth()
        writer = memory.write_port()  # The proofs need its name, which comes from this line.
        reader = memory.read_port()
        stored, fetched = Signal(name="stored"), Signal(name="fetched")
        word = Signal(len(reader.data), reset_less=True)
        level, moves = _level(m, "level", depth, writer.en, reader.en), ~self.o.valid | self.o.ready
        m.d.comb += [
            writer.data.eq(self.i.payload),
            writer.en.eq(self.i.valid & self.i.ready),
            reader.en.eq(stored & (moves | ~fetched)),
            self.i.ready.eq(level != depth),
            self.o.payload.eq(word),
            self.empty.eq(~stored & ~fetched & ~self.o.valid),
        ]
        for port in (writer, reader):
            with m.If(port.en):
                m.d.sync += port.addr.eq(counted(port.addr, depth, Mux))
        m.d.sync += [
            stored.eq(writer.en | level[1:].any() | stored & ~reader.en),
            fetched.eq(reader.en | fetched & ~moves),
        ]
        with m.If(moves):
            m.d.sync += [self.o.valid.eq(fetched), word.eq(reader.data)]
        return m


class Position:
    """A beat's index and its symbol's slot, which advance on `step`."""

    def __init__(self, m: Module, name: str, size: int, slots: int, step: Any) -> None:
        self.index, self.slot = (
            Signal(range(size), name=f"{name}_index"),
            Signal(range(slots), name=f"{name}_slot"),
        )
        self.at_end = Signal(name=f"{name}_at_end")
        self.finishing = step & self.at_end
        m.d.sync += [
            self.index.eq(Mux(step, self.index + 1, self.index)),
            self.at_end.eq(Mux(step, self.index == size - 2, self.at_end)),
            self.slot.eq(Mux(self.finishing, counted(self.slot, slots, Mux), self.slot)),
        ]


def _level(m: Module, name: str, most: int, up: Any, down: Any) -> Signal:
    level = Signal(range(most + 1), name=name)
    m.d.sync += level.eq(Mux(up == down, level, Mux(up, level + 1, level - 1)))
    return level

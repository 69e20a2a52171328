# amaranth: UnusedElaboratable=no
"""From the datapath's bursts to `m_axis` and `m_axis_status`.

Room for both is reserved before a launch. Without `hardware.back_pressure`, that for `m_axis` is sought only
as a burst leaves, and the symbol is dropped if there is none.
"""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data

from derotate.fixedpoint.blocks.decisions import first_constellation
from derotate.golden.receivers.chain.plan import MOST_SHIFT
from derotate.rtl.core import axi
from derotate.rtl.core.buffers import Queue
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.launch import Source
from derotate.rtl.core.radio.ports import RadioPorts
from derotate.rtl.receivers.chain.radio import RadioDatapath

# From a beat's leaving until a launch can use its place.
_CREDIT_LATENCY = 3
# A deeper one leaves its parity bits unused.
_DEEPEST_BLOCK_RAM = 2048


class Results:
    """`room` says whether the next job may be launched."""

    def __init__(self, build: Build, ports: RadioPorts, datapath: RadioDatapath, source: Source) -> None:
        self._build, self._datapath, self._source = build, datapath, source
        held = source.READ_LATENCY + datapath.latencies[-1] + build.beats + Queue.LATENCY + _CREDIT_LATENCY
        self.symbols = -(-held // datapath.period)
        """How many are under way when nothing stalls."""
        self._may_drop = not build.design.hardware.back_pressure
        # Of the oldest symbol, only the beats that have yet to leave need room.
        ages = range(0, held, datapath.period)
        self._depth = max(sum(min(held - age, build.most_data) for age in ages), build.beats)
        if self._may_drop:
            # An unstalled burst's last beats are still there when the next one asks for room.
            self._depth = build.beats + Queue.LATENCY + _CREDIT_LATENCY
            if self._depth <= _DEEPEST_BLOCK_RAM:
                # Any other depth puts a multiplexer behind the block RAMs, which are slow already.
                self._depth = 1 << (self._depth - 1).bit_length()
        # The datapath's own shapes are stored, which may be narrower than the ports'.
        made, job = datapath.o.payload.shape().members | {"dropped": 1}, source.job.shape().members

        def queue(shapes: dict[str, Any], names: list[str], depth: int) -> Queue:
            return Queue(data.StructLayout({name: shapes[name] for name in names if name in shapes}), depth)

        self.queues = {
            "beats": queue(
                made, [f.own_member for f in ports.results.fields if not f.per_symbol], self._depth
            ),
            "packets": queue(job, ["tag", "constellation", "beats"], self.symbols),
            "launched": queue(job, ["tag", "shift", "has_data", "clipped"], self.symbols),
            # It must take all that `launched` holds, in its registers too.
            "measured": queue(made, [f.member for f in ports.status.fields], self.symbols + 2),
        }
        if self._may_drop:
            self.queues["under_way"] = queue(
                job, ["tag", "constellation", "beats", "has_data"], self.symbols + 2
            )
        self.room, self.empty = Signal(name="room"), Signal(name="empty")
        self.overflowed, self.dropped = Signal(name="overflowed"), Signal(name="dropped")

    def add_to(self, m: Module, results: Any, status: Any) -> None:
        for name, queue in self.queues.items():
            m.submodules[name] = queue
        beats, packets, launched, measured, *_ = self.queues.values()
        job, launch, burst = self._source.job, self._source.launch, self._datapath.o
        index, at_end = Signal(range(self._build.beats), name="result_index"), Signal(name="at_end")
        free = Signal(range(self._depth + 1), init=self._depth, name="free")
        taken, claiming = Signal(name="taken"), Signal(name="claiming")
        claim, claims, kept = job, launch, Const(1)
        fits = (free >= job.beats) & packets.i.ready
        if self._may_drop:
            claim, claims, kept = self._claim_late(m, free, at_end)
            fits = Const(1)
        for queue, source in (
            (beats, burst.payload),
            (measured, burst.payload),
            (packets, claim),
            (launched, job),
        ):
            axi.copy_members(m, queue.i.payload, source)
        m.d.sync += [
            index.eq(index + burst.valid),
            at_end.eq(burst.valid & (index == self._build.beats - 2)),
            taken.eq(beats.o.valid & beats.o.ready),
            free.eq(free - Mux(claiming, claim.beats, 0) + taken),
        ]
        m.d.comb += [
            beats.i.valid.eq(
                burst.valid
                & kept
                & Cat(axi.columns(burst.payload, "is_data", self._build.samples_per_clock)).any()
            ),
            claiming.eq(claims),
            measured.i.valid.eq(at_end),
            packets.i.valid.eq(claiming & claim.has_data),
            launched.i.valid.eq(launch),
            self.room.eq(fits & launched.i.ready),
            self.empty.eq(packets.empty & launched.empty),
            self.overflowed.eq(at_end & burst.payload.overflow),
        ]

        sent, packet = Signal.like(job.beats, init=1, name="sent"), packets.o.payload
        axi.copy_members(m, results.payload.data, beats.o.payload)
        m.d.comb += [
            results.payload.data.tag.eq(packet.tag),
            results.payload.data.constellation.eq(
                packet.constellation + first_constellation(self._build.design.link)
            ),
            results.payload.last.eq(sent == packet.beats),
            results.valid.eq(beats.o.valid),
            beats.o.ready.eq(results.ready),
            packets.o.ready.eq(results.valid & results.ready & results.payload.last),
        ]
        with m.If(results.valid & results.ready):
            m.d.sync += sent.eq(Mux(results.payload.last, 1, sent + 1))

        symbol, fields = launched.o.payload, status.payload.data
        axi.copy_members(m, fields, symbol)
        with m.If(symbol.has_data):
            axi.copy_members(m, fields, measured.o.payload)
            m.d.comb += fields.gain.eq(symbol.shift - MOST_SHIFT)
        m.d.comb += [
            fields.overflow.eq(measured.o.payload.overflow),
            status.valid.eq(measured.o.valid),
            measured.o.ready.eq(status.ready),
            launched.o.ready.eq(status.valid & status.ready),
        ]

    def _claim_late(self, m: Module, free: Signal, at_end: Signal) -> tuple[Any, Any, Any]:
        """Return the leaving symbol, the pulse on which it takes its room, and whether its beats are kept."""
        _, packets, _, measured, under_way = self.queues.values()
        burst, claim = self._datapath.o, under_way.o.payload
        fits, begun, was_kept = Signal(name="fits"), Signal(name="begun"), Signal(name="was_kept")
        opening, kept = burst.valid & ~begun, Mux(begun, was_kept, fits)
        axi.copy_members(m, under_way.i.payload, self._source.job)
        m.d.sync += [
            fits.eq((free >= claim.beats) & (packets.i.ready | ~claim.has_data)),
            begun.eq(burst.valid & ~at_end),
            was_kept.eq(kept),
        ]
        m.d.comb += [
            under_way.i.valid.eq(self._source.launch),
            under_way.o.ready.eq(opening),
            measured.i.payload.dropped.eq(~was_kept),
            self.dropped.eq(at_end & ~was_kept),
        ]
        return claim, opening & fits, kept

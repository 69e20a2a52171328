"""From the datapath's bursts to `m_axis` and `m_axis_status`. Room for both is reserved before a launch."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data

from derotate.fixedpoint.blocks.decisions import first_constellation
from derotate.golden.receivers.radio.plan import MOST_SHIFT
from derotate.rtl.core import axi
from derotate.rtl.core.buffers import Queue
from derotate.rtl.core.radio.banks import Banks
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.ports import RadioPorts
from derotate.rtl.receivers.radio.stage import RadioDatapath

# From a beat's leaving until a launch can use its place.
_CREDIT_LATENCY = 3


class Results:
    """`room` says whether the banks' next job may be launched."""

    def __init__(self, build: Build, ports: RadioPorts, datapath: RadioDatapath, banks: Banks) -> None:
        self._build, self._datapath, self._banks = build, datapath, banks
        held = Banks.READ_LATENCY + datapath.latencies[-1] + build.beats + Queue.LATENCY + _CREDIT_LATENCY
        self.symbols = -(-held // datapath.period)
        """How many are under way when nothing stalls."""
        self._depth = max(self.symbols * build.most_data, build.beats)
        # The datapath's own shapes are stored, which may be narrower than the ports'.
        made, job = datapath.o.payload.shape().members, banks.job.shape().members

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
        self.room, self.empty, self.overflowed = (Signal(name=x) for x in ("room", "empty", "overflowed"))

    def add_to(self, m: Module, results: Any, status: Any) -> None:
        for name, queue in self.queues.items():
            m.submodules[name] = queue
        beats, packets, launched, measured = self.queues.values()
        job, launch, burst = self._banks.job, self._banks.launch, self._datapath.o
        for queue, source in (
            (beats, burst.payload),
            (measured, burst.payload),
            (packets, job),
            (launched, job),
        ):
            axi.copy_members(m, queue.i.payload, source)
        index, at_end = Signal(range(self._build.beats)), Signal()
        free, taken = Signal(range(self._depth + 1), init=self._depth), Signal()
        m.d.sync += [
            index.eq(index + burst.valid),
            at_end.eq(burst.valid & (index == self._build.beats - 2)),
            taken.eq(beats.o.valid & beats.o.ready),
            free.eq(free - Mux(launch, job.beats, 0) + taken),
        ]
        m.d.comb += [
            beats.i.valid.eq(
                burst.valid & Cat(axi.columns(burst.payload, "is_data", self._build.abreast)).any()
            ),
            measured.i.valid.eq(at_end),
            packets.i.valid.eq(launch & job.has_data),
            launched.i.valid.eq(launch),
            self.room.eq((free >= job.beats) & packets.i.ready & launched.i.ready),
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

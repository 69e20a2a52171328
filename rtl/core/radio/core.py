# amaranth: UnusedElaboratable=no
"""The full receiver behind AXI4-Stream and AXI4-Lite."""

from typing import Any

from amaranth import Module
from amaranth.lib import wiring

from derotate.design.schema import Design
from derotate.rtl.core import axi
from derotate.rtl.core.buffers import Queue
from derotate.rtl.core.radio.banks import Banks, delayed
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.frame_buffer import FrameBuffer
from derotate.rtl.core.radio.framer import EVENTS, Framer
from derotate.rtl.core.radio.guard_bands import GuardBands
from derotate.rtl.core.radio.launch import LAUNCH_LATENCY, add_launcher
from derotate.rtl.core.radio.lite import Lite, lite_pins
from derotate.rtl.core.radio.maps import Maps
from derotate.rtl.core.radio.ports import radio_ports
from derotate.rtl.core.radio.registers import Registers
from derotate.rtl.core.radio.results import Results
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.circuit import Memory
from derotate.rtl.receivers.chain.front_end import FirstTransform
from derotate.rtl.receivers.chain.radio import RadioDatapath
from derotate.rtl.stages import make_start

WAITING_BEATS = 512
"""So many can wait for their descriptor or for a bank, from a source that cannot wait itself."""


class RadioCore(wiring.Component):
    """What `Core` gives for `hardware.core = "radio"`.

    A symbol with k passes gives its status `latencies[k]` clocks after its window's last sample, unless it
    waits for another symbol or for its frame's end, and its last soft bits no later. `latency` is the longest
    of them. Symbols can follow one another every `period` clocks, and with the outputs stalled the core holds
    `capacity`.
    """

    def __init__(self, design: Design) -> None:
        self.build = build = Build.of(design)
        self.ports, self.registers = radio_ports(build), Registers(build)
        self.datapath = datapath = RadioDatapath(
            build.design, build.node_formats, make_start(build.design), build.period
        )
        if pace := design.pace:
            pace.check(datapath.period)
        self._maps = Maps(build, self.registers)
        self._frames: FrameBuffer | None = None
        if build.plan.look_ahead:
            first = FirstTransform(
                build.plan, build.node_formats, build.samples_per_clock, design.hardware.logic_hz
            )
            self._banks = Banks(build, first, self._maps, 0)
            self._frames = FrameBuffer(build, datapath, self._banks, first)
        else:
            self._banks = Banks(build, datapath, self._maps, datapath.training_gap)
        self._results = Results(build, self.ports, datapath, self._frames or self._banks)
        self._samples = Queue(axi.beat_layout(self.ports.samples), WAITING_BEATS)

        before = Queue.LATENCY + Framer.LATENCY + Banks.FILL_LATENCY + LAUNCH_LATENCY + Banks.READ_LATENCY
        before += self._frames.latency if self._frames else 0
        before += build.beats - len(build.carrier) if build.carrier else 0
        self.latencies = [before + each + build.beats - 1 + Queue.LATENCY for each in datapath.latencies]
        self.latency, self.period = self.latencies[-1], datapath.period
        self.capacity = self._results.symbols + 2 + self._banks.count + -(-WAITING_BEATS // build.beats)
        self.capacity += self._frames.count if self._frames else 0
        super().__init__(axi.pins(*vars(self.ports).values()) | lite_pins(self.registers))

    @property
    def blocks(self) -> list[Block]:
        """The datapath, and what comes before a frame buffer."""
        return [self.datapath, *((self._frames.first, self._frames.estimator) if self._frames else ())]

    @property
    def memories(self) -> list[Memory]:
        """Those outside the blocks."""
        queues = [self._samples, *self._results.queues.values()]
        frames = self._frames.memories if self._frames else []
        return [*self._maps.memories, *self._banks.memories, *frames, *(queue.memory for queue in queues)]

    def elaborate(self, platform: Any) -> Module:
        m, maps, banks, results = Module(), self._maps, self._banks, self._results
        samples, descriptors, *outputs = (axi.adapt(m, self, port) for port in vars(self.ports).values())
        lite = Lite(m, self, self.registers)
        timeout = lite["patience"]["value"]
        m.submodules.datapath, m.submodules.samples = self.datapath, self._samples
        m.submodules.framer = framer = Framer(self.build, self.ports, banks.count, len(timeout))
        source, beats, empty = self._frames or banks, self._samples.o, self._samples.empty & framer.empty
        stray = framer.events.stray_samples
        if carrier := self.build.carrier:
            m.submodules.guard_bands = padded = GuardBands(beats.payload.shape(), carrier, self.build.beats)
            wiring.connect(m, beats, padded.i)
            beats, empty = padded.o, empty & ~padded.o.valid
            stray &= delayed(m, "carrier_ready", padded.i.ready, 1)
        if self._frames:
            self._frames.add_to(m, framer.in_frame)
            empty &= self._frames.empty
        wiring.connect(m, beats, framer.samples)
        wiring.connect(m, descriptors, framer.descriptors)
        maps.add_to(m, lite, framer.o)
        banks.add_to(m, lite, framer.o)
        results.add_to(m, *outputs)
        add_launcher(m, self.datapath, source, results.room)
        m.d.comb += [
            self._samples.i.payload.eq(samples.payload.data),
            self._samples.i.valid.eq(samples.valid),
            samples.ready.eq(self._samples.i.ready),
            framer.loaded.eq(maps.loaded),
            framer.touched.eq(maps.touched),
            framer.freed.eq(banks.freed),
            framer.timeout.eq(timeout),
        ]
        m.d.sync += [
            framer.flush.eq(lite.written["control"] & lite.field("control", "flush")),
            lite["state"]["idle"].eq(empty & results.empty),
            lite["state"]["in_frame"].eq(framer.in_frame),
        ]
        events = {name: framer.events[name] for name in EVENTS} | {
            "stray_samples": stray,
            "symbols": source.launch,
            "refusals": framer.events.refusals | banks.mixed,
            "stalled_samples": samples.valid & ~samples.ready,
            "clipped_samples": banks.clipped,
            "overflows": results.overflowed,
            "dropped_symbols": results.dropped,
            "flushes": framer.flush,
        }
        m.d.comb += [lite.events[name].eq(event) for name, event in events.items()]
        return m

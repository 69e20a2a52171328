# amaranth: UnusedElaboratable=no
"""Any receiver's datapath behind AXI4-Stream.

A symbol is launched only when all of it has arrived and the output buffer has a slot for it, so the datapath
never stalls, and the last symbol leaves without further input.
"""

from typing import Any

from amaranth import Module, Mux, Shape, Signal
from amaranth.lib import data, wiring

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.blocks.decisions import first_constellation
from derotate.fixedpoint.blocks.fft import bit_reversed
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden.receivers.chain.plan import Chain
from derotate.rtl.core import axi
from derotate.rtl.core.buffers import INPUT_BANKS, QUEUE_DEPTH, InputBuffer, OutputBuffer
from derotate.rtl.core.ports import BIT, CONSTELLATION, core_ports
from derotate.rtl.core.radio.build import Build, is_radio
from derotate.rtl.core.radio.core import RadioCore
from derotate.rtl.folding.gate import may_launch
from derotate.rtl.folding.pipeline import folded_for
from derotate.rtl.interface import Inputs
from derotate.rtl.pipeline import logic
from derotate.rtl.pipeline.arithmetic import masked
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.stages import make_stage, make_start


def hardware_formats(design: Design) -> Formats:
    """Return every node's format, once the design is known to have a core and exact arithmetic."""
    design = Build.of(design).design if is_radio(design) else design
    stage = make_start(design) if is_radio(design) else make_stage(design)
    model = FixedReceiver(design)
    if Chain.of(design).demaps and not is_radio(design):
        raise InputError(
            f"with channel.known = false, receiver {design.receiver} needs the radio core's estimator. "
            "Set hardware.core = 'radio'."
        )
    period = stage.period() if stage else 1
    if pace := design.pace:
        pace.check(period)
    model.check_exact()
    return model.quantiser(0).formats


def stage_inputs(p: Pipeline, design: Design, formats: Formats) -> Inputs:
    """Declare a datapath's inputs, and apply the link's fixed layout to them."""
    link = design.link
    samples, channel, known = (
        p.input(name, formats[name], is_complex=True) for name in ("sample", "channel", "known")
    )
    marked, code = p.input("known_flag", BIT), p.input("constellation", CONSTELLATION, once=True)
    order = bit_reversed(link.fft_size)
    active = p.schedule(link.active_mask[order], 1)
    pilot = p.schedule(link.grid.fixed_mask[order], 1)
    mask = p.step(
        "known_mask", lambda flag, is_pilot, is_active: (flag | is_pilot) & is_active, marked, pilot, active
    )
    constellation = Wire.constant(0)
    if (highest := len(link.orders) - 1) > 0:
        assert first_constellation(link) == 0
        shape = Shape.cast(range(highest + 1))
        constellation = p.step(
            "constellation", lambda c: logic.mux(c > highest, highest, c), code, shape=shape
        )
    return Inputs(samples, masked(p, channel, active), known, mask, constellation)


class Datapath(Block):
    """`design.receiver` without the buffers: bursts of N beats, with subcarriers in bit-reversed order."""

    def __init__(self, design: Design) -> None:
        formats, stage = hardware_formats(design), make_stage(design)
        folded = folded_for(design, stage.period())
        p = folded or Pipeline(design.link.fft_size, design.samples_per_clock, design.hardware.logic_hz)
        self.timetable = folded and folded.timetable
        result = stage.build(p, formats, stage_inputs(p, design, formats))
        overflow = p.overflow()
        misframed = p.any_so_far(p.input("misframed", BIT, once=True))
        outputs = {
            "symbol": result.symbols,
            "weight": result.weights,
            "trajectory": result.trajectory,
            "common_phase": result.common_phase,
            "framing_error": p.hold(misframed) if p.period else misframed,
            "overflow": overflow if overflow.time is None else p.any_so_far(overflow),
        }
        super().__init__(
            p, outputs | ({"noise": result.noise} if result.noise else {}), period=p.period or stage.period()
        )


class Core(wiring.Component):
    """The receiver with AXI4-Stream ports `s_axis`, `s_axis_channel` and `m_axis`, as `ports` describes them.

    Unstalled, a symbol takes `period` clocks, and its first result comes `latency` clocks after its first
    sample. With the output stalled, the core holds at most `capacity` symbols.

    With `hardware.core = "radio"` it is the radio core instead, whose ports are `s_axis`, `s_axis_symbol`,
    `m_axis`, `m_axis_status` and `s_axi`. A symbol with k passes then gives its last result `latencies[k]`
    clocks after its window's last sample, and `latency` is the longest of those.

    Args:
        design: The receiver, its link and its formats. One with no RTL raises `InputError`.
    """

    def __new__(cls, design: Design) -> Any:
        if not is_radio(design):
            return super().__new__(cls)
        hardware_formats(design)
        return RadioCore(design)

    def __init__(self, design: Design) -> None:
        self.datapath, self.ports = Datapath(design), core_ports(design)
        self.period, size, samples_per_clock = (
            self.datapath.period,
            self.datapath.beats,
            self.datapath.samples_per_clock,
        )
        self.timetable = self.datapath.timetable
        to_launch = size + InputBuffer.FILL_LATENCY
        to_output = InputBuffer.READ_LATENCY + self.datapath.latency + size - 1 + OutputBuffer.LATENCY
        self.latency = to_launch + to_output
        slots = -(-(to_output + size) // self.period) + 1
        self.capacity = slots + INPUT_BANKS + -(-QUEUE_DEPTH // size)

        # The datapath's own shapes are stored, which may be narrower than the port's.
        results, shapes = self.ports.symbols, self.datapath.o.payload.shape().members
        beat, tag = (
            data.StructLayout(
                {f.own_member: shapes[f.own_member] for f in results.by_column if f.per_symbol == once}
            )
            for once in (False, True)
        )
        self.buffers = (
            InputBuffer(axi.beat_layout(self.ports.samples), size, bit_reversed=False),
            InputBuffer(
                axi.beat_layout(self.ports.channel), size, True, samples_per_clock, CONSTELLATION.width
            ),
            OutputBuffer(beat, tag, size, slots, samples_per_clock),
        )
        super().__init__(axi.pins(self.ports.samples, self.ports.channel, results))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.datapath = datapath = self.datapath
        m.submodules.samples, m.submodules.channel, m.submodules.symbols = self.buffers
        samples, channel, symbols = self.buffers
        for port, buffer in ((self.ports.samples, samples), (self.ports.channel, channel)):
            wiring.connect(m, axi.adapt(m, self, port), buffer.i)
            axi.copy_members(m, datapath.i.payload, buffer.o.payload.data)
        results = axi.adapt(m, self, self.ports.symbols)
        for half in ("data", "tag"):
            axi.copy_members(m, symbols.i.payload[half], datapath.o.payload)
            axi.copy_members(m, results.payload.data, symbols.o.payload[half])

        launch = Signal()
        if self.timetable:
            allowed = may_launch(m, self.timetable, datapath.latency + datapath.beats, launch)
        else:
            wait = Signal(range(self.period))
            m.d.sync += wait.eq(Mux(launch, self.period - 2, Mux(wait == 0, 0, wait - 1)))
            allowed = ~launch & (wait == 0)
        m.d.sync += launch.eq(allowed & samples.available & channel.available & symbols.room)
        m.d.comb += [
            samples.launch.eq(launch),
            channel.launch.eq(launch),
            symbols.reserve.eq(launch),
            datapath.i.valid.eq(samples.o.valid),
            datapath.i.payload.misframed.eq(samples.o.payload.misframed | channel.o.payload.misframed),
            symbols.i.valid.eq(datapath.o.valid),
            results.valid.eq(symbols.o.valid),
            results.payload.last.eq(symbols.o.payload.last),
            symbols.o.ready.eq(results.ready),
        ]
        return m

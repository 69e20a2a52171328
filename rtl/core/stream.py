"""Any receiver's datapath behind AXI4-Stream.

A symbol is launched only when all of it has arrived and the output buffer has a slot for it, so the datapath
never stalls, and the last symbol leaves without further input.
"""

from typing import Any

from amaranth import Cat, Module, Mux, Shape, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.blocks.decisions import first_constellation
from derotate.fixedpoint.blocks.fft import bit_reversed
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.rtl.core.buffers import INPUT_BANKS, QUEUE_DEPTH, InputBuffer, OutputBuffer
from derotate.rtl.core.ports import BIT, CONSTELLATION, Field, Port, core_ports
from derotate.rtl.interface import Inputs
from derotate.rtl.pipeline.arithmetic import masked
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.stages import make_stage

MAX_FFT_SIZE = 1024


def hardware_formats(design: Design) -> Formats:
    """Return every node's format, once the design is known to have a core and exact arithmetic."""
    stage = make_stage(design)
    if design.link.fft_size > MAX_FFT_SIZE:
        raise InputError(f"link.fft_size = {design.link.fft_size}: hardware takes at most {MAX_FFT_SIZE}.")
    model = FixedReceiver(design)
    stage.period()
    model.check_exact()
    return model.quantiser(0).formats


def stage_inputs(p: Pipeline, design: Design, formats: Formats) -> Inputs:
    """Declare a datapath's inputs, and apply the link's fixed layout to them."""
    link = design.link
    samples, channel, known = (
        p.input(name, formats[name], is_complex=True) for name in ("sample", "channel", "known")
    )
    marked, code = p.input("known_flag", BIT), p.input("constellation", CONSTELLATION)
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
        constellation = p.step("constellation", lambda c: Mux(c > highest, highest, c), code, shape=shape)
    return Inputs(samples, masked(p, channel, active), known, mask, constellation)


class Datapath(Block):
    """`design.receiver` without the buffers: bursts of N beats, with subcarriers in bit-reversed order."""

    def __init__(self, design: Design) -> None:
        formats, stage = hardware_formats(design), make_stage(design)
        p = Pipeline(design.link.fft_size)
        result = stage.build(p, formats, stage_inputs(p, design, formats))
        overflow = p.overflow()
        outputs = {
            "symbol": result.symbols,
            "weight": result.weights,
            "trajectory": result.trajectory,
            "common_phase": result.common_phase,
            "framing_error": p.any_so_far(p.input("misframed", BIT)),
            "symbol_overflow": overflow if overflow.time is None else p.any_so_far(overflow),
        }
        super().__init__(p, outputs, period=stage.period())


class Core(wiring.Component):
    """The receiver with AXI4-Stream ports `s_axis`, `s_axis_channel` and `m_axis`, as `ports` describes them.

    Unstalled, a symbol takes `period` clocks, and its first result comes `latency` clocks after its first
    sample. With the output stalled, the core holds at most `capacity` symbols.
    """

    def __init__(self, design: Design) -> None:
        self._datapath = Datapath(design)
        self._size = size = design.link.fft_size
        self.ports, self.period = core_ports(design), self._datapath.period
        to_launch = size + InputBuffer.FILL_LATENCY
        to_output = InputBuffer.READ_LATENCY + self._datapath.latency + size - 1 + OutputBuffer.LATENCY
        self.latency = to_launch + to_output
        self._slots = -(-(to_output + size) // self.period) + 1
        self.capacity = self._slots + INPUT_BANKS + -(-QUEUE_DEPTH // size)
        members: dict[str, wiring.Member] = {}
        for port, forward, backward in (
            (self.ports.samples, In, Out),
            (self.ports.channel, In, Out),
            (self.ports.symbols, Out, In),
        ):
            members |= {
                f"{port.prefix}_{name}": forward(width)
                for name, width in (port.signals | {"tvalid": 1}).items()
            }
            members[f"{port.prefix}_tready"] = backward(1)
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.datapath = datapath = self._datapath
        samples = self._buffer_input(m, "samples", self.ports.samples, bit_reversed=False)
        channel = self._buffer_input(m, "channel", self.ports.channel, bit_reversed=True)
        symbols = self._buffer_output(m, self.ports.symbols)

        launch, wait = Signal(), Signal(range(self.period))
        m.d.sync += [
            launch.eq(~launch & (wait == 0) & samples.available & channel.available & symbols.room),
            wait.eq(Mux(launch, self.period - 2, Mux(wait == 0, 0, wait - 1))),
        ]
        m.d.comb += [
            samples.launch.eq(launch),
            channel.launch.eq(launch),
            symbols.reserve.eq(launch),
            datapath.i.valid.eq(samples.o.valid),
            datapath.i.payload.misframed.eq(samples.o.payload.misframed | channel.o.payload.misframed),
            symbols.i.valid.eq(datapath.o.valid),
        ]
        return m

    def _pin(self, port: Port, name: str) -> Any:
        return getattr(self, f"{port.prefix}_{name}")

    def _slots_of(self, port: Port) -> list[tuple[Field, Any]]:
        return [
            (field, self._pin(port, name)[field.offset : field.offset + field.slot])
            for name, fields in (("tdata", port.tdata), ("tuser", port.tuser))
            for field in fields
        ]

    def _buffer_input(self, m: Module, name: str, port: Port, bit_reversed: bool) -> InputBuffer:
        slots = self._slots_of(port)
        bits = Cat(slot[: field.format.width] for field, slot in slots)
        m.submodules[name] = buffer = InputBuffer(len(bits), self._size, bit_reversed)
        m.d.comb += [
            buffer.i.payload.data.eq(bits),
            buffer.i.payload.last.eq(self._pin(port, "tlast")),
            buffer.i.valid.eq(self._pin(port, "tvalid")),
            self._pin(port, "tready").eq(buffer.i.ready),
            Cat(_member(self._datapath.i.payload, field.name) for field, _ in slots).eq(
                buffer.o.payload.data
            ),
        ]
        return buffer

    def _buffer_output(self, m: Module, port: Port) -> OutputBuffer:
        sides: dict[str, list[tuple[Any, Any]]] = {"data": [], "tag": []}
        for field, slot in self._slots_of(port):
            source = _member(
                self._datapath.o.payload, "symbol_overflow" if field.name == "overflow" else field.name
            )
            sides["data" if field.name.startswith(("symbol", "weight")) else "tag"].append((source, slot))
        widths = (sum(len(source) for source, _ in pairs) for pairs in sides.values())
        m.submodules.symbols = buffer = OutputBuffer(*widths, self._size, self._slots)  # type: ignore[call-arg]
        for side, pairs in sides.items():
            m.d.comb += buffer.i.payload[side].eq(Cat(source for source, _ in pairs))
            bits = buffer.o.payload[side]
            for source, slot in pairs:
                value, bits = bits[: len(source)], bits[len(source) :]
                m.d.comb += slot.eq(value.as_signed() if source.shape().signed else value)
        m.d.comb += [
            self._pin(port, "tlast").eq(buffer.o.payload.last),
            self._pin(port, "tvalid").eq(buffer.o.valid),
            buffer.o.ready.eq(self._pin(port, "tready")),
        ]
        return buffer


def _member(payload: Any, name: str) -> Any:
    """Return a payload's field by a port field's name, in which a complex part ends in `_re` or `_im`."""
    return payload[name[:-3]][name[-2:]] if name.endswith(("_re", "_im")) else payload[name]

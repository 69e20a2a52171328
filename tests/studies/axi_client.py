"""A cocotb module that shares nothing with our benches: cocotbext-axi on a hand-off's vectors."""

import random
import re
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiStreamBus, AxiStreamFrame, AxiStreamSink, AxiStreamSource


def frames(name):
    """Yield each symbol's lists of `tdata` and `tuser`."""
    _, layout, *words = Path(f"rx_{name}.hex").read_text().splitlines()
    widths = {signal: int(top) + 1 for signal, top in re.findall(r"_(t[a-z]+)\[(\d+)", layout)}
    data, user = [], []
    for word in words:
        rest, value = divmod(int(word, 16), 1 << widths["tdata"])
        last, side = divmod(rest, 1 << widths.get("tuser", 0))
        data, user = [*data, value], [*user, side]
        if last:
            yield data, user
            data, user = [], []


def pauses(seed):
    chance = random.Random(seed)
    while True:
        yield chance.random() < 0.3


@cocotb.test(timeout_time=200, timeout_unit="us")
async def symbols_pass_with_pauses_on_every_port(dut):
    dut.rst.value = 1
    Clock(dut.clk, 10, "ns").start(start_high=False)
    kinds = {"s_axis": AxiStreamSource, "s_axis_channel": AxiStreamSource, "m_axis": AxiStreamSink}
    samples, channel, sink = ports = [
        kind(AxiStreamBus.from_prefix(dut, prefix), dut.clk, dut.rst, byte_lanes=1)
        for prefix, kind in kinds.items()
    ]
    for seed, port in enumerate(ports):
        port.set_pause_generator(pauses(seed))
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0
    for source, name in ((samples, "samples"), (channel, "channel")):
        for data, user in frames(name):
            await source.send(AxiStreamFrame(data, tuser=user))
    for number, expected in enumerate(frames("expected")):
        frame = await sink.recv(compact=False)
        assert (frame.tdata, frame.tuser) == expected, f"symbol {number} differs"
    await ClockCycles(dut.clk, 100)
    assert sink.empty() and sink.idle()

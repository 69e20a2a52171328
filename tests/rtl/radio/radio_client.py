"""A cocotb module that shares nothing with our benches: cocotbext-axi on a radio hand-off's files."""

import random
import re
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamFrame,
    AxiStreamSink,
    AxiStreamSource,
)


def beats(name):
    """Return each beat's signals, by the ends of their names."""
    _, layout, *words = Path(f"rx_{name}.hex").read_text().splitlines()
    widths = [(signal, int(top) + 1) for signal, top in re.findall(r"([a-z]+)\[(\d+)", layout)][::-1]
    found = []
    for word in (int(word, 16) for word in words):
        found.append({})
        for signal, width in widths:
            word, found[-1][signal] = divmod(word, 1 << width)
    return found


def packets(name):
    packet = []
    for beat in beats(name):
        packet.append(beat)
        if beat.get("tlast", 1):
            yield packet
            packet = []


def pauses(seed):
    chance = random.Random(seed)
    while True:
        yield chance.random() < 0.2


@cocotb.test(timeout_time=400, timeout_unit="us")
async def frames_pass_with_pauses_on_every_port(dut):
    header = dict(re.findall(r"#define RX_(\w+) 0x(\w+)u", Path("rx.h").read_text()))
    address = {name.lower(): int(value, 16) for name, value in header.items()}
    dut.rst.value = 1
    Clock(dut.clk, 10, "ns").start(start_high=False)
    kinds = {"s_axis": AxiStreamSource, "s_axis_symbol": AxiStreamSource}
    kinds |= {"m_axis": AxiStreamSink, "m_axis_status": AxiStreamSink}
    samples, descriptors, results, status = ports = [
        kind(AxiStreamBus.from_prefix(dut, prefix), dut.clk, dut.rst, byte_lanes=1)
        for prefix, kind in kinds.items()
    ]
    lite = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axi"), dut.clk, dut.rst)
    write, read = lite.write_if, lite.read_if
    ports += [write.aw_channel, write.w_channel, write.b_channel, read.ar_channel, read.r_channel]
    for seed, port in enumerate(ports):
        port.set_pause_generator(pauses(seed))
        port.log.setLevel("WARNING")
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0

    assert await lite.read_dword(address["hash"]) == address["design_hash"]
    await lite.write_dword(address["patience"], 0x123456)
    assert await lite.read_dword(address["patience"]) == 0x123456
    refused = [lite.init_write(address["patience"], b"\1"), lite.init_read(address["control"], 4)]
    for event in refused:
        await event.wait()
        assert event.data.resp == AxiResp.SLVERR
    written = 0

    async def load():
        nonlocal written
        for beat in beats("writes"):
            while status.count() < beat["status"]:
                await ClockCycles(dut.clk, 4)
            assert (
                await lite.write(beat["awaddr"], beat["wdata"].to_bytes(4, "little"))
            ).resp == AxiResp.OKAY
            written += 1

    cocotb.start_soon(load())
    sent = beats("samples")
    await samples.send(AxiStreamFrame([x["tdata"] for x in sent], tuser=[x["tuser"] for x in sent]))
    for packet in packets("descriptors"):
        while written < max(beat["writes"] for beat in packet):
            await ClockCycles(dut.clk, 4)
        await descriptors.send([beat["tdata"] for beat in packet])
    for sink, name in ((results, "expected"), (status, "status")):
        for number, packet in enumerate(packets(name)):
            frame = await sink.recv(compact=False)
            for signal in ("tdata", "tuser"):
                assert getattr(frame, signal) == [beat[signal] for beat in packet], f"{name} {number} differs"
    await ClockCycles(dut.clk, 20)
    assert results.empty() and status.empty()
    counts = [
        await lite.read_dword(address[name]) for name in ("symbols", "bad_accesses", "state", "underruns")
    ]
    assert counts == [len(beats("status")), 2, 1, 0]

"""The cocotb bench. It sends the frames in frames.pickle through the core, and stores what comes out."""

import pickle
from pathlib import Path

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, RisingEdge, Timer, with_timeout
from cocotbext.axi import AxiLiteBus, AxiLiteMaster
from plain_receiver import DATA, PILOTS, SUBCARRIERS

from derotate.golden import Grid, Role, load_design
from derotate.rtl import Driver

CLOCK_NS, SYMBOL_NS = 10, 4000
# The preset also serves 802.11n, so the core takes subcarriers -28 to 28, with DC among them.
CARRIER = abs(SUBCARRIERS) <= 28


def grid_of(frame):
    """Say what each subcarrier holds. A grid is in FFT order."""
    roles = np.tile(np.select([DATA, PILOTS], [Role.DATA, Role.PILOT], Role.EMPTY), (len(frame.symbols), 1))
    prefixes = np.zeros(len(roles), dtype=int)
    return Grid(np.fft.ifftshift(roles, axes=1), prefixes, np.fft.ifftshift(frame.pilots, axes=1))


def word_of(symbol, weight):
    """Pack `s_axis_tdata`: two parts of format s13/10 and a weight of u16/12, in 16 bits each."""
    re, im = (min(max(round(1024 * part), -4096), 4095) & 0xFFFF for part in (symbol.real, symbol.imag))
    return min(round(4096 * weight), 0xFFFF) << 32 | im << 16 | re


async def send(dut, port, **signals):
    for name, value in {**signals, "tvalid": 1}.items():
        dut[f"{port}_{name}"].value = value
    await RisingEdge(dut.clk)
    while not dut[f"{port}_tready"].value:
        await RisingEdge(dut.clk)
    dut[f"{port}_tvalid"].value = 0


async def send_frame(dut, frame, program):
    """Send a symbol every 4 µs, in a burst as an FFT gives it. Return when the last one ended."""
    for number, (symbols, descriptor) in enumerate(zip(frame.symbols, program.descriptors, strict=True)):
        await RisingEdge(dut.clk)
        next_ns = get_sim_time("ns") + SYMBOL_NS
        await send(dut, "s_axis_symbol", tdata=descriptor, tlast=number == len(frame.symbols) - 1)
        for place, word in enumerate(map(word_of, symbols[CARRIER], frame.weights[CARRIER])):
            mark = number == place == 0
            await send(dut, "s_axis", tdata=word, tuser=program.frame << 1 | mark)
        ended_ns = get_sim_time("ns")
        await Timer(round(next_ns - ended_ns) - CLOCK_NS // 2, "ns")
    return ended_ns


async def collect(dut, frame):
    """Return the soft bits, (S, 48, bits of a point). Each is a byte of `m_axis_tdata`."""
    beats = []
    while len(beats) < len(frame.symbols) * 48:
        await RisingEdge(dut.clk)
        if dut.m_axis_tvalid.value:
            beats.append(np.frombuffer(dut.m_axis_tdata.value.to_bytes(byteorder="little"), np.int8))
        else:
            await RisingEdge(dut.m_axis_tvalid)
    return np.array(beats, dtype=float)[:, : frame.point_bits].reshape(-1, 48, frame.point_bits)


@cocotb.test()
async def after_the_equaliser(dut):
    driver = Driver(load_design("rx_design.toml"))
    dut.rst.value, dut.s_axis_tvalid.value, dut.s_axis_symbol_tvalid.value = 1, 0, 0
    dut.m_axis_tready.value = dut.m_axis_status_tready.value = 1
    Clock(dut.clk, CLOCK_NS, "ns", impl="gpi").start(start_high=False)
    registers = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axi"), dut.clk, dut.rst)
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0

    results = []
    for frame in pickle.loads(Path("frames.pickle").read_bytes()):
        program = driver.program(grid_of(frame), qam=2**frame.point_bits)
        # Only the first frame has any writes: all data symbols share one map.
        for write in program.writes:
            await registers.write_dword(write.address, write.word)
        sending = cocotb.start_soon(send_frame(dut, frame, program))
        soft_bits = await with_timeout(collect(dut, frame), (len(frame.symbols) + 10) * SYMBOL_NS, "ns")
        results.append((soft_bits, round((get_sim_time("ns") - await sending) / CLOCK_NS)))

    for name in ("stalled_samples", "stray_samples", "underruns", "realignments", "refusals"):
        assert await registers.read_dword(driver.registers[name].address) == 0, name
    Path("results.pickle").write_bytes(pickle.dumps(results))

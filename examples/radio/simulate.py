"""802.11a frames through the radio core, between a source that cannot wait and a decoder.

    python examples/radio/simulate.py [KEY=VALUE ...]

The controller learns each frame's rate from SIGNAL's soft bits, and only then describes its data symbols.
It needs Icarus Verilog and cocotbext-axi, and writes into the folder `radio-out`.
"""

import sys
from pathlib import Path

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.queue import Queue
from cocotb.triggers import ClockCycles, RisingEdge
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner
from cocotbext.axi import AxiLiteBus, AxiLiteMaster

from derotate.golden import load_design
from derotate.golden.wifi import SoftDecoder, modulate, with_fcs
from derotate.rtl import Driver

FRAMES = [(with_fcs(b"Samples in, soft bits out."), 54), (with_fcs(b"And again."), 18)]
CLOCKS_PER_SAMPLE = 5
DECODER_CLOCKS = 200
UNIT_SAMPLE = 1024


async def radio(dut):
    """Send the frames with an echo, noise and DC, as a synchroniser would hand them on."""
    rng = np.random.default_rng(0)
    for psdu, rate_mbps in FRAMES:
        air = np.convolve(np.pad(modulate(psdu, rate_mbps), (0, 20)), [0.5, 0, 0.1j])
        air += 0.2 + rng.normal(0, 0.01, (len(air), 2)) @ [1, 1j]
        for number, sample in enumerate(air * UNIT_SAMPLE):
            dut.sample_in.value = (round(sample.real) & 0xFFFF) << 16 | round(sample.imag) & 0xFFFF
            dut.frame_start.value, dut.sample_in_strobe.value = number == 0, 1
            await RisingEdge(dut.clk)
            dut.sample_in_strobe.value = 0
            await ClockCycles(dut.clk, CLOCKS_PER_SAMPLE - 1)


async def describe(dut, descriptors, ends_frame):
    for number, word in enumerate(descriptors, 1):
        dut.s_axis_symbol_tdata.value, dut.s_axis_symbol_tvalid.value = word, 1
        dut.s_axis_symbol_tlast.value = ends_frame and number == len(descriptors)
        await RisingEdge(dut.clk)
        while not dut.s_axis_symbol_tready.value:
            await RisingEdge(dut.clk)
    dut.s_axis_symbol_tvalid.value = 0


async def collect(dut, symbols):
    """Put each symbol's soft bits, (48, 6), into a queue."""
    beats = []
    while True:
        await RisingEdge(dut.clk)
        if dut.soft_bits_strobe.value:
            beats.append(np.frombuffer(dut.soft_bits.value.to_bytes(byteorder="little"), np.int8))
            if dut.symbol_end.value:
                symbols.put_nowait(np.array(beats, dtype=float))
                beats = []


@cocotb.test(timeout_time=200, timeout_unit="us")
async def controller(dut):
    driver, symbols = Driver(load_design("rx_design.toml")), Queue()
    dut.rst.value, dut.sample_in_strobe.value, dut.s_axis_symbol_tvalid.value = 1, 0, 0
    Clock(dut.clk, 10, "ns").start(start_high=False)
    registers = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axi"), dut.clk, dut.rst)
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0
    cocotb.start_soon(collect(dut, symbols))
    assert await registers.read_dword(driver.registers["hash"].address) == driver.registers["hash"].reset

    for number, (psdu, rate_mbps) in enumerate(FRAMES):
        decoder = SoftDecoder()
        opening = driver.program(decoder.grid, symbols=slice(decoder.opening_symbols))
        # Only the first frame has any writes: all of 802.11a's frames share two maps.
        for write in opening.writes:
            await registers.write_dword(write.address, write.word)
        if number == 0:
            cocotb.start_soon(radio(dut))
        await describe(dut, opening.descriptors, ends_frame=False)

        assert decoder.read_signal((await symbols.get())[:, 0])
        await ClockCycles(dut.clk, DECODER_CLOCKS)
        rest = driver.program(decoder.grid, symbols=slice(decoder.opening_symbols, None))
        await describe(dut, rest.descriptors, ends_frame=True)
        received = decoder.read_data([await symbols.get() for _ in rest.descriptors])
        print(f"Decoded at {rate_mbps} Mb/s: {received[:-4].decode()}")
        assert received == psdu

    for name in ("stalled_samples", "underruns", "realignments", "refusals"):
        assert await registers.read_dword(driver.registers[name].address) == 0, name


def main(settings):
    from derotate.studies.handoff import generate

    here, out = Path(__file__).parent, Path("radio-out").absolute()
    core = generate(load_design("wifi-radio", settings), out, top="rx", symbols=1)
    runner, top = get_runner("icarus"), "strobed_receiver"
    runner.build(sources=[here / f"{top}.v", *core.verilog], hdl_toplevel=top, build_dir=out, always=True)
    tests, failures = get_results(runner.test(test_module=Path(__file__).stem, hdl_toplevel=top))
    return 0 if tests and not failures else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

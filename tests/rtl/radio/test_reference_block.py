"""The maps' Gold sequence from any reference block, at every number of samples per clock."""

from types import SimpleNamespace

import numpy as np
import pytest
from amaranth import Module, Signal
from amaranth.lib import data, wiring
from amaranth.sim import Simulator

from derotate.golden import InputError, changed, load_design
from derotate.link.grid import Role
from derotate.rtl import Driver
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.lite import Lite, lite_pins
from derotate.rtl.core.radio.maps import Maps

KEYS = {"nr.grid_blocks": 40, "nr.first_block": 5, "nr.reference_block": 5, "link.window_advance": 8}


@pytest.mark.parametrize("samples_per_clock", [1, 4, 8])
def test_the_maps_make_the_dmrs_of_any_reference_block(samples_per_clock, rng):
    design = load_design("nr-fr2", KEYS | {"hardware.clock_hz": 122.88e6 / samples_per_clock})
    build, driver, m = Build.of(design), Driver(design), Module()
    pins = wiring.Signature(lite_pins(driver.registers)).create()
    beat = {"index": build.beats.bit_length() - 1, "symbol": data.StructLayout({"map": 3, "known": 31})}
    windows = SimpleNamespace(valid=Signal(), payload=Signal(data.StructLayout(beat)))
    maps = Maps(build, driver.registers)
    maps.add_to(m, Lite(m, pins, driver.registers), windows)
    fields = {field.name: field for field in driver.ports.descriptors.tdata}
    roles = driver.registers["map_roles"].address

    async def write(ctx, address, word):
        values = {"awaddr": address, "wdata": word, "wstrb": 15, "awvalid": 1, "wvalid": 1, "bready": 1}
        for name, value in values.items():
            ctx.set(getattr(pins, f"s_axi_{name}"), value)
        await ctx.tick().until(pins.s_axi_bvalid)
        ctx.set(pins.s_axi_awvalid, 0)
        await ctx.tick().repeat(2)

    async def signs(ctx, symbol):
        found, offered, index = [], [False] * Maps.LATENCY, 0
        while len(found) < build.size:
            offered.append(index < build.beats and rng.random() < 0.8)
            ctx.set(windows.valid, offered[-1])
            ctx.set(windows.payload, {"index": index % build.beats, "symbol": symbol})
            if offered[-1 - Maps.LATENCY]:
                found += [(ctx.get(known.re), ctx.get(known.im)) for known in maps.known]
            index += offered[-1]
            await ctx.tick()
        return np.fft.ifftshift(1 - 2 * np.array(found) @ [1, 1j] + 1j)

    async def bench(ctx):
        for block in (5, 2, 0):
            grid = changed(design, {"nr.reference_block": block}).link.grid
            program = driver.program(grid)
            for each in program.writes:
                if each.address < roles:
                    await write(ctx, each.address, each.word)
            word = program.descriptors[2]
            symbol = {x: word >> fields[x].offset & fields[x].format.highest for x in ("map", "known")}
            assert symbol["known"] == (3 * 3 << 17) + 2  # The standard's c_init.
            dmrs = grid.roles[2] == Role.TRAINING
            np.testing.assert_allclose((await signs(ctx, symbol))[dmrs], grid.values[2, dmrs] * 2**0.5)

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


def test_a_core_of_version_1_has_no_reference_block():
    driver = Driver(load_design("nr-fr2", {"version": 1}))
    assert "reference_block" not in driver.registers.table
    with pytest.raises(InputError, match="counts DM-RS from block 0 alone"):
        driver.program(load_design("nr-fr2", KEYS | {"nr.grid_blocks": 66}).link.grid)

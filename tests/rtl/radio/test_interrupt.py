"""The interrupt, served as the data sheet says."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.sim import Simulator

from derotate.golden import load_design
from derotate.rtl import Driver
from derotate.rtl.core.radio.lite import Lite, lite_pins
from derotate.rtl.core.radio.registers import COUNTERS


def test_each_counter_raises_the_interrupt_only_while_it_is_enabled_and_not_cleared():
    registers, m = Driver(load_design("wifi-radio")).registers, Module()
    pins = wiring.Signature(lite_pins(registers)).create()
    lite = Lite(m, pins, registers)

    async def write(ctx, name, word):
        offer = {"awaddr": registers[name].address, "wdata": word, "wstrb": 15, "awvalid": 1, "wvalid": 1}
        for pin, value in (offer | {"bready": 1}).items():
            ctx.set(getattr(pins, f"s_axi_{pin}"), value)
        levels, answered = [], False
        while not answered:
            *_, level, answered = await ctx.tick().sample(pins.irq, pins.s_axi_bvalid)
            levels.append(level)
        ctx.set(pins.s_axi_awvalid, 0)
        return levels

    async def read(ctx, name):
        for pin, value in {"araddr": registers[name].address, "arvalid": 1, "rready": 1}.items():
            ctx.set(getattr(pins, f"s_axi_{pin}"), value)
        (word,) = await ctx.tick().sample(pins.s_axi_rdata).until(pins.s_axi_rvalid)
        ctx.set(pins.s_axi_arvalid, 0)
        return word

    async def bench(ctx):
        for name in COUNTERS:
            bit = 1 << (registers[name].address - 0x40) // 4
            await write(ctx, "interrupt_enable", ~bit)
            if name == "bad_accesses":
                await write(ctx, "hash", 0)
            else:
                ctx.set(lite.events[name], 1)
                await ctx.tick()
                ctx.set(lite.events[name], 0)
            await write(ctx, "interrupt_clear", ~bit)
            assert await read(ctx, "interrupt_status") == bit and not ctx.get(pins.irq)
            await write(ctx, "interrupt_enable", bit)
            assert ctx.get(pins.irq)
            await write(ctx, "interrupt_clear", bit)
            assert not ctx.get(pins.irq)
            assert [await read(ctx, "interrupt_status"), await read(ctx, name)] == [0, 1]

        # An event on the clock of the clearing write is not lost.
        await write(ctx, "interrupt_enable", 1)
        ctx.set(lite.events["symbols"], 1)
        await ctx.tick().repeat(3)
        assert all(await write(ctx, "interrupt_clear", 1))

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


def test_version_1_has_no_interrupt():
    registers = Driver(load_design("wifi-radio", {"version": 1})).registers
    assert "irq" not in lite_pins(registers) and not any("interrupt" in name for name in registers.table)

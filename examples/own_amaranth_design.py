"""A frequency shifter of your own, built on derotate's CORDIC: simulate it, and write its Verilog.

Usage: python own_amaranth_design.py [OUT.v]
"""

import sys
from pathlib import Path

import numpy as np
from amaranth import Module, Signal, signed
from amaranth.back import verilog
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

from derotate.fixedpoint import Format
from derotate.rtl import Rotate

SAMPLE, ANGLE, SHIFTED = Format.parse("fxp-s12/11"), Format.parse("fxp-s16/16"), Format.parse("fxp-s13/11")
ITERATIONS = 12


class FrequencyShifter(wiring.Component):
    """Turns each sample `step` further than the one before, in units of 2^-16 turns."""

    def __init__(self):
        self.rotate = Rotate(SAMPLE, ANGLE, SHIFTED, iterations=ITERATIONS, guard_bits=3)
        inputs = {"step": In(signed(ANGLE.width)), "i_valid": In(1)}
        inputs |= {name: In(signed(SAMPLE.width)) for name in ("i_re", "i_im")}
        outputs = {name: Out(signed(SHIFTED.width)) for name in ("o_re", "o_im")}
        super().__init__(inputs | outputs | {"o_valid": Out(1)})

    def elaborate(self, platform):
        m = Module()
        m.submodules.rotate = rotate = self.rotate
        phase = Signal(signed(ANGLE.width))
        with m.If(self.i_valid):
            m.d.sync += phase.eq(phase + self.step)
        m.d.comb += [
            rotate.i.valid.eq(self.i_valid),
            rotate.i.payload.value.re.eq(self.i_re),
            rotate.i.payload.value.im.eq(self.i_im),
            rotate.i.payload.angle.eq(phase),
            self.o_valid.eq(rotate.o.valid),
            self.o_re.eq(rotate.o.payload.value.re),
            self.o_im.eq(rotate.o.payload.value.im),
        ]
        return m


def simulate(shifter, samples, step):
    shifted = []

    async def bench(ctx):
        ctx.set(shifter.step, step)
        for clock in range(len(samples) + shifter.rotate.latency):
            ctx.set(shifter.i_valid, clock < len(samples))
            ctx.set(shifter.i_re, int(samples[clock % len(samples)].real))
            ctx.set(shifter.i_im, int(samples[clock % len(samples)].imag))
            if ctx.get(shifter.o_valid):
                shifted.append(complex(ctx.get(shifter.o_re), ctx.get(shifter.o_im)))
            await ctx.tick()

    simulator = Simulator(shifter)
    simulator.add_clock(10e-9)
    simulator.add_testbench(bench)
    simulator.run()
    return np.array(shifted)


def main():
    shifter, step = FrequencyShifter(), 1234
    samples = np.random.default_rng(0).integers(SAMPLE.lowest, SAMPLE.highest + 1, (200, 2)) @ [1, 1j]
    ideal = shifter.rotate.gain * samples * np.exp(2j * np.pi * step * ANGLE.step * np.arange(len(samples)))
    error = np.abs(simulate(shifter, samples, step) - ideal).max()
    print(f"Latency {shifter.rotate.latency} clocks, largest error {error:.2f} LSB")
    if len(sys.argv) > 1:
        Path(sys.argv[1]).write_text(verilog.convert(FrequencyShifter(), name="frequency_shifter"))


if __name__ == "__main__":
    main()

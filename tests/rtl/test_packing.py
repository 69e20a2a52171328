"""Products that share a multiplier, against Python's integers."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from amaranth.back import rtlil
from amaranth.sim import Simulator

from derotate.fixedpoint import Format
from derotate.fixedpoint.numbers.packing import packing
from derotate.rtl.core.standalone import Standalone
from derotate.rtl.pipeline.arithmetic import complex_product
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.packing import inner_product
from derotate.rtl.pipeline.schedule import Pipeline


def products(a_format, b_format, b_largest):
    p = Pipeline()
    a = p.input("a", a_format, is_complex=True)
    b = replace(p.input("b", b_format, is_complex=True), largest=b_largest)
    outputs = {"plain": complex_product(p, a, b), "conjugate": complex_product(p, a, b, conjugate=True)}
    if (plan := packing(a.magnitude, b.magnitude)) and plan.multipliers == 1:
        outputs["inner"] = inner_product(p, a, b, plan.spacing)
    return Block(p, outputs)


@pytest.mark.parametrize(
    ("a_format", "b_format", "b_largest", "multipliers"),
    [
        (Format(2, 0), Format(3, 0), None, 1),
        (Format(5, 0), Format(5, 0), None, 1),
        (Format(4, 0), Format(6, 0), None, 1),
        (Format(6, 0), Format(5, 0), 15, 1),
        (Format(4, 0, signed=False), Format(4, 0, signed=False), None, 1),
        (Format(6, 0), Format(5, 0), None, 2),
        (Format(5, 0), Format(7, 0), None, 2),
        (Format(11, 0), Format(3, 0), None, 2),
        (Format(9, 0), Format(5, 0), 8, 2),
        (Format(7, 0), Format(6, 0), 31, 2),
        (Format(6, 0), Format(6, 0), None, 3),
        (Format(8, 0), Format(5, 0), None, 3),
    ],
    ids=lambda value: getattr(value, "dtype", None),
)
def test_the_widest_factors_that_pack_are_exact(a_format, b_format, b_largest, multipliers, rng):
    ranges = [(a_format.lowest, a_format.highest)] * 2
    ranges += [(-b_largest, b_largest) if b_largest else (b_format.lowest, b_format.highest)] * 2
    corners = itertools.product(*({low, max(low, -1), 0, high} for low, high in ranges))
    cases = [*corners, *rng.integers(*np.transpose(ranges), (200, 4), endpoint=True).tolist()]
    block, observed = products(a_format, b_format, b_largest), []

    async def bench(context):
        given, taken = block.i.payload, block.o.payload
        for a, b, c, d in [*cases, *cases[: block.latency]]:
            context.set(given, {"a": {"re": a, "im": b}, "b": {"re": c, "im": d}})
            observed.append(context.get(taken))
            await context.tick()

    simulator = Simulator(block)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    for (a, b, c, d), result in zip(cases, observed[block.latency :], strict=True):
        assert (result.plain.re, result.plain.im) == (a * c - b * d, a * d + b * c)
        assert (result.conjugate.re, result.conjugate.im) == (a * c + b * d, b * c - a * d)
        assert multipliers > 1 or result.inner == a * c + b * d
    netlist = rtlil.convert(Standalone(products(a_format, b_format, b_largest)))
    assert netlist.count("cell $mul") == 2 * multipliers + (multipliers == 1)

import operator
from dataclasses import astuple
from itertools import product

import amaranth
import pytest
from amaranth import Shape

from derotate.design.devices import FAMILIES
from derotate.fixedpoint import Format
from derotate.rtl.pipeline.arithmetic import add, masked
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.circuit import Translation, ram
from derotate.rtl.pipeline.logic import Constant, Net, concat, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.tools.area import block_area


def multiplied(p, a, b):
    return p.multiplier(p.later(a), p.later(b))


def add_inverted(p, a, b, invert):
    return p.step("sum", lambda x, y, s: x + mux(s, ~y, y), a, b, invert, shape=Shape(12))


def twice(p, a, b):
    return Wire.complex(multiplied(p, a, b), multiplied(p, a, b))


def unread(p, a, b):
    multiplied(p, a, b)
    return p.later(a)


def table(p, address):
    return p.look_up([pow(3, n, 65537) % 256 for n in range(256)], address)


def stored(p, data, write_address, read_address):
    memory = ram(p.m, "ram", data.width, 1 << write_address.width)
    writer, reader = memory.write_port(), memory.read_port()
    p.m.d.comb += [writer.addr.eq(write_address.value), writer.data.eq(data.value), writer.en.eq(1)]
    p.m.d.comb += reader.addr.eq(read_address.value)
    return Wire((reader.data,), 0, 1)


# The target, the circuit, its inputs' widths (negative if signed), and LUTs, flip-flops, DSPs and block RAMs.
MECHANISMS = {
    "logic in the wider addend is free": ("xilinx7", add_inverted, (8, 12, 1), (8, 12, 0, 0)),
    "logic in the narrower addend is not": ("xilinx7", add_inverted, (12, 8, 1), (16, 12, 0, 0)),
    "an ECP5 adder takes in no logic": ("ecp5", add_inverted, (8, 12, 1), (24, 12, 0, 0)),
    "zeros are not added or stored": (
        "ecp5",
        lambda p, a, b: add(p, a.aligned(5), b.aligned(5)),
        (8, 8),
        (9, 9, 0, 0),
    ),
    "a mask is a reset": ("ecp5", masked, (8, 1), (0, 8, 0, 0)),
    "three registers shift in a LUT": ("xilinx7", lambda p, x: p.at(x, 3), (8,), (8, 0, 0, 0)),
    "a DSP48 holds its registers": ("xilinx7", multiplied, (-25, -18), (0, 0, 1, 0)),
    "two cascades need an adder": ("xilinx7", multiplied, (-30, -30), (43, 120, 4, 0)),
    "a tiny product takes no DSP48": ("xilinx7", multiplied, (-4, -4), (24, 32, 0, 0)),
    "an ECP5 multiplies unsigned": ("ecp5", multiplied, (18, 18), (0, 144, 1, 0)),
    "equal products merge": ("ecp5", twice, (18, 18), (0, 144, 1, 0)),
    "what nothing reads is free": ("ecp5", unread, (8, 8), (0, 8, 0, 0)),
    "a slice joins four LUTs of a table": ("xilinx7", table, (8,), (32, 16, 0, 0)),
    "choosing a bank counts against LUT RAM": ("ecp5", stored, (22, 6, 6), (0, 0, 0, 1)),
    "which still wins on Xilinx 7": ("xilinx7", stored, (22, 6, 6), (32, 22, 0, 0)),
}


@pytest.mark.parametrize(("target", "build", "widths", "expected"), MECHANISMS.values(), ids=MECHANISMS)
def test_whatever_a_pipeline_builds_is_counted(target, build, widths, expected):
    p = Pipeline()
    inputs = [p.input(f"x{n}", Format(abs(width), 0, width < 0)) for n, width in enumerate(widths)]
    block = Block(p, {"result": build(p, *inputs)})
    luts, ffs, *others = astuple(block_area(block, FAMILIES[target]))
    assert (luts, ffs - block.latency, *others) == expected  # `valid` takes a flip-flop for each clock.


def test_every_operator_has_amaranth_s_shape():
    words = [Net(Shape(width, signed), name="x") for width in (1, 2, 5) for signed in (False, True)]
    binary = [getattr(operator, name) for name in ("add", "sub", "mul", "and_", "or_", "xor", "lt", "eq")]
    results = [f(a, b) for f in binary for a, b in product(words, [*words, 0, -1, 4, -4, -5])]
    for a, n in product(words, range(7)):
        results += [a.shift_left(n), a.shift_right(n), a >> n, a.replicate(n), a[n:], a[:-n], n - a]
        results += [mux(a[0], a, -n), concat(a, Constant(0, n)), -a, ~a, a.as_signed(), a.any()]
    values = Translation()
    assert [values[logic].shape() for logic in results] == [logic.shape() for logic in results]


def test_amaranth_s_own_operators_are_refused_so_that_nothing_goes_uncounted():
    word = Net(4, name="x")
    with pytest.raises(TypeError, match=r"mux and concat of derotate\.rtl\.pipeline\.logic"):
        amaranth.Mux(word[0], word, 0)
    with pytest.raises(TypeError):
        word.eq(amaranth.Signal(4))

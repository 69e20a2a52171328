import sys
from dataclasses import astuple, replace

import pytest
from amaranth import Cat, Const, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory

from derotate.fixedpoint import node_table
from derotate.golden import changed, load_design
from derotate.rtl.pipeline.delays import ram
from derotate.rtl.tools.synthesis import synthesise
from derotate.studies.wordlength import estimate_cost
from derotate.studies.wordlength.cost.circuit import Circuit, elaborate
from derotate.studies.wordlength.cost.mapping import count_resources
from derotate.studies.wordlength.cost.operations import operations_cost

SMALL = {"link.fft_size": 16, "link.pilots": [0, 4, 8, 12]}


class Sketch(wiring.Component):
    """A circuit whose output is `build(self, *inputs)`."""

    def __init__(self, build, shapes):
        self.m = Module()
        inputs = {f"i{n}": Signal(shape) for n, shape in enumerate(shapes)}
        result = build(self, *inputs.values())
        ports = {name: wiring.In(signal.shape()) for name, signal in inputs.items()}
        super().__init__({"o": wiring.Out(len(result)), **ports})
        self.m.d.comb += [self.o.eq(result), *(x.eq(getattr(self, name)) for name, x in inputs.items())]

    def elaborate(self, platform):
        return self.m

    def delay(self, value, clocks=1, enable=1):
        for _ in range(clocks):
            register = Signal(value.shape(), reset_less=True)
            with self.m.If(enable):
                self.m.d.sync += register.eq(value)
            value = register
        return value

    def product(self, a, b):
        return self.delay(self.delay(a, 2) * self.delay(b, 2), 2)

    def _read(self, memory, address):
        reader = memory.read_port()
        self.m.d.comb += reader.addr.eq(address)
        return reader.data

    def stored(self, data, write_address, read_address):
        memory = ram(self.m, "ram", len(data), 1 << len(write_address))
        writer = memory.write_port()
        self.m.d.comb += [writer.addr.eq(write_address), writer.data.eq(data), writer.en.eq(1)]
        return self._read(memory, read_address)

    def table(self, address):
        words = [pow(3, n, 65537) % 256 for n in range(1 << len(address))]
        self.m.submodules.rom = memory = Memory(shape=8, depth=len(words), init=words)
        return self._read(memory, address)


def add_inverted(_, a, b, invert):
    return (a + Mux(invert, ~b, b))[: max(len(a), len(b))]


def two_enables(sketch, x, first, second):
    return sketch.delay(sketch.delay(x, 2, first), 1, second)


def twice_held(sketch, x, enable):
    return Cat(sketch.delay(Cat(x, Const(0, 4)), 1, enable) for _ in range(2))


def gapped(sketch, low, high, factor):
    return sketch.product(Cat(low, Const(0, 6), high).as_signed(), factor)


# The target, the circuit, its inputs, and Yosys's LUTs, flip-flops, DSP blocks and block RAMs.
MECHANISMS = {
    "logic in the wider addend is free": ("xilinx7", add_inverted, (8, 12, 1), (12, 0, 0, 0)),
    "logic in the narrower addend is not": ("xilinx7", add_inverted, (12, 8, 1), (16, 0, 0, 0)),
    "an ECP5 adder takes in no logic": ("ecp5", add_inverted, (8, 12, 1), (24, 0, 0, 0)),
    "a shared gate is copied": (
        "xilinx7",
        lambda _, x, a, b: x ^ (a & b).replicate(4),
        (4, 1, 1),
        (4, 0, 0, 0),
    ),
    "a choice by the sign clears the sign": (
        "ecp5",
        lambda s, x: s.delay(Mux(x[-1], ~x, x)),
        (8,),
        (7, 7, 0, 0),
    ),
    "a shift register has one enable": ("xilinx7", lambda s, x, e: s.delay(x, 3, e), (8, 1), (8, 0, 0, 0)),
    "two enables make no shift register": ("xilinx7", two_enables, (8, 1, 1), (0, 24, 0, 0)),
    "enabled registers merge and fold": ("ecp5", twice_held, (8, 1), (0, 8, 0, 0)),
    "a DSP48 holds its registers": ("xilinx7", Sketch.product, (signed(25), signed(18)), (0, 0, 1, 0)),
    "but not one with a gap": ("xilinx7", gapped, (5, 5, signed(5)), (0, 20, 1, 0)),
    "a cascade holds few of its results": (
        "xilinx7",
        Sketch.product,
        (signed(30), signed(12)),
        (0, 59, 2, 0),
    ),
    "two cascades need an adder": ("xilinx7", Sketch.product, (signed(30), signed(30)), (43, 120, 4, 0)),
    "a tiny product takes no DSP48": ("xilinx7", Sketch.product, (signed(4), signed(4)), (26, 32, 0, 0)),
    "an ECP5 multiplies unsigned": ("ecp5", Sketch.product, (18, 18), (0, 144, 1, 0)),
    "a slice joins four LUTs of a table": ("xilinx7", Sketch.table, (8,), (32, 8, 0, 0)),
    "choosing a bank counts against LUT RAM": ("ecp5", Sketch.stored, (22, 6, 6), (0, 0, 0, 1)),
    "which still wins on Xilinx 7": ("xilinx7", Sketch.stored, (22, 6, 6), (32, 22, 0, 0)),
}


@pytest.mark.parametrize(("target", "build", "shapes", "expected"), MECHANISMS.values(), ids=MECHANISMS)
def test_each_mechanism_of_synthesis_is_modelled(target, build, shapes, expected):
    """The LUTs may be two out: ends of chains and small multipliers are only estimated."""
    luts, *others = astuple(count_resources(Circuit(elaborate(Sketch(build, shapes))), target))
    assert (luts, *others) == (pytest.approx(expected[0], abs=2), *expected[1:])


@pytest.mark.parametrize("target", ["ecp5", "xilinx7"])
def test_the_cost_model_is_within_15_percent_of_yosys(target):
    """A 22-bit operand takes two multipliers of an ECP5, and one of a Xilinx 7."""
    design = load_design(overrides=SMALL | {"formats.rotated": "fxp-s19/15"})
    model, actual = estimate_cost(design, target, "fft"), synthesise(design, target, "fft", route=False)
    assert (model.luts, model.ffs) == pytest.approx((actual.luts, actual.ffs), rel=0.15)
    assert model.dsps == actual.dsps == {"ecp5": 6, "xilinx7": 3}[target]


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("best-match", SMALL),
        ("best-match", SMALL | {"receiver": "joint", "link.code": "conv"}),
        ("best-match", {"receiver": "li-te", "ici.estimator": "least-squares"}),
        ("blind-cpe", {"link.fft_size": 16}),
        ("cpec", {"link.frame_symbols": 4}),
    ],
)
def test_every_node_s_bits_cost_something_in_every_stage(preset, overrides):
    design = load_design(preset, overrides)
    before, hook = operations_cost(design, "ecp5").cost, sys.getprofile()
    for name, node in node_table(design).items():
        fmt = node.format
        # Not every step saves: one may add a rounding, or move a table from a block RAM into logic.
        narrower = (
            replace(fmt, width=n, fraction=n - fmt.integer_bits) for n in range(node.min_width, fmt.width)
        )
        variants = (changed(design, {f"formats.{name}": other.dtype}) for other in narrower)
        assert any(operations_cost(variant, "ecp5").cost < before for variant in variants), name
    assert sys.getprofile() is hook


def test_a_receiver_with_no_rtl_says_where_its_cost_comes_from():
    cost = estimate_cost(load_design(overrides={"receiver": "li-te", "ici.estimator": "least-squares"}))
    assert cost.basis == "operations" and cost.dsps > 0

"""What other people's tools need of the Verilog. The data sheet's tests run it with no start values."""

import re

import pytest
from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.memory import Memory

from derotate.design.devices import ECP5
from derotate.fixedpoint import Format
from derotate.golden import load_design
from derotate.rtl import Block, synthesise
from derotate.rtl.core.standalone import Standalone
from derotate.rtl.pipeline import delays
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.tools import synthesis
from derotate.rtl.tools.area import block_area
from derotate.rtl.tools.export import export_core
from derotate.rtl.tools.verilog import to_verilog


def test_a_long_memory_is_cleared_in_loops_that_quartus_takes_and_has_every_vendor_s_hints(monkeypatch):
    monkeypatch.setattr(delays, "_pieces", lambda clocks, _: [clocks])  # One memory, as long as a buffer's.
    p = Pipeline()
    verilog = to_verilog(Standalone(Block(p, {"x": p.at(p.input("x", Format(8, 0)), 9001)})), "long")
    loops = [(int(a), int(b)) for a, b in re.findall(r"for \(\w+ = (\d+); \w+ < (\d+);", verilog)]
    assert len(loops) == verilog.count("for (") and max(b - a for a, b in loops) <= 5000
    assert [word for a, b in loops[:3] for word in range(a, b)] == list(range(9000))
    for hint in (
        "no_rw_check = 1",
        'ram_style = "block"',
        'rw_addr_collision = "no"',
        'ramstyle = "no_rw_check"',
        'syn_ramstyle = "block_ram,no_rw_check"',
    ):
        assert f"(* {hint} *)" in verilog


def test_a_table_is_still_a_block_ram_with_no_initial_block(rng, without_start_values, monkeypatch):
    p = Pipeline()
    table = Block(p, {"word": p.look_up(rng.integers(0, 1 << 18, 512), p.input("at", Format(9, 0, False)))})
    monkeypatch.setattr(synthesis, "design_block", lambda *_: table)
    monkeypatch.setattr(synthesis, "to_verilog", lambda *given: without_start_values(to_verilog(*given)))
    result = synthesise(load_design(), block="table", route=False)
    assert result.brams == 1 and result.luts < 18


def test_vivado_is_told_of_every_port():
    design = load_design(overrides={"link.fft_size": 16, "link.pilots": [1, 6], "receiver": "none"})
    top, _, rest = export_core(design).verilog.partition("endmodule")
    ports = re.findall(r"((?:  \(\* X_.*\n)*)  (?:input|output) (?:\[.*\] )?(\w+);", top)
    notes = {name: attributes for attributes, name in ports}
    assert "POLARITY ACTIVE_HIGH" in notes.pop("rst") and "X_INTERFACE" not in rest
    assert "ASSOCIATED_BUSIF s_axis:s_axis_channel:m_axis, ASSOCIATED_RESET rst" in notes.pop("clk")
    assert len(notes) == 14
    for name, attributes in notes.items():
        bus, _, signal = name.rpartition("_")
        assert f'"xilinx.com:interface:axis:1.0 {bus} {signal.upper()}"' in attributes


def test_a_reviewer_can_find_every_stage_and_register():
    verilog = export_core(load_design("wifi-radio"), "rx").verilog
    modules = {
        found[2]: found
        for found in re.finditer(r"(?ms)((?:^//[^\n]*\n)*)^module (\S+)\(.*?^endmodule", verilog)
    }
    assert len(modules) == verilog.count("endmodule") and not re.search(r"\\\S*\$", verilog)
    assert all(found[0].count("\n") < 4000 and (found[1] or name == "rx") for name, found in modules.items())
    for stage in (
        "front_end",
        "front_end_estimator",
        "start",
        "pass_1",
        "pass_1_tracker",
        "pass_2",
        "demapper",
    ):
        assert re.search(r"(?s)//   in .* fxp-.*//   out .*// Latency: ", modules[f"rx__datapath_{stage}"][1])
    registers = re.findall(r"(?m)^  reg (?:\[\d+:0\] )?([^\s;]+)", verilog)
    assert len(registers) > 1000
    assert not [
        name for name in registers if re.match(r"[_\\]|(signal|signature|like|own|pin|port)(_|$)", name)
    ]


@pytest.mark.parametrize(("bits", "forced"), [(1, False), (16, True)])
def test_only_a_memory_that_is_worth_one_is_forced_into_block_ram(bits, forced):
    p = Pipeline()
    block = Block(p, {"x": p.at(p.input("x", Format(bits, 0, False)), 129)})
    assert ("ram_style" in to_verilog(Standalone(block), "line")) == forced
    assert block_area(block, ECP5).brams == forced


@pytest.mark.parametrize(("limit", "result"), [(0, "1'h0"), (1, "<"), (7, "<"), (8, "1'h1")])
def test_a_comparison_with_one_outcome_is_written_as_that_outcome(limit, result):
    p = Pipeline()
    below = p.step("below", lambda x: x < limit, p.input("x", Format(3, 0, False)))
    verilog = to_verilog(Standalone(Block(p, {"below": below})), "comparison")
    assert (" < " in verilog) == (result == "<")
    assert result == "<" or re.search(rf"\? {result} : below_0;", verilog)


def test_a_table_that_cannot_be_rewritten_is_refused():
    class Unclocked(wiring.Component):
        at: wiring.In(2)
        word: wiring.Out(4)

        def elaborate(self, platform):
            m = Module()
            m.submodules.table = table = Memory(shape=4, depth=4, init=[3, 1, 4, 1])
            port = table.read_port(domain="comb")
            m.d.comb += [port.addr.eq(self.at), self.word.eq(port.data)]
            return m

    with pytest.raises(RuntimeError, match="found 0 of 1"):
        to_verilog(Unclocked(), "unclocked")

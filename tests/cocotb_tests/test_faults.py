"""The aimed trials find rare faults, the prover accepts only harmless ones, and the soak can fail."""

from dataclasses import replace

import numpy as np
import pytest

from derotate.cocotb_tests.cores import core_under_test
from derotate.cocotb_tests.signoff.equivalence import proved_equivalent
from derotate.cocotb_tests.signoff.faults import KINDS, draw_faults, fault_sites, with_selector
from derotate.cocotb_tests.signoff.netlist import Netlist
from derotate.cocotb_tests.simulators.builds import Sources
from derotate.cocotb_tests.stimulus.aimed import either_side
from derotate.common.errors import InputError
from derotate.common.jobs.runner import Runner
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden import load_design
from derotate.rtl.tools.export import silent
from derotate.rtl.tools.programs import find_tool
from derotate.studies.verify.faults import plant_faults
from derotate.studies.verify.soak import run_soak
from derotate.studies.verify.trials import Rig

SMALL = ["link.fft_size=16", "link.pilots=[1,6,-3]"]
PLAIN = load_design(overrides=[*SMALL, "refine.passes=0", "receiver=none"])
REFINED = load_design(overrides=[*SMALL, "refine.passes=1", "refine.start=cpe"])


def sites_of(design):
    netlist = Netlist(core_under_test(design).core.verilog)
    return netlist, list(fault_sites(netlist))


def those(sites, block, kind, signal=""):
    return [site for site in sites if (site.block, site.kind) == (block, kind) and signal in site.signal]


def test_every_kind_is_found_and_no_line_is_drawn_twice(rng):
    netlist, sites = sites_of(REFINED)
    assert {site.kind for site in sites} == set(KINDS)
    assert len({fault.line for fault in draw_faults(netlist, 300, rng)}) == 300


def test_plain_verify_catches_the_rare_faults():
    _, sites = sites_of(REFINED)
    resets = those(sites, "channel", "dropped reset", "write_at_end")
    thresholds = those(sites, "datapath", "moved threshold", "above")
    harmless = those(sites, "symbols queue", "dropped stall", "w_port__en")
    planted = [*resets, *thresholds, *harmless]
    faults = plant_faults(core_under_test(REFINED), planted, 4, 0, 0, Runner(), silent)
    assert [fault.verdict for fault in faults.each] == ["reset_phases", *["aimed"] * 3, "equivalent"]
    assert (faults.planted, faults.caught, faults.equivalent, faults.survived) == (5, 4, 1, 0)


@pytest.mark.parametrize(
    "place",
    [
        ("channel", "dropped reset", "write_at_end"),
        ("datapath fft", "changed table entry"),
        ("samples", "dropped reset", "write_slot"),
    ],
)
def test_the_prover_does_not_accept_a_real_fault(place):
    netlist, sites = sites_of(PLAIN)
    assert not proved_equivalent(netlist, those(sites, *place)[0], find_tool("yosys", silent))


LOW_BIT = """module core(clk, a
, y);
  input clk;
  input [1:0] a;
  output y;
  wire [1:0] sum;
  reg y; initial y = 1'h0;
  assign sum = a[1] + a[0];
  always @(posedge clk)
    y <= sum[0];
endmodule
"""


def test_a_fault_in_a_bit_that_nothing_reads_is_proved_equivalent():
    (fault,) = fault_sites(netlist := Netlist(LOW_BIT))
    assert fault.faulty == "assign sum = a[1] - a[0];"
    assert proved_equivalent(netlist, fault, find_tool("yosys", silent))


def test_the_selector_goes_behind_a_list_of_ports_that_takes_two_lines():
    faults = list(fault_sites(netlist := Netlist(LOW_BIT)))
    assert with_selector(netlist, faults).startswith("module core(clk, a\n, y); reg planted_8;")


def test_pairs_lie_on_either_side_of_an_overflow(rng):
    model = FixedReceiver(REFINED)
    inputs = either_side(model, 50, lambda result: result.overflow, rng)
    below, above = np.split(model.run(inputs).overflow, 2)
    assert len(below) == 50 and np.mean(below != above) > 0.9
    assert abs(np.subtract(*np.split(inputs.samples.raw, 2, axis=-1))).max() <= 1


def test_a_failed_soak_leaves_a_short_case_that_replays(tmp_path):
    netlist, sites = sites_of(PLAIN)
    fault, lines = those(sites, "datapath inverse", "changed table entry")[300], list(netlist.lines)
    lines[fault.line - 1] = fault.faulty
    sound = Rig(PLAIN)
    faulty = replace(sound, own_sources=Sources.of_text(sound.sources.top, "\n".join(lines)))
    soak = run_soak(faulty, 20_000, 0, Runner(), tmp_path)
    assert soak.mismatches and "--replay" in soak.failure and b"m_axis_tdata" in soak.waveform.read_bytes()
    case = faulty.load_case(soak.case)
    assert (
        len(case.scenarios[0].expected["symbols"]) == 16
        and faulty.run(case).failure
        and not sound.run(case).failure
    )

    with np.load(soak.case) as now:  # Version 1 of a stream core's case had other names.
        old = {"samples": now["samples_rows"], "channel": now["channel_rows"], "expected": now["symbols"]}
        np.savez(tmp_path / "old.npz", **old, **{name: now[name] for name in ("design", "willing", "resets")})
    case = faulty.load_case(tmp_path / "old.npz")
    assert faulty.run(case).failure and not sound.run(case).failure

    with pytest.raises(InputError, match="another design"):
        Rig(REFINED).load_case(soak.case)
    soak.case.write_bytes(soak.case.read_bytes()[:200])
    with pytest.raises(InputError, match="damaged"):
        sound.load_case(soak.case)


def test_a_longer_soak_resumes(tmp_path):
    rig, runner = Rig(PLAIN), Runner(resume=tmp_path / "done")
    first, longer = (run_soak(rig, symbols, 0, runner, tmp_path) for symbols in (1 << 15, 34_000))
    assert runner.reused == 1 and not longer.failure
    assert 1 << 15 <= first.symbols < longer.symbols and first.bits < longer.bits

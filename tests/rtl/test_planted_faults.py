"""A few of the faults of benchmarks/planted_faults.py, and the soak's own power to fail."""

from dataclasses import replace

import pytest
from fault_sites import FAULT_VARIABLE, KINDS, draw_faults, fault_sites, with_fault, with_selector
from planted_faults import first_failure, verify_scenarios
from soak import soak

from derotate.cocotb_tests.simulators.receiver import SimulatedReceiver
from derotate.golden import load_design
from derotate.rtl.tools.export import export_core

DESIGN = load_design(overrides={"link.fft_size": 16, "link.pilots": [1, 6], "receiver": "none"})


@pytest.fixture(scope="module")
def sites():
    core = export_core(DESIGN)
    return list(fault_sites(DESIGN, core.top, core.verilog))


def first(sites, block, kind, signal=""):
    return next(site for site in sites if (site.block, site.kind) == (block, kind) and signal in site.place)


def test_the_patterns_find_every_kind_of_fault(sites, rng):
    assert {site.kind for site in sites} == set(KINDS)
    drawn = draw_faults(sites, 2, rng)
    assert len({fault.line for fault in drawn}) == 2 * len({site.block for site in sites})


@pytest.mark.parametrize(
    ("block", "kind", "signal", "caught_by"),
    [
        ("FFT", "flipped operator", "butterfly", "streaming"),
        ("launch control", "dropped stall", "", "stalls"),
        ("input buffers", "dropped reset", "write_index", "reset"),
    ],
)
def test_the_scenarios_catch_a_planted_fault(block, kind, signal, caught_by, sites):
    core = export_core(DESIGN)
    faulty = replace(core, verilog=with_fault(core.verilog, first(sites, block, kind, signal)))
    assert first_failure(DESIGN, faulty, verify_scenarios(DESIGN, core, 4), "icarus") == caught_by


def test_the_soak_passes_a_sound_core_and_fails_a_selected_fault(sites, rng, monkeypatch):
    receiver = SimulatedReceiver(DESIGN)
    planted = [
        first(sites, "FFT", "changed table entry"),
        first(sites, "FFT", "flipped operator", "butterfly"),
    ]
    receiver.core = replace(receiver.core, verilog=with_selector(receiver.core.verilog, planted))
    for number in (0, 1, 2):
        monkeypatch.setenv(FAULT_VARIABLE, str(number))
        result = soak(receiver, 100, rng)
        assert result.symbols >= 100 and (result.mismatches > 0) == (number > 0)

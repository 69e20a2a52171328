"""A few of the faults of benchmarks/planted_faults.py, and the soak's own power to fail."""

import importlib
from dataclasses import replace
from pathlib import Path

import pytest

from derotate.cocotb_tests.receiver import SimulatedReceiver
from derotate.golden import load_design
from derotate.rtl.export import export_core

DESIGN = load_design(overrides={"link.fft_size": 16, "link.pilots": [1, 6], "receiver": "none"})


@pytest.fixture(scope="module")
def benchmark():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
        yield importlib.import_module("planted_faults"), importlib.import_module("fault_sites")


@pytest.fixture(scope="module")
def sites(benchmark):
    core = export_core(DESIGN)
    return list(benchmark[1].fault_sites(DESIGN, core.top, core.verilog))


def first(sites, block, kind, signal=""):
    return next(site for site in sites if (site.block, site.kind) == (block, kind) and signal in site.place)


def test_the_patterns_find_every_kind_of_fault(benchmark, sites, rng):
    assert {site.kind for site in sites} == set(benchmark[1].KINDS)
    drawn = benchmark[1].draw_faults(sites, 2, rng)
    assert len({fault.line for fault in drawn}) == 2 * len({site.block for site in sites})


@pytest.mark.parametrize(
    ("block", "kind", "signal", "caught_by"),
    [
        ("FFT", "flipped operator", "butterfly", "streaming"),
        ("launch control", "dropped stall", "", "stalls"),
        ("input buffers", "dropped reset", "write_index", "reset"),
    ],
)
def test_the_scenarios_catch_a_planted_fault(block, kind, signal, caught_by, benchmark, sites):
    faults, planting = benchmark
    core = export_core(DESIGN)
    faulty = replace(core, verilog=planting.with_fault(core.verilog, first(sites, block, kind, signal)))
    assert (
        faults.first_failure(DESIGN, faulty, faults.verify_scenarios(DESIGN, core, 4), "icarus") == caught_by
    )


def test_the_soak_passes_a_sound_core_and_fails_a_selected_fault(benchmark, sites, rng, monkeypatch):
    faults, planting = benchmark
    receiver = SimulatedReceiver(DESIGN)
    planted = [
        first(sites, "FFT", "changed table entry"),
        first(sites, "FFT", "flipped operator", "butterfly"),
    ]
    receiver.core = replace(receiver.core, verilog=planting.with_selector(receiver.core.verilog, planted))
    for number in (0, 1, 2):
        monkeypatch.setenv(planting.FAULT_VARIABLE, str(number))
        result = faults.soak(receiver, 100, rng)
        assert result.symbols >= 100 and (result.mismatches > 0) == (number > 0)

from dataclasses import replace

import numpy as np
import pytest

from derotate.cocotb_tests.cores import core_under_test
from derotate.cocotb_tests.cores.stream import stream_timing
from derotate.cocotb_tests.stimulus.scenarios import standard_scenarios
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden import load_design, transmit
from derotate.rtl.stages import make_stage
from derotate.rtl.tools.export import export_core

# Short frames, so that every scenario crosses several of them and ends within one.
SHORT = {"link.fft_size": 16, "link.frame_symbols": 5}
EVERYTHING = {
    "link.fft_size": 32,
    "link.qam": 64,
    "link.qam_per_symbol": True,
    "link.training_symbols": 2,
    "link.pilots": [-3, 3],
    "link.active": [*range(-12, 0), *range(1, 13)],
    "cpec": {"window": 3, "gain": 1.2, "leak": 0.1, "threshold": -0.5},
    "receiver": "refined",
    "refine": {"start": "cpec", "passes": 1},
}
# The slowest loop that there is, with tables that round to one value.
COARSE = {
    "link.qam": 16,
    "link.qam_per_symbol": True,
    "cpec": {"window": 4, "gain": 0.9, "leak": 0.3},
    "formats.cpec_gain": "fxp-s2/-3",
    "formats.cpec_sector": {"rounding": "half-even"},
    "formats.angle": {"dtype": "fxp-s9/9", "rounding": "half-even"},
}


def outcomes_of(settings, simulator, rng, only=None):
    design = load_design("cpec", SHORT | settings)
    model, core = FixedReceiver(design), export_core(design)
    inputs = model.quantise(transmit(design, 13, rng).batch(17)[:13])
    if design.link.qam_per_symbol:
        inputs = replace(inputs, constellation=np.arange(13) % len(design.link.orders))
    assert model.run(inputs).common_phase.raw.any() == design.cpec.tracks
    scenarios = [s for s in standard_scenarios(model, core, inputs, rng) if not only or s.name in only]
    outcomes = core_under_test(design).simulate(scenarios, simulator)
    assert stream_timing(outcomes[0].last) == ([core.latency], make_stage(design).period())
    return [outcome.failure for outcome in outcomes]


def test_every_feature_is_bit_exact_through_stalls_and_resets(rng):
    assert set(outcomes_of(EVERYTHING, "verilator", rng)) == {None}


def test_the_papers_core_is_bit_exact_through_stalls(rng):
    assert outcomes_of({"link.fft_size": 64}, "icarus", rng, only=("streaming", "stalls")) == [None] * 2


@pytest.mark.parametrize(
    "settings",
    [
        {"cpec.cpese": False, "cpec.window": 1, "link.qam": 2},
        {"cpec.fbcf": False, "link.training_symbols": 0, "link.pilots": [2], "link.pilot_shift": 3},
        {"cpec.cpese": False, "cpec.fbcf": False},
        COARSE,
    ],
    ids=["fbcf", "cpese", "uncorrected", "coarse"],
)
def test_each_part_alone_is_bit_exact(settings, rng):
    assert outcomes_of(settings, "icarus", rng, only=("streaming", "full_scale")) == [None] * 2


@pytest.mark.parametrize("size", [32, 64, 128, 256, 1024])
def test_feedback_keeps_up_with_one_sample_for_each_clock(size):
    assert make_stage(load_design("cpec", {"link.fft_size": size})).period() == size

"""Whole cores through every scenario: stalls, reset, full scale and wrong framing."""

import copy
import os
import pickle
from dataclasses import replace

import numpy as np
import pytest
from amaranth.back import rtlil

from derotate.cocotb_tests.cores import core_under_test
from derotate.cocotb_tests.cores.stream import stream_timing
from derotate.cocotb_tests.simulators.builds import Sources
from derotate.cocotb_tests.simulators.receiver import SimulatedReceiver
from derotate.cocotb_tests.simulators.runner import run_bench
from derotate.cocotb_tests.stimulus.scenarios import extreme_inputs, standard_scenarios, streaming
from derotate.fixedpoint import FixedReceiver
from derotate.fixedpoint.stages import possible_nodes
from derotate.golden import InputError, changed, load_design, transmit
from derotate.rtl import Core
from derotate.rtl.tools.export import export_core

SMALL = {"link.fft_size": 16, "link.pilots": [1, 6, -3], "refine.passes": 0}
ADAPTIVE = SMALL | {"refine.adaptive": True, "refine.start": "cpe", "refine.passes": 2}
DESIGNS = {
    "adaptive, any constellation": (
        ADAPTIVE | {"link.qam": 4096, "link.qam_per_symbol": True, "link.active": ["-6..-1", "1..6"]},
        "verilator",
        16,
    ),
    "27 parallel lanes": ({"hardware.lanes": 27, "refine.passes": 0}, "verilator", 64),
    "1024 points": ({"link.fft_size": 1024, "refine.passes": 1, "codebook.levels": 2}, "verilator", 1024),
    "one lane, folded": (SMALL | {"hardware.lanes": 1}, "icarus", 27),
    "uneven segments": (
        {
            "link.fft_size": 32,
            "link.pilots": [3, 9],
            "codebook.segments": 5,
            "codebook.levels": 2,
            "receiver": "codebook",
        },
        "icarus",
        32,
    ),
    "hard refinement": (
        SMALL | {"refine.passes": 1, "refine.start": "cpe", "refine.decisions": "hard", "refine.window": 6},
        "icarus",
        16,
    ),
    "decisions, folded": (
        SMALL | {"codebook.metric": "decisions", "codebook.segments": 2, "hardware.lanes": 2},
        "icarus",
        32,
    ),
    "decisions, parallel": (
        SMALL
        | {
            "codebook.metric": "decisions",
            "codebook.levels": 2,
            "codebook.segments": 3,
            "link.qam_per_symbol": True,
        },
        "verilator",
        16,
    ),
    "any known": (SMALL | {"codebook.known": "any", "codebook.segments": 2}, "icarus", 16),
    "decisions, two for each clock": (
        SMALL
        | {"codebook.metric": "decisions", "codebook.segments": 2, "codebook.levels": 2, "hardware.lanes": 1}
        | {"hardware.clock_hz": 12.5e6},
        "icarus",
        16,
    ),
    "no correction": (SMALL | {"receiver": "none"}, "icarus", 16),
}


def prepared(design, rng):
    model = FixedReceiver(design)
    return model, export_core(design), model.quantise(transmit(design, 5, rng).batch(14))


@pytest.mark.parametrize("name", DESIGNS)
def test_core_equals_the_bit_true_model(name, rng):
    keys, simulator, period = DESIGNS[name]
    design = load_design(overrides=keys)
    model, core, inputs = prepared(design, rng)
    outcomes = core_under_test(design).simulate(standard_scenarios(model, core, inputs, rng), simulator)
    assert {outcome.name: outcome.failure for outcome in outcomes if outcome.failure} == {}
    assert stream_timing(outcomes[0].last) == ([core.latency], period)


def test_the_default_core_on_icarus(rng):
    design = load_design()
    model, _, inputs = prepared(design, rng)
    (outcome,) = core_under_test(design).simulate([streaming(model, inputs)], "icarus")
    assert (outcome.failure, stream_timing(outcome.last).period) == (None, 64)


def test_an_adaptive_core_forgets_at_a_reset_with_no_start_values(rng, without_start_values):
    design = load_design(overrides=ADAPTIVE)
    model, core, _ = prepared(design, rng)
    # The oscillator is quiet and then loud, so votes that survived the reset would change the first symbols.
    quiet, loud = (transmit(changed(design, {"oscillator.beta_t": b}), 12, rng).batch(16) for b in (0, 0.1))
    arrays = {name: np.vstack([vars(quiet)[name][:3], vars(loud)[name]]) for name in ("samples", "known")}
    scenario = replace(
        streaming(model, model.quantise(replace(quiet, **arrays))), resets=(core.latency + 99,)
    )
    bare = Sources.of_text(core.top, without_start_values(core.verilog))
    assert core_under_test(design).simulate([scenario], "icarus", bare)[0].failure is None


def random_design(rng, sizes=(16, 16, 32), adaptive=False):
    def one_of(*options):
        return options[rng.integers(len(options))]

    def between(low, high):
        return int(rng.integers(low, high + 1))

    size, levels, segments = one_of(*sizes), one_of(1, 2, 2, 3, 3), one_of(1, 2, 3, 3)
    active = rng.permutation(size)[: between(9, size)].tolist()
    keys = {
        "link": {
            "fft_size": size,
            "qam": one_of(2, 4, 16, 64, 256),
            "qam_per_symbol": one_of(False, True),
            "active": active,
            "pilots": active[: between(1, 8)],
            "pilot_shift": one_of(0, 0, 0, 1),
        },
        "oscillator.beta_t": one_of(0.02, 0.02, 0.0, 0.5),
        "codebook": {
            "levels": levels,
            "segments": segments,
            "metric": one_of("pilots", "pilots", "decisions"),
        },
        "hardware.lanes": between(1, min(levels ** (segments - 1), 3)),
        "refine": {"passes": one_of(0, 0, 1, 1, 2), "window": between(1, 2 * size), "sums": between(1, 2)},
        "cordic": {
            "rotate_iterations": between(2, 14),
            "vector_iterations": between(2, 14),
            "guard_bits": between(0, 4),
        },
    }
    if adaptive:
        keys["refine"] = {
            "adaptive": True,
            "passes": between(1, 3),
            "start": one_of("cpe", "codebook", "none"),
        }
        keys["link"]["qam"] = one_of(2, 16, 64, 1024, 4096)
    design, formats, narrowest = load_design(overrides=keys), {}, one_of(-3, -8, -14)
    for name, node in possible_nodes(design).items():
        if node.split_from and one_of(False, True):
            continue
        width = min(max(node.format.width + between(narrowest, 5), node.min_width), node.max_width, 19)
        fraction = width if node.all_fraction else width - node.format.integer_bits + between(-1, 2)
        formats[name] = {
            "dtype": replace(node.format, width=width, fraction=fraction).dtype,
            "rounding": one_of("half-up", "truncate", "half-even"),
            "overflow": one_of("saturate", "wrap"),
        }
    return changed(design, {"formats": formats})


@pytest.mark.parametrize("seed", range(int(os.environ.get("DEROTATE_RANDOM_DESIGNS", 14))))
def test_random_designs_and_formats(seed):
    rng = np.random.default_rng(seed)
    design = random_design(rng, adaptive=seed % 3 == 1)
    model, core, inputs = prepared(design, rng)
    (outcome,) = core_under_test(design).simulate(
        [streaming(model, extreme_inputs(model, inputs, rng))], "icarus"
    )
    assert outcome.failure is None and stream_timing(outcome.last) == ([core.latency], core.period)


@pytest.mark.parametrize("seed", range(int(os.environ.get("DEROTATE_RANDOM_DESIGNS", 2))))
def test_random_designs_at_several_samples_for_each_clock(seed):
    rng, samples_per_clock = np.random.default_rng(1000 + seed), (2, 4, 8)[seed % 3]
    design = random_design(
        rng, (8 * samples_per_clock, max(8 * samples_per_clock, 32)), adaptive=bool(rng.integers(2))
    )
    keys = {"hardware.clock_hz": design.link.sample_rate_hz / samples_per_clock, "hardware.lanes": None}
    keys["refine.passes"] = min(
        design.refine.passes, 4 // samples_per_clock
    )  # Wide passes take long to simulate.
    design = changed(design, keys)
    model, core, inputs = prepared(design, rng)
    (outcome,) = core_under_test(design).simulate(
        [streaming(model, extreme_inputs(model, inputs, rng))], "icarus"
    )
    assert outcome.failure is None and stream_timing(outcome.last) == ([core.latency], core.period)
    assert core.period <= design.pace.symbol_clocks


@pytest.mark.parametrize("setting", ["fxp-{}2/-4", "fxp-{}2/9"], ids=["all zero", "all saturated"])
@pytest.mark.parametrize(
    "node", ["twiddle", "reciprocal", "segment_twiddle", "lane_coefficient", "distance", "decision"]
)
def test_a_table_that_has_lost_all_its_information_still_elaborates(node, setting):
    keys = SMALL | {
        "refine.passes": 1,
        "codebook.metric": "decisions",
        "codebook.segments": 2,
        "hardware.lanes": 1,
    }
    dtype = setting.format("u" if node in ("reciprocal", "distance") else "s")
    assert "module" in rtlil.convert(Core(load_design(overrides=keys | {f"formats.{node}": dtype})))


@pytest.fixture
def plain(rng):
    design = load_design(overrides=DESIGNS["no correction"][0])
    model, core, inputs = prepared(design, rng)
    return design, core, streaming(model, inputs)


def test_one_corrupted_expected_bit_is_named(plain):
    design, _, scenario = plain
    scenario.expected["symbols"][2 * 16 + 5, 0] ^= 1
    (outcome,) = core_under_test(design).simulate([scenario], "icarus")
    mismatch = outcome.first_mismatch
    assert (outcome.mismatches, mismatch.symbol, mismatch.subcarrier, mismatch.field) == (
        1,
        2,
        5,
        "symbol_re",
    )
    assert mismatch.expected == mismatch.observed ^ 1


def test_a_cocotb_test_fails_by_itself_on_a_wrong_bit(plain, tmp_path):
    design, _, scenario = plain
    subject, wrong = core_under_test(design), copy.deepcopy(scenario)
    wrong.expected["symbols"][-1, 0] ^= 1
    for name, each in (("right", scenario), ("wrong", wrong)):
        (tmp_path / f"{name}.scenario").write_bytes(
            pickle.dumps((subject.interface, replace(each, source=None)))
        )
    module, job = "derotate.cocotb_tests.benches.core", {"scenarios": ["right", "wrong"]}
    passed, failed = run_bench(module, subject.sources, "icarus", tmp_path, job)
    assert passed is None and failed.startswith("symbol 4, subcarrier 15: symbol_re expected")


def test_a_clock_too_fast_to_simulate_is_refused_with_one_that_would_do():
    with pytest.raises(InputError, match=r"8,000,000 clocks for each symbol.* 156250000000 Hz"):
        core_under_test(load_design(overrides={"hardware.clock_hz": 25e11}))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ("initial force m_axis_tvalid = 0;", "hangs after 0 of 80 beats"),
        ("initial force m_axis_tuser = 'bx;", "m_axis_tuser is undefined"),
        ("initial #2000 force m_axis_tvalid = 1;", "more beats than it was sent"),
        ("initial #100 $finish;", "ended prematurely"),
    ],
)
def test_a_broken_core_fails_with_the_cause(change, fault, plain):
    design, core, scenario = plain
    broken = Sources.of_text(core.top, core.verilog.replace("endmodule", f"{change}\nendmodule", 1))
    (outcome,) = core_under_test(design).simulate([scenario], "icarus", broken)
    assert fault in outcome.failure


def test_a_run_with_no_tests_or_no_symbols_does_not_pass(plain, monkeypatch):
    design, _, scenario = plain
    for nothing in ([], [replace(scenario, expected={"symbols": scenario.expected["symbols"][:0]})]):
        with pytest.raises(InputError, match="nothing to simulate"):
            core_under_test(design).simulate(nothing, "icarus")
    monkeypatch.setenv("COCOTB_TEST_FILTER", "no such test")
    assert "did not run" in core_under_test(design).simulate([scenario], "icarus")[0].failure


@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
def test_the_rtl_model_equals_the_fixed_one(simulator, rng):
    design = load_design(overrides=DESIGNS["any known"][0] | {"channel.model": "rayleigh"})
    receiver, batch = SimulatedReceiver(design, simulator), transmit(design, 12, rng).batch(14)
    simulated, expected = receiver(batch), FixedReceiver(design)(batch)
    for name in ("symbols", "weights", "trajectory", "common_phase", "overflow"):
        np.testing.assert_array_equal(getattr(simulated, name), getattr(expected, name))
    assert receiver(batch[:0]).symbols.shape == (0, 16)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hardware.lanes": 28}, "use 1 to 27 lanes"),
        ({"formats.channel": "fxp-s28/25"}, "exact arithmetic holds 63 bits"),
        ({"link.pilots": []}, "needs pilots"),
        ({"hardware.clock_hz": 12.5e6, "receiver": "blind"}, "only one sample on each clock"),
        ({"hardware.clock_hz": 6.25e6, "link.fft_size": 16}, "more than 2 samples on each clock"),
    ],
)
def test_a_core_that_cannot_be_built_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Core(load_design(overrides=keys))

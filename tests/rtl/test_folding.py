"""A folded core gives the bit-true model's bits, which know nothing of the clock, and keeps up."""

import os
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from derotate.cocotb_tests.cores import core_under_test
from derotate.cocotb_tests.cores.stream import stream_timing
from derotate.cocotb_tests.stimulus.scenarios import extreme_inputs, standard_scenarios, streaming
from derotate.fixedpoint import FixedReceiver
from derotate.fixedpoint.stages import possible_nodes
from derotate.golden import changed, load_design, transmit
from derotate.rtl.folding.timetable import Slot, Timetable
from derotate.rtl.tools.export import export_core
from derotate.studies.wordlength import estimate_cost

# These are addresses of tables, which take Icarus long to load if they grow.
ADDRESSES = ("decision_input", "mantissa", "fold", "mean_slope")


def random_design(rng):
    def one_of(*options):
        return options[rng.integers(len(options))]

    active = rng.permutation(16)[: rng.integers(9, 17)].tolist()
    receiver, adaptive = one_of(*["refined"] * 5, "codebook", "cpe", "blind"), one_of(False, False, True)
    keys = {
        "receiver": receiver,
        "link": {
            "fft_size": 16,
            "cyclic_prefix": one_of(0, 1, 4),
            "qam": one_of(4, 16),
            "qam_per_symbol": one_of(False, True),
            "active": active,
            "pilots": active[: rng.integers(1, 6)],
        },
        "codebook": {
            "levels": one_of(2, 3),
            "segments": one_of(1, 2, 3, 3),
            "metric": one_of(*["pilots"] * 5, "decisions"),
            "known": one_of(*["pilots"] * 5, "any"),
        },
        "refine": {"passes": one_of(1, 2, 2, 3), "adaptive": adaptive},
        "cordic": {"rotate_iterations": one_of(3, 5), "vector_iterations": one_of(3, 5)},
        "hardware.clock_hz": 25e6 * one_of(2, 2.3, 3, 4.1, 5, 7),
    }
    design, formats = load_design(overrides=keys), {}
    for name, node in possible_nodes(design).items():
        if node.split_from and rng.random() < 0.97:
            continue
        width = node.format.width + int(rng.integers(-4, 0 if name in ADDRESSES else 3))
        width = min(max(width, node.min_width), node.max_width)
        fraction = width if node.all_fraction else width - node.format.integer_bits
        formats[name] = replace(node.format, width=width, fraction=fraction).dtype
    hardware = {"most_dsps": one_of(None, 0, 8), "pipeline_hz": one_of(None, None, 170e6)}
    return changed(design, {"formats": formats} | {f"hardware.{key}": x for key, x in hardware.items()})


def prepared(design, rng):
    model = FixedReceiver(design)
    return model, export_core(design), model.quantise(transmit(design, 5, rng).batch(14))


@pytest.mark.parametrize("seed", range(int(os.environ.get("DEROTATE_RANDOM_DESIGNS", 2))))
def test_random_designs_and_ratios(seed):
    rng = np.random.default_rng(seed + 1)
    design = random_design(rng)
    model, core, inputs = prepared(design, rng)
    (outcome,) = core_under_test(design).simulate(
        [streaming(model, extreme_inputs(model, inputs, rng))], "icarus"
    )
    assert outcome.failure is None and stream_timing(outcome.last) == ([core.latency], core.period)
    assert core.period <= design.pace.symbol_clocks


@pytest.mark.parametrize("pipeline_hz", [100e6, 170e6])
def test_multipliers_of_luts_spare_dsps_and_keep_the_bits(pipeline_hz, rng):
    keys = {"link.fft_size": 16, "link.pilots": [1, 6, -3], "refine.start": "cpe", "refine.passes": 1}
    ample = load_design(overrides=keys | {"hardware.clock_hz": 100e6, "hardware.pipeline_hz": pipeline_hz})
    allowed = round(estimate_cost(ample).dsps) - 3
    design = changed(ample, {"hardware.most_dsps": allowed})
    assert estimate_cost(design).dsps == allowed
    model, _, inputs = prepared(design, rng)
    (outcome,) = core_under_test(design).simulate(
        [streaming(model, extreme_inputs(model, inputs, rng))], "icarus"
    )
    assert outcome.failure is None


def test_slots_clash_exactly_when_some_launches_bring_them_together():
    timetable = Timetable(period=10, leeway=2)
    gaps = [0] + [sum(steps) for count in range(1, 5) for steps in product(range(10, 13), repeat=count)]
    for start, first, second in product(range(40), range(1, 6), range(1, 6)):
        meet = any(gap < start + second and start < gap + first for gap in gaps)
        assert timetable.clash([Slot(0, first)], [Slot(start, second)]) == meet


def test_stalls_and_resets_keep_launches_to_the_timetable(rng):
    keys = {"link.fft_size": 16, "link.cyclic_prefix": 4, "link.pilots": [1, 6, -3], "codebook.segments": 2}
    design = load_design(overrides=keys | {"hardware.clock_hz": 100e6})
    model, core, inputs = prepared(design, rng)
    outcomes = core_under_test(design).simulate(standard_scenarios(model, core, inputs, rng), "verilator")
    assert {outcome.name: outcome.failure for outcome in outcomes if outcome.failure} == {}


def test_five_clocks_a_sample_halve_the_default_core():
    assert (
        2 * estimate_cost(load_design(overrides={"hardware.clock_hz": 125e6})).total
        < estimate_cost(load_design()).total
    )


@pytest.mark.parametrize(("options", "nanoseconds"), [([], "12.500"), (["--freq", 100], "10.000")])
def test_the_constraint_is_the_design_s_clock_unless_one_is_given(options, nanoseconds, derotate, tmp_path):
    keys = ["--set=hardware.clock_hz=80e6", "--set=cordic.vector_iterations=2", "--block=cordic-vector"]
    derotate.json("generate", *keys, "--top=rx", "--out", tmp_path / "rx", *options)
    assert f"-period {nanoseconds} " in (tmp_path / "rx" / "rx.sdc").read_text()

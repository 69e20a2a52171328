"""Each block alone, bit for bit, on both simulators."""

import numpy as np
import pytest

from derotate.cocotb_tests.simulators.runner import run_block
from derotate.cocotb_tests.stimulus.blocks import block_vectors
from derotate.golden import InputError, load_design
from derotate.rtl import design_block
from derotate.rtl.core.standalone import BLOCKS


def check(design, name, rng, simulator="icarus"):
    return run_block(design_block(design, name), *block_vectors(design, name, rng), simulator)


@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
@pytest.mark.parametrize("name", BLOCKS)
def test_block_equals_the_bit_true_model(name, simulator, rng):
    observed = check(load_design(), name, rng, simulator)
    assert len(observed["clock"]) >= 12


@pytest.mark.parametrize("size", [16, 32, 128, 512])
@pytest.mark.parametrize("name", ["fft", "ifft"])
def test_fft_of_other_sizes(name, size, rng):
    observed = check(load_design(overrides={"link.fft_size": size}), name, rng)
    assert 0 < observed["o_overflow"].reshape(-1, size).max(axis=1).mean() < 1


@pytest.mark.parametrize(
    ("name", "size", "samples_per_clock"), [("fft", 16, 2), ("ifft", 32, 4), ("fft", 64, 8)]
)
def test_fft_of_several_samples_on_each_clock(name, size, samples_per_clock, rng):
    design = load_design(overrides={"link.fft_size": size, "hardware.clock_hz": 25e6 / samples_per_clock})
    observed = check(design, name, rng)
    assert len(observed[f"o_value_{samples_per_clock - 1}_re"]) == 12 * size // samples_per_clock


@pytest.mark.parametrize(("lanes", "levels", "segments"), [(27, 3, 4), (4, 3, 4), (5, 2, 6), (None, 64, 3)])
def test_any_folding_of_the_lanes(lanes, levels, segments, rng):
    keys = {"hardware.lanes": lanes, "codebook.levels": levels, "codebook.segments": segments}
    simulator = "icarus" if lanes else "verilator"  # Icarus takes minutes over 4096 trajectories.
    observed = check(load_design(overrides=keys | {"link.fft_size": 256}), "lanes", rng, simulator)
    assert observed["o_trajectory"][0] == 0, "all-zero sums tie, and ties go to the lowest index"
    assert len(set(observed["o_trajectory"])) > 3


@pytest.mark.parametrize("name", ["ifft", "segments", "lanes", "refine"])
def test_blocks_follow_the_optional_nodes(name, rng):
    formats = {"draft_twiddle": "fxp-s7/5", "start_sample": "fxp-s7/4", "start_angle": "fxp-s7/7"}
    assert len(check(load_design(overrides={"formats": formats}), name, rng)["clock"]) >= 12


def test_an_adaptive_pass_alone(rng):
    design = load_design(overrides={"refine.adaptive": True, "link.fft_size": 16, "link.pilots": [1, 6, -3]})
    assert len(set(check(design, "refine", rng)["o_noise"])) > 3


def test_one_corrupted_expected_bit_fails(rng):
    design = load_design()
    stimulus, expected = block_vectors(design, "cordic-rotate", rng)
    expected["o_value_im"][417] ^= 1
    with pytest.raises(AssertionError, match="o_value_im, beat 417"):
        run_block(design_block(design, "cordic-rotate"), stimulus, expected, "icarus")


def test_a_block_that_gives_nothing_fails(rng):
    design = load_design()
    stimulus, expected = block_vectors(design, "cordic-vector", rng)
    ports = ", ".join(
        [*(f"input [31:0] {name}" for name in stimulus), *(f"output {name}" for name in expected)]
    )
    zeros = "".join(f"assign {name} = 0;" for name in [*expected, "o_valid"])
    mute = f"module block(input clk, rst, ce, i_valid, output o_valid, {ports}); {zeros} endmodule"
    stimulus = {name: np.abs(values) for name, values in stimulus.items()}
    with pytest.raises(AssertionError, match="gave nothing"):
        run_block(design_block(design, "cordic-vector"), stimulus, expected, "icarus", mute)


def test_unknown_and_absent_blocks_are_refused():
    with pytest.raises(InputError, match="Did you mean fft"):
        design_block(load_design(), "ftt")
    with pytest.raises(InputError, match="has no block 'refine'"):
        design_block(load_design(overrides={"refine.passes": 0}), "refine")

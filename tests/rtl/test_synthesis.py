"""A quick area check on the small blocks. Place and route is left to benchmarks/hardware.py."""

import importlib.util
from pathlib import Path

import pytest

from derotate.fixedpoint import Format
from derotate.golden import load_design
from derotate.rtl import Block, synthesise
from derotate.rtl.pipeline.arithmetic import multiply
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.tools import synthesis

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.fixture(scope="module")
def hardware():
    spec = importlib.util.spec_from_file_location("hardware", BENCHMARKS / "hardware.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(("block", "peer_luts"), [("cordic-rotate", 3048), ("cordic-vector", 3355)])
def test_the_cordic_units_stay_well_below_their_peers(block, peer_luts, derotate):
    result = derotate.json("synth", BENCHMARKS / "peers/cordic.toml", "--block", block, "--no-route")
    assert 500 < result["luts"] <= 0.7 * peer_luts
    assert (result["dsps"], result["brams"], result["fmax_mhz"]) == (0, 0, None)


def test_the_fft_is_no_larger_than_its_peer():
    result = synthesise(load_design(BENCHMARKS / "peers/fft.toml"), block="fft", route=False)
    assert result.dsps == 6 and 2000 < result.luts + result.ffs <= 1611 + 2791


def test_the_blocks_are_as_accurate_as_their_peers(hardware, rng):
    assert hardware.rotate_snr_db(rng) >= 81.8
    assert hardware.vector_error_rad(rng) <= 5.4e-5
    assert hardware.fft_sqnr_db(rng) >= 62


@pytest.mark.parametrize("target", synthesis.TARGETS)
def test_a_signed_18_by_18_product_takes_one_dsp(target, monkeypatch):
    p = Pipeline()
    product = Block(p, {"product": multiply(p, p.input("a", Format(18, 17)), p.input("b", Format(18, 17)))})
    monkeypatch.setattr(synthesis, "design_block", lambda *_: product)
    assert synthesise(load_design(), target, "product", route=False).dsps == 1


def test_a_design_that_does_not_fit_names_the_resource_and_has_no_clock_rate(monkeypatch):
    monkeypatch.setitem(synthesis.ECP5_DEVICES, "25k", (24288, 24288, 4, 56))
    result = synthesise(load_design(BENCHMARKS / "peers/fft.toml"), block="fft", device="25k")
    assert result.shortage.endswith("it needs 6 DSP multipliers, of 4") and result.fmax_mhz is None


def test_bad_input(derotate):
    assert "Allowed: ecp5, xilinx7" in derotate.refused("synth", "--target", "ice40")
    assert "Did you mean cordic-rotate?" in derotate.refused("synth", "--block", "cordic_rotate")

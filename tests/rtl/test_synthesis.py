"""A quick area check on the small blocks. Routing a whole core is left to benchmarks/hardware.py."""

import importlib.util
from dataclasses import replace
from pathlib import Path

import pytest

from derotate.design.devices import DEVICES, FAMILIES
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


@pytest.fixture
def product(monkeypatch):
    def block(*_):
        p = Pipeline()
        return Block(p, {"product": multiply(p, p.input("a", Format(18, 17)), p.input("b", Format(18, 17)))})

    monkeypatch.setattr(synthesis, "design_block", block)


@pytest.mark.parametrize("target", FAMILIES)
def test_a_signed_18_by_18_product_takes_one_dsp(target, product):
    result = synthesise(load_design(), target, "product", route=False)
    assert (result.dsps, result.device) == (1, "85k" if target == "ecp5" else None)


def test_a_block_with_more_ports_than_the_part_has_pins_is_routed(monkeypatch):
    p = Pipeline()
    wide = Block(p, {f"x{n}": p.later(p.later(p.input(f"x{n}", Format(24, 0)))) for n in range(8)})
    monkeypatch.setattr(synthesis, "design_block", lambda *_: wide)
    result = synthesise(load_design(), block="wide", device="lfe5u-25f")
    assert result.shortage is None and result.ffs >= 2 * 8 * 24 and result.fmax_mhz > 200


@pytest.mark.parametrize(("name", "part"), [("25k", "lfe5u-25f"), ("XC7Z010", "xc7z010")])
def test_a_design_that_does_not_fit_names_the_resource_and_has_no_clock_rate(
    name, part, product, monkeypatch
):
    monkeypatch.setitem(DEVICES, part, replace(DEVICES[part], dsps=0))
    result = synthesise(load_design(), block="product", device=name, route=False)
    assert (result.target, result.device, result.fmax_mhz) == (DEVICES[part].family.name, name, None)
    assert result.shortage == f"it does not fit the {part}: it needs 1 DSP multipliers, of 0"


def test_bad_input(derotate):
    assert "Allowed: ecp5, xilinx7" in derotate.refused("synth", "--target", "ice40")
    assert "Did you mean xc7z020?" in derotate.refused("synth", "--device", "xc7z020-1clg400")
    assert "Did you mean cordic-rotate?" in derotate.refused("synth", "--block", "cordic_rotate")

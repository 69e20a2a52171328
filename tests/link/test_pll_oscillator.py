import numpy as np
import pytest
from scipy.integrate import quad

from derotate.common.errors import InputError
from derotate.golden import load_design


def dbc_hz(design, offset_hz):
    return 10 * np.log10(design.oscillator.density(design.link, np.array([offset_hz]))[0])


def test_the_mask_is_the_vco_outside_the_loop_and_the_reference_inside():
    narrow, wide = (load_design("lte", {"oscillator.loop_bandwidth_hz": hz}) for hz in (10.0, 1e6))
    assert dbc_hz(narrow, 30e3) == pytest.approx(-75)
    assert dbc_hz(narrow, 1e6) == pytest.approx(-110)
    assert dbc_hz(wide, 100.0) == pytest.approx(-90)
    assert dbc_hz(wide, 1e6) == pytest.approx(-110 - 10 * np.log10(2), abs=1e-4)


def test_flicker_noise_falls_by_30_db_a_decade_and_thermal_noise_by_20():
    design = load_design("lte", {"oscillator.loop_bandwidth_hz": 1.0})
    assert dbc_hz(design, 20.0) - dbc_hz(design, 200.0) == pytest.approx(30, abs=0.02)
    assert dbc_hz(design, 1e8) - dbc_hz(design, 1e9) == pytest.approx(20, abs=0.02)


@pytest.mark.parametrize("far_dbc_hz", [-100, -110])
def test_a_vco_of_one_kind_of_noise_is_allowed(far_dbc_hz):
    spots = {"flicker_offset_hz": 1e5, "flicker_dbc_hz": -80, "thermal_dbc_hz": far_dbc_hz}
    vco = load_design("lte", {f"oscillator.vco_{key}": value for key, value in spots.items()}).oscillator
    assert 10 * np.log10(vco.vco_density(np.array([1e7]))) == pytest.approx(2 * far_dbc_hz + 80)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("vco_thermal_dbc_hz=-90", "give 20 to 30"),
        ("vco_thermal_dbc_hz=-140", "give 20 to 30"),
        ("vco_thermal_offset_hz=30e3", "must be above"),
    ],
)
def test_impossible_spots_are_refused(setting, message):
    with pytest.raises(InputError, match=message):
        load_design("lte", [f"oscillator.{setting}"])


def test_the_drawn_ici_is_the_masks_integral(rng):
    design = load_design("lte", ["link.frame_symbols=1"])

    def ici_density(log_hz):
        hz = np.exp(log_hz)
        return 2 * hz * 10 ** (dbc_hz(design, hz) / 10) * (1 - np.sinc(hz / 15e3) ** 2)

    expected = quad(ici_density, 0, np.log(7.68e6), limit=200, epsrel=1e-4)[0]
    drawn = design.oscillator.phase(design.link, 2000, rng, np.float64).var(axis=2)
    assert drawn.mean() == pytest.approx(expected, abs=4 * drawn.std() / len(drawn) ** 0.5)


@pytest.mark.parametrize(("rms_ps", "carrier_hz"), [(0, 2e9), (20, 2e9), (50, 5e9)])
def test_drawn_jitter_has_its_rms(rng, rms_ps, carrier_hz):
    settings = {"oscillator.model": "jitter", "oscillator.rms_ps": rms_ps, "link.carrier_hz": carrier_hz}
    design = load_design("lte", settings | {"link.frame_symbols": 1})
    jitter_ps = design.oscillator.phase(design.link, 2000, rng, np.float64) / (2e-12 * np.pi * carrier_hz)
    squares = (jitter_ps**2).mean(axis=(1, 2))
    assert squares.mean() == pytest.approx(rms_ps**2, abs=4 * squares.std() / len(squares) ** 0.5)

import numpy as np
import pytest
from scipy.integrate import quad

from derotate.common.errors import InputError
from derotate.golden import load_design
from derotate.link.keys import Link
from derotate.link.oscillators.mask import Mask

LINK = Link(sample_rate_hz=20e6, frame_symbols=8)


def printed(f, a=8, b=4, c=12, fl=10e3, fh=100e3):
    return 10.0**-c + 10.0 ** (-a - b * np.maximum(np.abs(f) - fl, 0) / (fh - fl))


def test_density_is_equation_5():
    offsets = np.geomspace(1, 10e6, 50)
    np.testing.assert_allclose(Mask().density(LINK, offsets), printed(offsets), rtol=1e-12)


@pytest.mark.parametrize("sample_rate_hz", [10e3, 50e3, 20e6])
def test_variance_is_the_integral_over_the_sampled_band(sample_rate_hz):
    edge = sample_rate_hz / 2
    integral = 2 * quad(printed, 0, edge, points=[f for f in (10e3, 1e5, 3e5) if f < edge] or None)[0]
    assert Mask().variance(Link(sample_rate_hz=sample_rate_hz)) == pytest.approx(integral, rel=1e-6)


def test_drawn_phase_has_the_spnr_that_was_asked_for(rng):
    phase = Mask(spnr_db=12).phase(LINK, 1500, rng, np.float32)
    powers = (phase.astype(float) ** 2).mean(axis=(1, 2))
    assert powers.mean() == pytest.approx(10**-1.2, abs=4 * powers.std() / len(powers) ** 0.5)


@pytest.mark.parametrize("lag", [1, 86, 1000])
def test_structure_function_follows_the_spectrum(lag):
    f = np.arange(50, 10e6, 100)
    expected = (8 * np.sin(np.pi * f * lag / 20e6) ** 2 * printed(f)).sum() * 100
    # Six tones for each decade stand in for the lowest offsets.
    assert Mask().structure(LINK, np.array([lag]))[0] == pytest.approx(expected, rel=0.02)


def test_the_preset_is_at_15_db():
    design = load_design("cpec")
    assert -10 * np.log10(design.oscillator.variance(design.link)) == pytest.approx(15, abs=0.05)


def test_corners_out_of_order_are_refused():
    with pytest.raises(InputError, match=r"fallen_hz = 5000 must be above oscillator\.flat_hz"):
        load_design("cpec", ["oscillator.fallen_hz=5e3"])

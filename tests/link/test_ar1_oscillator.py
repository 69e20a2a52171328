import numpy as np
import pytest

from derotate.golden import load_design
from derotate.golden.receivers.blind.plan import cpe_std

FRAMES = 4000
# Four standard errors of a Gaussian variance estimate.
TOLERANCE = 4 * (2 / FRAMES) ** 0.5


def draw(rng, **keys):
    settings = {f"oscillator.{key}": value for key, value in keys.items()}
    design = load_design("blind-cpe", {"link.frame_symbols": 3, **settings})
    return design, design.oscillator.phase(design.link, FRAMES, rng, np.float32)


def test_phase_is_stationary_from_the_first_sample(rng):
    _, phase = draw(rng)
    assert phase.shape == (FRAMES, 3, 64) and phase.dtype == np.float32
    assert phase[:, [0, 2], [0, 63]].var(axis=0) == pytest.approx(np.radians(3) ** 2, rel=TOLERANCE)


def test_phase_runs_on_through_the_prefix_with_the_stated_pole(rng):
    design, phase = draw(rng)
    expected = 2 * np.radians(3) ** 2 * (1 - np.exp(-2 * np.pi * 10e3 / 19.2e6) ** np.array([1, 17, 160]))
    steps = [
        phase[:, 0, 1] - phase[:, 0, 0],
        phase[:, 1, 0] - phase[:, 0, 63],
        phase[:, 2, 0] - phase[:, 0, 0],
    ]
    assert np.var(steps, axis=1) == pytest.approx(expected, rel=TOLERANCE)
    assert design.oscillator.structure(design.link, np.array([1, 17, 160])) == pytest.approx(expected)


def test_a_bandwidth_of_zero_holds_the_phase_still(rng):
    _, phase = draw(rng, bandwidth_hz=0)
    assert (phase == phase[:, :1, :1]).all() and phase.any()


@pytest.mark.parametrize("model", ["ar1", "wiener", "3gpp"])
def test_assumed_common_phase_is_that_of_the_last_symbol_drawn(rng, model):
    design = load_design("blind-cpe", {"oscillator.model": model, "link.frame_symbols": 2})
    common = design.oscillator.phase(design.link, FRAMES, rng, np.float64)[:, -1].mean(axis=1)
    assert common.var() == pytest.approx(cpe_std(design) ** 2, rel=TOLERANCE)

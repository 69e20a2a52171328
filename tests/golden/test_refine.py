import numpy as np
import pytest

from derotate.golden import load_design, transmit
from derotate.golden.blocks.smoothing import moving_sum
from derotate.golden.receivers.refine.plan import Refinement, decision_variance, window
from derotate.studies.models import make_receiver


@pytest.mark.parametrize(("before", "after"), [(0, 0), (4, 4), (2, 1), (15, 15)])
def test_the_moving_sum_is_cut_off_at_the_edges(before, after, rng):
    values = rng.standard_normal(16)
    literal = [values[max(n - before, 0) : n + after + 1].sum() for n in range(16)]
    np.testing.assert_allclose(moving_sum(values, before, after), literal, atol=1e-12)


@pytest.mark.parametrize("beta_t", [0.0005, 0.002, 0.01])
def test_a_flat_window_follows_the_closed_form(beta_t):
    """The error σ²·W/12 + N0/(2W) is least at W = √(6·N0/σ²)."""
    design = load_design(overrides={"oscillator.beta_t": beta_t, "refine.sums": 1})
    best = np.sqrt(6 * decision_variance(Refinement.of(design), 16) / (2 * np.pi * beta_t / 64))
    assert window(Refinement.of(design)) == pytest.approx(best, abs=1, rel=0.05)


def test_with_no_phase_noise_the_window_takes_the_whole_symbol():
    assert window(Refinement.of(load_design(overrides={"oscillator.beta_t": 0}))) == 127


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_no_passes_is_the_codebook(model, rng):
    design = load_design(overrides={"refine.passes": 0})
    batch = transmit(design, 20, rng).batch(12)
    refined, codebook = (make_receiver(d, model)(batch) for d in (design, design.with_receiver("codebook")))
    np.testing.assert_array_equal(refined.symbols, codebook.symbols)


def test_the_remaining_error_is_what_the_window_predicts(rng):
    """With right decisions and no noise, a flat window of W leaves σ²·(W² - 1)/(12W) of phase error."""
    keys = {"link.qam": 4, "link.fft_size": 1024, "refine.window": 31, "refine.sums": 1}
    design = load_design(overrides=keys | {"refine.decisions": "hard", "refine.overshoot": 0})
    sent = transmit(design, 100, rng)
    error = np.mean(abs(make_receiver(design)(sent.batch(200)).symbols - sent.symbols) ** 2)
    # The samples' own power weights the mean, which adds up to 2/W; the edges add W/N more.
    assert error == pytest.approx(2 * np.pi * 0.01 / 1024 * (31**2 - 1) / (12 * 31), rel=0.2)

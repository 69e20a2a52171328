"""Each random model against its own correlation. Limits are five standard errors."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

from derotate.golden import load_design, transmit
from derotate.link.channels import delay_profile, draw_channel

FRAMES = 4000


def fading(rng, **keys):
    keys = {f"channel.{key}": value for key, value in {"model": "rayleigh", **keys}.items()}
    design = load_design("best-match", {"link.frame_symbols": 8, "link.cyclic_prefix": 32, **keys})
    return draw_channel(design.channel, design.link, FRAMES, rng).reshape(FRAMES, 8, 64)


def assert_mean(draws, expected):
    assert (np.abs(draws.mean(axis=0) - expected) <= 5 * draws.std(axis=0) / len(draws) ** 0.5 + 1e-12).all()


def test_rayleigh_taps_are_uncorrelated_and_decay_exponentially(rng):
    taps = np.fft.ifft(fading(rng)[:, 0])[:, :14]
    powers = np.exp(-np.arange(14) / 3) * (np.arange(14) < 10)
    assert_mean(taps[:, :, None] * taps[:, None].conj(), np.diag(powers / powers.sum()))


def test_a_subcarrier_fades_as_rayleigh(rng):
    gains = fading(rng, doppler=0.03)[:, 5, 17]
    assert stats.kstest(np.abs(gains) ** 2, "expon").pvalue > 1e-4
    assert_mean(gains**2, 0)


@pytest.mark.parametrize("doppler", [0, 0.03, 0.1, 0.5])
def test_time_correlation_is_jakes_and_frames_are_independent(rng, doppler):
    gains = fading(rng, doppler=doppler)[..., 3]
    assert_mean(gains * gains[:, :1].conj(), j0(2 * np.pi * doppler * np.arange(8)))
    assert_mean(gains[1::2, 0] * gains[::2, -1].conj(), 0)


def test_rice_factor_sets_the_fourth_moment(rng):
    first_tap = 1 / (1 + 10**-1.5 + 10**-2)
    direct = first_tap * 4 / 5
    assert_mean(np.abs(fading(rng, model="sui-1")[:, 0, 9]) ** 4, 2 - direct**2)


def test_normalised_frames_have_unit_power(rng):
    np.testing.assert_allclose((np.abs(fading(rng, normalise=True)) ** 2).mean(axis=(1, 2)), 1)


@pytest.mark.parametrize(("model", "spread_ns"), [("epa", 43), ("eva", 357), ("etu", 991), ("sui-3", 264)])
def test_tables_have_their_published_delay_spread(model, spread_ns):
    design = load_design("best-match", {"channel.model": model, "link.cyclic_prefix": 128})
    profile = delay_profile(design.channel, design.link)
    spread = np.sqrt(np.cov(profile.delays, aweights=profile.powers, bias=True)) / design.link.sample_rate_hz
    assert spread * 1e9 == pytest.approx(spread_ns, abs=1)


def test_a_channel_longer_than_the_prefix_is_simulated_as_a_waveform(rng):
    assert transmit(load_design("best-match", {"channel.model": "etu"}), 1, rng).true_waveform


def test_staggered_pilots_visit_every_subcarrier(rng):
    sent = transmit(load_design("best-match", {"link.code": "conv", "link.pilot_shift": 3}), 40, rng)
    for symbol, mask in enumerate(sent.known_mask):
        assert set(np.flatnonzero(mask)) == {(8 * pilot + 3 * (symbol % 20)) % 64 for pilot in range(8)}
    assert (sent.known_mask[:8].sum(axis=0) == 1).all()
    np.testing.assert_allclose(np.abs(sent.symbols[sent.known_mask]), 1)


def pll(**keys):
    keys = {f"oscillator.{key}": value for key, value in {"model": "charge-pump", **keys}.items()}
    design = load_design("best-match", {"link.frame_symbols": 3, **keys})
    return design.oscillator, design.link


def test_pll_phase_is_ornstein_uhlenbeck_through_the_prefix(rng):
    oscillator, link = pll(beta_t=0.05, loop_bandwidth_hz=100e3)
    phase = oscillator.phase(link, FRAMES, rng, float).reshape(FRAMES, -1)
    times = (80 * np.arange(3)[:, None] + np.arange(64)).ravel()
    rate = 2 * np.pi * 100e3 / 25e6
    variance = 2 * np.pi * 0.05 / 64 / (2 * rate)
    assert_mean(phase**2, variance)
    assert_mean(phase * phase[:, :1], variance * np.exp(-rate * times))


@pytest.mark.parametrize("bandwidth_hz", [1.0, 1e5, 2e7])
@pytest.mark.parametrize(("beta_t", "reference"), [(0.05, 0.0), (0.05, 0.02), (0.0, 0.05), (0.0, 0.0)])
def test_pll_draws_have_its_structure_function(rng, bandwidth_hz, beta_t, reference):
    oscillator, link = pll(beta_t=beta_t, reference_beta_t=reference, loop_bandwidth_hz=bandwidth_hz)
    phase = oscillator.phase(link, FRAMES, rng, float)[:, 0]
    assert_mean((phase - phase[:, :1]) ** 2, oscillator.structure(link, np.arange(64)))


def test_a_slow_loop_leaves_the_vco_running_free():
    oscillator, link = pll(beta_t=0.01, loop_bandwidth_hz=1.0)
    assert oscillator.ici_power(link) == pytest.approx(load_design().oscillator.ici_power(link), rel=1e-4)

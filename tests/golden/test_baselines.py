from dataclasses import replace

import numpy as np
import pytest

from derotate.golden import InputError, changed, load_design, transmit
from derotate.golden.receivers.ici import mmse as petrovic_mmse
from derotate.golden.receivers.joint.plan import ChannelWarning
from derotate.golden.stages import make_stage
from derotate.link.ofdm import fourier_basis, power, to_subcarriers
from derotate.studies.models import make_receiver


def receive(design, batch):
    return make_stage(design)(batch)


TIME = np.linspace(-1, 1, 64)
FADING = {"link.code": "conv", "link.pilot_shift": 3, "channel.model": "rayleigh"}


def with_phase(sent, phase):
    return replace(sent.batch(200), samples=sent.faded * np.exp(1j * phase))


@pytest.mark.parametrize(("order", "exact"), [(6, True), (5, False)])
def test_power_series_removes_a_polynomial_of_its_order(rng, order, exact):
    design = load_design("best-match", {"receiver": "power-series", "baselines.order": order})
    sent = transmit(design, 20, rng)
    reception = receive(design, with_phase(sent, 2 + 0.05 * TIME - 0.1 * TIME**6))
    assert np.allclose(reception.symbols, sent.symbols, atol=1e-6) == exact


@pytest.mark.parametrize(("coefficients", "exact"), [(1, False), (3, True), ("all", True)])
def test_fourier_fit_removes_the_harmonics_that_it_solves_for(rng, coefficients, exact):
    design = load_design("best-match", {"receiver": "fourier-ls", "baselines.coefficients": coefficients})
    sent = transmit(design, 20, rng)
    depth = 0.05
    reception = receive(design, with_phase(sent, depth * np.sin(2 * np.pi * np.arange(64) / 64)))
    # The second harmonic of exp(iθ) is of order depth².
    assert (power(reception.symbols - sent.symbols).mean() < depth**4) == exact


def test_interpolation_is_exact_when_pilots_outnumber_the_taps(rng):
    keys = {"receiver": "fourier-ls", "channel.known": False, "link.pilots": list(range(0, 64, 4))}
    design = load_design("best-match", FADING | keys)
    sent = transmit(design, 40, rng)
    np.testing.assert_allclose(receive(design, with_phase(sent, 1.0)).symbols, sent.symbols, atol=1e-6)
    with pytest.warns(ChannelWarning, match="baselines.channel = 'mmse'"):
        design = changed(design, {"link.pilots": list(range(0, 64, 8))})
        receive(design, transmit(design, 20, rng).batch(10))


def test_coefficient_correlation_matches_the_oscillator(rng):
    design = load_design("best-match", {"oscillator.beta_t": 0.05})
    phase = design.oscillator.phase(design.link, 20_000, rng, float)[:, 0]
    drawn = np.fft.fft(np.exp(1j * phase))[:, np.arange(-2, 3)] / 64
    products = drawn[:, :, None] * drawn[:, None].conj()
    misses = np.abs(products.mean(axis=0) - petrovic_mmse.coefficient_correlation(design, 2))
    assert (misses < 5 * products.std(axis=0) / len(drawn) ** 0.5).all()


def test_petrovic_is_the_mmse_estimate_on_the_subcarriers(rng):
    design = load_design("best-match", {"receiver": "petrovic", "ici.iterations": 1, "link.qam": 4})
    sent = transmit(design, 1, rng)
    batch = sent.batch(20)
    shifted = np.transpose([np.roll(sent.symbols[0], shift) for shift in range(-3, 4)])
    prior = petrovic_mmse.coefficient_correlation(design, 3)
    covariance = shifted @ prior @ shifted.conj().T + (batch.noise_variance + 1 - prior.trace()) * np.eye(64)
    estimate = prior @ shifted.conj().T @ np.linalg.solve(covariance, to_subcarriers(batch.samples[0]))
    phase = np.angle(estimate @ fourier_basis(64, range(-3, 4)))
    expected = to_subcarriers(batch.samples * np.exp(-1j * phase))
    np.testing.assert_allclose(make_receiver(design)(batch).symbols, expected, atol=1e-6)


@pytest.mark.parametrize("receiver", ["power-series", "petrovic"])
def test_feedback_with_an_unknown_channel_has_no_floor_in_any_frame(rng, receiver):
    design = load_design("best-match", FADING | {"receiver": receiver, "channel.known": False, "link.qam": 4})
    sent = transmit(design, 100 * 20, rng, single=True)
    batch = sent.batch(30)
    ours = make_receiver(design)(replace(batch, channel=np.full_like(batch.channel, np.nan)))
    errors = [
        (power(reception.symbols - sent.symbols) * power(sent.channel)).reshape(100, -1)
        for reception in (ours, receive(design.with_receiver("cpe"), batch))
    ]
    assert (np.median(errors[0], axis=1) < np.median(errors[1], axis=1)).all()


@pytest.mark.parametrize("receiver", ["power-series", "fourier-ls", "petrovic"])
@pytest.mark.parametrize("symbols", [0, 1])
def test_silence_and_a_perfect_oscillator_give_silence(rng, receiver, symbols):
    design = load_design("best-match", {"receiver": receiver, "oscillator.beta_t": 0.0})
    batch = transmit(design, 2, rng).batch(10)[:symbols]
    reception = make_receiver(design)(replace(batch, samples=0 * batch.samples, channel=0 * batch.channel))
    np.testing.assert_array_equal(reception.symbols, np.zeros((symbols, 64)))


@pytest.mark.parametrize("coefficients", [2, 17, "most"])
def test_coefficients_must_be_centred(coefficients):
    with pytest.raises(InputError, match="odd number from 1 to 15, or 'all'"):
        load_design("best-match", {"baselines.coefficients": coefficients})

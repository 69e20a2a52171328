import numpy as np
import pytest
from scipy import stats

from derotate.golden import load_design, transmit
from derotate.link.codes import frame_code
from derotate.link.keys import QAM_ORDERS
from derotate.link.ofdm import complex_noise, inverse_channel, power, to_subcarriers
from derotate.link.qam import (
    bit_llrs,
    bits_to_labels,
    constellation,
    hard_decisions,
    labels_to_bits,
    mean_amplitude,
    nearest_labels,
)
from derotate.link.transmission import data_symbols, noise_variance

STAGGERED = [
    "link.frame_symbols=5",
    "link.training_symbols=1",
    "link.pilot_shift=3",
    "channel.model=rayleigh",
]


@pytest.mark.parametrize("order", QAM_ORDERS)
def test_constellations_have_unit_energy_and_gray_labels(order):
    points = constellation(order)
    assert power(points).mean() == pytest.approx(1)
    distances = np.abs(points[:, None] - points) + 9 * np.eye(order)
    first, second = np.nonzero(np.isclose(distances, distances.min()))
    assert (np.bitwise_count(first ^ second) == 1).all()


def test_labels_are_those_of_802_11():
    assert constellation(16)[[0b0000, 0b0110, 0b1011]] * 10**0.5 == pytest.approx([-3 - 3j, -1 + 3j, 3 + 1j])
    assert constellation(64)[0b100_011] * 42**0.5 == pytest.approx(7 - 3j)


@pytest.mark.parametrize("order", QAM_ORDERS)
def test_decisions_and_ratios_equal_a_search_over_all_points(rng, order):
    points, symbols = constellation(order), 1.5 * complex_noise(rng, (20, 9))
    variance = rng.uniform(0.05, 1, 9)
    distances = power(symbols[..., None] - points)
    np.testing.assert_array_equal(nearest_labels(symbols, order), distances.argmin(axis=-1))
    np.testing.assert_allclose(hard_decisions(symbols, order), points[distances.argmin(axis=-1)])
    likelihoods = np.exp(-distances / variance[:, None])
    means = likelihoods @ points / likelihoods.sum(axis=-1)
    np.testing.assert_allclose(mean_amplitude(symbols.real, order, variance), means.real, atol=1e-12)
    bits = labels_to_bits(np.arange(order), order.bit_length() - 1)
    np.testing.assert_array_equal(bits_to_labels(bits), np.arange(order))
    ratios = [distances[..., bit == 1].min(axis=-1) - distances[..., bit == 0].min(axis=-1) for bit in bits.T]
    expected = np.stack(ratios, axis=-1) / variance[:, None]
    np.testing.assert_allclose(bit_llrs(symbols, order, 1 / variance), expected, atol=1e-10)


@pytest.mark.parametrize("single", [False, True])
def test_noise_is_white_circular_and_gaussian_into_its_tails(rng, single):
    noise = complex_noise(rng, (1000, 1000), single).ravel()
    assert noise.dtype == (np.complex64 if single else np.complex128)
    limit = 4 * np.sqrt(2 / noise.size)
    assert abs(power(noise).mean() - 1) < limit
    assert (
        max(abs(mean) for mean in (noise.mean(), (noise**2).mean(), (noise[1:] * noise[:-1].conj()).mean()))
        < limit
    )
    for part in (noise.real, -noise.imag):
        for sigmas in (0.5, 2, 3, 4):
            beyond = int((part * 2**0.5 > sigmas).sum())
            assert stats.binomtest(beyond, noise.size, stats.norm.sf(sigmas)).pvalue > 1e-4


@pytest.mark.parametrize(
    "settings", [[], STAGGERED, ["link.qam=256"], ["link.code=conv"], ["link.pilots=[]"]]
)
@pytest.mark.parametrize("preset", ["best-match", "wifi"])
def test_a_clean_link_returns_what_was_sent(rng, preset, settings):
    design = load_design(preset, settings)
    link, sent = design.link, transmit(design, 41, rng)
    batch = sent.batch(200, phase_noise=False)
    assert len(batch) == -(-41 // link.frame_length) * link.frame_length
    symbols = to_subcarriers(batch.samples) * inverse_channel(batch.channel)
    np.testing.assert_allclose(data_symbols(link, symbols), constellation(link.qam)[sent.labels], atol=1e-6)
    np.testing.assert_allclose(symbols * batch.known_mask, batch.known, atol=1e-6)
    known = np.tile(link.frame_known_mask(), (len(sent.labels), 1))
    np.testing.assert_allclose(power(batch.known), known, atol=1e-12)
    assert not sent.symbols[:, ~link.active_mask].any()
    if link.code != "none":
        llrs = bit_llrs(data_symbols(link, symbols), link.qam, 1.0).reshape(len(sent.bits), -1)
        np.testing.assert_array_equal(frame_code(link).decode(llrs), sent.bits)


def test_labels_are_uniform(rng):
    labels = transmit(load_design(), 2000, rng).labels
    assert stats.chisquare(np.bincount((labels[:, ::2] * 16 + labels[:, 1::2]).ravel())).pvalue > 1e-3


def test_noise_variance_charges_for_the_code_and_not_for_pilots():
    assert noise_variance(load_design().link, 10) == pytest.approx(1 / 40)
    assert noise_variance(load_design("best-match", ["link.code=conv"]).link, 10) == pytest.approx(1 / 20)


def test_another_oscillator_leaves_the_other_draws_alone():
    first, second = (
        transmit(
            load_design("best-match", [*STAGGERED, f"oscillator.model={model}"]), 10, np.random.default_rng(1)
        )
        for model in ("wiener", "3gpp")
    )
    for name in ("symbols", "channel", "noise"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))

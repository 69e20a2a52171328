"""The equaliser that stands in for the user's, against the true channel and against theory."""

import numpy as np
import pytest

from derotate.golden import InputError, load_design, transmit
from derotate.link.ofdm import power, unit_phasor
from derotate.link.plain_equaliser import with_equaliser
from derotate.link.transmission import to_ebn0_db

AFTER = {"hardware.input": "equalised", "oscillator.offset_db": -200, "tx_oscillator.model": "none"}
NR = AFTER | {"nr.grid_blocks": 32, "channel.timing_spread": 4}
TWO_LAYERS = {"nr.layers": 2, "link.antennas": 2}
RESERVED = {"symbols": [8, 9, 10, 11], "slots": [1], "blocks": list(range(20))}


def weighted_error(sent, batch):
    """Return it once each symbol has lost its common phase, which fading turns too."""
    ours, true, weights = (x.reshape(len(batch), -1) for x in (batch.equalised, sent.symbols, batch.weights))
    turned = ours * unit_phasor(np.vecdot(ours, true * weights))[:, None]
    return np.average(power(turned - true), weights=weights)


@pytest.mark.parametrize("keys", [{}, {"link.antennas": 4}, TWO_LAYERS])
def test_with_the_channel_known_it_is_unbiased_lmmse(keys, rng):
    sent = transmit(load_design("nr-fr2", NR | keys | {"channel.known": True}), 14, rng)
    link, batch = sent.link, sent.batch(5)
    ours = link.grid.roles > 0
    channel = batch.channel[ours].reshape(-1, link.antennas, link.layers)
    received = np.fft.fft(batch.samples, axis=1, norm="ortho")[ours].reshape(-1, link.antennas, 1)
    filters = np.linalg.solve(
        channel.conj().mT @ channel + batch.noise_variance * np.eye(link.layers), channel.conj().mT
    )
    bias = np.diagonal(filters @ channel, axis1=1, axis2=2).real
    np.testing.assert_allclose(batch.equalised[ours].reshape(bias.shape), (filters @ received)[..., 0] / bias)
    sinr = bias / (1 - bias)
    np.testing.assert_allclose(batch.weights[ours].reshape(bias.shape), sinr / sinr.mean())
    assert not batch.equalised[~ours].any() and not batch.weights[~ours].any()


@pytest.mark.parametrize(
    ("preset", "keys"),
    [
        ("nr-fr2", NR | {"channel.doppler_hz": 300}),
        ("nr-fr2", NR | {"channel.model": "tdlc60", "channel.timing_spread": 0, "nr.cdm_groups": 2}),
        ("nr-fr2", NR | TWO_LAYERS | {"channel.doppler_hz": 300}),
        ("nr-fr2", NR | {"nr.reserved": [RESERVED], "impairments.other_users_db": 10}),
        ("wifi-radio", AFTER | {"channel": {"model": "taps", "delays_ns": [0, 550], "powers_db": [0, 0]}}),
    ],
)
def test_its_estimate_costs_less_than_unsmoothed_training_would(preset, keys, rng):
    """Two unsmoothed training symbols on every subcarrier add half the noise again."""
    design = load_design(preset, keys)
    sent = transmit(design, 6 * design.link.frame_length, rng, single=True)
    batch = sent.batch(to_ebn0_db(design.link, 30))
    assert batch.equalised.dtype == np.complex64
    assert (
        1 < weighted_error(sent, batch) / weighted_error(sent, with_equaliser(design.link, batch, True)) < 1.5
    )


def test_it_leaves_the_common_phase_alone(rng):
    sent = transmit(load_design("nr-fr2", NR | {"channel.frequency_offset_hz": 2e3}), 14, rng)
    common = np.angle(np.vecdot(sent.symbols, sent.batch(40).equalised))[1:]
    np.testing.assert_allclose(np.diff(common), 2 * np.pi * 2e3 * sent.link.symbol_seconds, atol=0.01)


def test_silence_gives_zeros_and_a_link_without_training_is_refused(rng):
    design = load_design("nr-fr2", NR | TWO_LAYERS)
    batch = transmit(design, 14, rng).batch(10)
    batch.samples[:] = 0
    assert not with_equaliser(design.link, batch).equalised.any()
    with pytest.raises(InputError, match="needs training"):
        with_equaliser(load_design().link, transmit(load_design(), 1, rng).batch(10))

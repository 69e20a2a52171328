"""The adaptive estimator, antennas, layers and inputs, on waveforms of which the receiver is told nothing."""

from dataclasses import replace

import numpy as np
import pytest

from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden import InputError, changed, load_design, transmit
from derotate.link.grid import Role
from derotate.link.ofdm import power, to_samples, to_subcarriers
from derotate.link.transmission import to_ebn0_db
from derotate.studies.models import make_receiver

SMALL = {"nr.grid_blocks": 32, "nr.mcs_table": 1, "nr.mcs": 22}
QUIET = {"link.carrier_hz": 1e9}
MODELS = pytest.mark.parametrize("model", ["golden", "fixed"])


def link_of(keys, snr_db=30, slots=2):
    design = load_design("nr-fr2", SMALL | keys)
    sent = transmit(design, 14 * slots, np.random.default_rng(11), single=True)
    return design, sent, sent.batch(to_ebn0_db(design.link, snr_db))


def excess_db(design, sent, result, snr_db=30):
    """Return the weighted error over the noise, which a perfect receiver would leave at 0 dB."""
    data = np.resize(design.link.grid.data_mask, sent.symbols.shape[:2])
    errors = power(result.symbols - sent.symbols) * result.weights
    return 10 * np.log10(errors[data].mean() * design.link.antennas / design.link.layers) + snr_db


def status(design, batch):
    model = FixedReceiver(design)
    return model.run(model.quantise(batch)), model.quantise(batch).layout.rows


# Smoothing over the whole prefix keeps under half of one training symbol's noise, which is 1.8 dB.
@MODELS
@pytest.mark.parametrize(
    "keys",
    [
        {"channel.timing_offset": -3},
        {"channel.timing_offset": 14},
        {"channel.model": "taps", "channel.delays_ns": [0, 480], "channel.powers_db": [0, -3]},
        {"channel.doppler_hz": 1000},
        {"nr.blocks": 12, "impairments.other_users_db": 10},
        {"nr.blocks": 4, "impairments.ssb_db": 3, "impairments.ssb_first_block": 8},
        {"impairments.dc_db": -15},
        {"nr.ptrs_k": 0, "channel.frequency_offset_hz": 1200},
        {"nr.dmrs_additional": 3, "nr.cdm_groups": 2, "channel.doppler_hz": 2000},
        {"link.antennas": 4},
        {"link.antennas": 2, "nr.layers": 2},
        {"hardware.input": "grid"},
        {"hardware.input": "equalised", "channel.doppler_hz": 300},
    ],
    ids=lambda keys: ",".join(f"{key}={value}" for key, value in keys.items()),
)
def test_little_but_the_noise_is_left(keys, model):
    design, sent, batch = link_of(QUIET | keys)
    told = (
        changed(design, {"channel.model": "awgn", "channel.doppler_hz": 0.0})
        if "link.antennas" in keys
        else design
    )
    result = make_receiver(told, model)(batch)
    assert excess_db(design, sent, result) < 1.8
    assert result.overflow is None or not result.overflow.any()


def test_what_the_channel_does_changes_no_bit_of_the_core():
    design, _, batch = link_of({})
    others = {"channel.model": "tdlc60", "channel.doppler_hz": 900.0, "channel.timing_offset": 7}
    ours, theirs = (FixedReceiver(each)(batch) for each in (design, changed(design, others)))
    assert np.array_equal(ours.soft_bits, theirs.soft_bits)


def test_the_status_gives_what_was_measured():
    keys = QUIET | {"channel.model": "awgn", "channel.timing_offset": 9, "channel.frequency_offset_hz": -900}
    design, _, batch = link_of(keys | {"impairments.dc_db": -15}, snr_db=20)
    outputs, rows = status(design, batch)
    link, estimator = design.link, FixedReceiver(design)._stage.plan.estimator
    delay = (outputs.slope.to_float()[rows] - estimator.trailing_slope) * link.fft_size
    assert np.allclose(delay, 9 + link.advance, atol=0.5)
    assert np.allclose(outputs.cfo.to_float()[rows] / link.symbol_seconds, -900, atol=60)
    assert np.allclose(3.01 * outputs.training_snr.to_float()[rows], 20, atol=2)
    assert outputs.dc_leak[rows].all() and not outputs.misfit[rows].any()
    assert not outputs.soft_bits.raw[:, 0].any()


def test_training_that_does_not_fit_is_flagged():
    design, _, batch = link_of({})
    outputs, rows = status(design, replace(batch, known=np.roll(batch.known, 2, axis=1) * batch.known_mask))
    assert outputs.misfit[rows].all() and not status(design, batch)[0].dc_leak.any()


@MODELS
@pytest.mark.parametrize(("groups", "amplitude"), [(2, 0.5), (2, 0.5**0.5), (1, 2**0.5)])
def test_training_of_another_power_is_measured(groups, amplitude, model):
    design, sent, batch = link_of(QUIET | {"nr.cdm_groups": groups, "nr.dmrs_additional": 0}, snr_db=80)
    training = np.resize(design.link.grid.roles, batch.samples.shape) == Role.TRAINING
    samples = to_samples(to_subcarriers(batch.samples) * np.where(training, amplitude, 1))
    # A wrong scale would leave an error of -10 dB.
    assert excess_db(design, sent, make_receiver(design, model)(replace(batch, samples=samples)), 0) < -30


@MODELS
def test_passes_leave_a_drowned_symbol_as_the_start_gave_it(model):
    design, _, batch = link_of({"nr.mcs": 0}, snr_db=-4)
    plain, ours = (make_receiver(design.with_receiver(name), model)(batch) for name in ("cpe", "refined"))
    assert np.median(np.abs(ours.symbols - plain.symbols)[plain.weights > 0.1]) < 0.01


@MODELS
@pytest.mark.parametrize("gain", [0, 0.1])
def test_a_dead_or_weak_antenna_gives_honest_weights(gain, model):
    design, sent, batch = link_of(QUIET | {"link.antennas": 2}, snr_db=25)
    noise = batch.samples - sent.batch(200).samples
    result = make_receiver(design, model)(replace(batch, samples=sent.batch(200).samples * [1, gain] + noise))
    data = np.resize(design.link.grid.data_mask, result.symbols.shape)
    # The errors, each weighed by its claimed SNR, have a mean of one, but for the decisions' underestimate.
    claimed = (power(result.symbols - sent.symbols) * result.weights)[data] / result.noise_variance[
        data.nonzero()[0]
    ]
    assert 0.5 < claimed.mean() < 2 and (result.overflow is None or not result.overflow.any())


@MODELS
def test_a_channel_of_rank_one_gives_two_layers_next_to_no_weight(model):
    design, sent, batch = link_of(QUIET | {"link.antennas": 2, "nr.layers": 2})
    clean = sent.batch(200).samples
    flat = make_receiver(design, model)(replace(batch, samples=clean[..., [0, 0]] + batch.samples - clean))
    usual = make_receiver(design, model)(batch)
    assert np.median(flat.weights[usual.weights > 0]) < 0.03 * np.median(usual.weights[usual.weights > 0])
    assert flat.overflow is None or not flat.overflow.any()


@MODELS
def test_after_an_equaliser_nothing_else_is_read(model):
    design, _, batch = link_of({"hardware.input": "equalised"})
    blind = replace(batch, samples=0 * batch.samples, channel=0 * batch.channel)
    assert np.array_equal(*(make_receiver(design, model)(each).soft_bits for each in (batch, blind)))
    with pytest.raises(InputError, match="equaliser's symbols and weights"):
        make_receiver(design, model)(replace(batch, equalised=None))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"hardware.input": "grid", "hardware.core": "stream"}, "needs hardware.core = 'radio'"),
        ({"link.antennas": 2, "nr.layers": 2, "refine.start": "codebook"}, "share one phase"),
        ({"link.antennas": 2, "receiver": "cpec"}, "takes one antenna"),
        ({"link.antennas": 2, "estimator.adaptive": False}, "estimator.adaptive"),
    ],
)
def test_what_cannot_be_built_is_refused_by_name(keys, cause):
    with pytest.raises(InputError, match=cause):
        make_receiver(load_design("nr-fr2", SMALL | keys))

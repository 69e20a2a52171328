"""Several antennas, two layers, HARQ rounds and slots that differ, from the sender to a batch."""

import numpy as np
import pytest

from derotate.golden import InputError, load_design, make_batch, transmit
from derotate.link.channels import delay_profile
from derotate.link.codes import frame_code
from derotate.link.ofdm import power
from derotate.link.qam import bit_llrs, constellation
from derotate.link.simulator.fading import Fading
from derotate.link.transmission import data_symbols, to_ebn0_db
from derotate.link.waveform import FrameStream, at_unit_level, fitted_to_channel, flat_batch
from derotate.studies.models import make_receiver

SMALL = {"nr": {"grid_blocks": 8, "mcs": 10}, "channel.model": "tdla30"}
TWO_BY_TWO = SMALL | {"nr.layers": 2, "link.antennas": 2}


def spectrum(samples):
    return np.fft.fft(samples, axis=1, norm="ortho")


@pytest.mark.parametrize(("antennas", "layers"), [(2, 1), (2, 2), (4, 2)])
def test_each_antenna_receives_the_layers_through_its_channel_and_one_oscillator(antennas, layers, rng):
    design = load_design(
        overrides=SMALL | {"nr.layers": layers, "link.antennas": antennas, "channel.normalise": True}
    )
    link, sent = design.link, transmit(design, 28, rng)
    assert sent.channel.shape == (28, 128, antennas, layers)
    assert sent.symbols.shape == (28, 128, layers)[: 1 + layers]
    through = (sent.channel @ sent.symbols.reshape(28, 128, layers, 1))[..., 0]
    np.testing.assert_allclose(spectrum(sent.faded), through, atol=1e-9)
    np.testing.assert_allclose(sent.rotated, sent.faded * np.exp(1j * sent.phase)[..., None], atol=1e-9)
    np.testing.assert_allclose(power(sent.channel[:, link.active_bins]).mean(axis=(1, 2)).sum(axis=1), 1)
    np.testing.assert_allclose(data_symbols(link, sent.symbols), constellation(link.qam)[sent.labels])

    batch = sent.batch(to_ebn0_db(link, 20))
    (piece,) = FrameStream(link, [sent.waveform(20)])
    for other in (flat_batch(link, piece, set_level=False), make_batch(link, batch.samples, batch.channel)):
        assert other.channel.shape[1:] == batch.channel.shape[1:]
        for name in ("samples", "known", "known_mask"):
            np.testing.assert_allclose(getattr(other, name), getattr(batch, name), atol=1e-9)


def test_two_layers_decode_after_inverting_the_channel(rng):
    design = load_design(overrides=TWO_BY_TWO)
    link, sent, code = design.link, transmit(design, 14, rng), frame_code(design.link)
    layers = data_symbols(link, (np.linalg.pinv(sent.channel) @ spectrum(sent.faded)[..., None])[..., 0])
    decoded = code.decode_soft_bits(
        code.soft_bits(bit_llrs(layers.reshape(1, -1), link.qam, np.full((1, layers.size), 100.0)))
    )
    assert decoded.crc_ok.all() and (decoded.bits == sent.bits).all()


def test_a_recording_of_two_layers_is_brought_to_its_level(rng):
    design = load_design(overrides=TWO_BY_TWO | {"channel.model": "awgn", "oscillator.beta_t": 0})
    batch = transmit(design, 14, rng).batch(60)
    louder = make_batch(design.link, 30 * batch.samples, 7 * batch.channel)
    np.testing.assert_allclose(fitted_to_channel(design.link, louder).samples, batch.samples, atol=1e-3)
    # The power of about 2300 random points scatters by 1.2 %.
    level = power(at_unit_level(design.link, louder).samples).mean() / power(batch.samples).mean()
    assert level == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("correlation", "channel", "at_receiver", "at_sender"),
    [
        ("low", "pdsch", 0, 0),
        ("medium", "pdsch", 0.9, 0.3),
        ("medium", "pusch", 0.3, 0.9),
        ("high", "pdsch", 0.9, 0.9),
    ],
)
def test_fading_has_the_standards_correlation(correlation, channel, at_receiver, at_sender, rng):
    keys = {"link.antennas": 4, "nr.channel": channel, "channel.correlation": correlation}
    design = load_design(overrides=TWO_BY_TWO | keys)
    profile = delay_profile(design.channel, design.link)
    gains = Fading.draw(design.channel, design.link, profile, 4000, rng).amplitudes.sum(axis=3).reshape(-1, 8)
    row = np.array([1, at_receiver ** (1 / 9), at_receiver ** (4 / 9), at_receiver])
    expected = np.kron(row[abs(np.subtract.outer(range(4), range(4)))], [[1, at_sender], [at_sender, 1]]) / 2
    np.testing.assert_allclose(gains.T @ gains.conj() / 4000, expected, atol=4 * 0.5 / 4000**0.5)


def test_a_harq_round_repeats_its_block_and_the_fading_runs_on(rng):
    design = load_design(overrides=SMALL | {"nr.redundancy": [0, 2, 3], "channel.doppler_hz": 10})
    sent = transmit(design, 4 * 14, rng)
    assert (sent.bits[:3] == sent.bits[0]).all() and (sent.bits[3] != sent.bits[0]).any()
    assert (sent.labels[1] != sent.labels[0]).any()
    steps = power(np.diff(sent.channel, axis=0)).sum(axis=1)
    assert steps.max() < 1.2 * steps.min()


def test_an_ssb_comes_in_the_slots_that_reserve_room_for_it(rng):
    reserved = {"symbols": [4, 5, 6, 7], "slots": [1], "blocks": list(range(20))}
    keys = {
        "nr": {"grid_blocks": 32, "reserved": [reserved]},
        "impairments.ssb_db": 0,
        "oscillator.beta_t": 0,
    }
    sent = transmit(load_design(overrides=keys), 42, rng)
    added = power(spectrum(sent.rotated - sent.faded)).reshape(3, -1).sum(axis=1)
    np.testing.assert_allclose(added, [0, 960, 0], atol=1e-6)
    batch = sent.batch(20)
    assert [grid.data_mask.sum() for grid in batch[14:].grids] == [
        sent.labels.shape[1],
        batch.grids[0].data_mask.sum(),
    ]
    assert np.count_nonzero(sent.symbols[:14]) - np.count_nonzero(sent.symbols[14:28]) == 960


def test_the_wrong_number_of_antennas_is_refused():
    with pytest.raises(InputError, match=r"nr\.layers = 2 needs as many antennas"):
        load_design(overrides=SMALL | {"nr.layers": 2})
    design = load_design(overrides=TWO_BY_TWO)
    with pytest.raises(InputError, match=r"must be \(symbols, 128, 2\).* 2 is link.antennas"):
        make_batch(design.link, np.ones((14, 128)), np.ones((128, 2, 2)))
    with pytest.raises(InputError, match="receiver li-te takes one antenna"):
        make_receiver(design.with_receiver("li-te"), "golden")

"""Both ends' oscillators, the standards' channels, residual offsets, and the waveform that carries them."""

import numpy as np
import pytest

from derotate.golden import changed, load_design, transmit
from derotate.link.channels import delay_profile, sampled_fast
from derotate.link.codes import frame_code
from derotate.link.ofdm import complex_noise, power, to_subcarriers
from derotate.link.oscillators import OSCILLATORS
from derotate.link.qam import bit_llrs
from derotate.link.transmission import data_symbols, to_ebn0_db, to_snr_db
from derotate.link.waveform import FrameStream, flat_batch
from derotate.studies.models import make_receiver
from derotate.studies.oscillator import with_oscillator

FR2 = load_design("nr-fr2")
QUIET = {"oscillator.beta_t": 0, "link.frame_symbols": 10, "link.window_advance": 4}


@pytest.mark.parametrize(
    ("parameters", "carrier_hz", "levels"),
    [
        ("45-ghz", 45e9, [-63.0, -83.7, -93.2, -93.8, -103.6, -123.9]),
        ("70-ghz", 70e9, [-59.2, -79.9, -89.3, -88.6, -98.1, -118.5]),
        ("ue", 30e9, [-71.1, -80.3, -83.1, -98.3, -118.3, -131.5]),
        ("bs", 30e9, [-78.0, -85.5, -88.1, -112.6, -130.3, -132.5]),
    ],
)
def test_the_sets_of_tr_38_803_have_their_levels(parameters, carrier_hz, levels):
    design = changed(FR2, {"oscillator.parameters": parameters, "link.carrier_hz": carrier_hz})
    density = design.oscillator.density(design.link, np.logspace(3, 8, 6))
    np.testing.assert_allclose(10 * np.log10(density), levels, atol=0.051)


@pytest.mark.parametrize("model", OSCILLATORS)
def test_offset_db_scales_any_oscillator_at_either_end(model, tmp_path):
    (tmp_path / "table.csv").write_text("1e3,-80\n1e6,-110\n")
    keys = {"model": model} | ({"file": str(tmp_path / "table.csv")} if model == "table" else {})
    design = load_design(overrides={"oscillator": keys, "tx_oscillator": keys | {"offset_db": -20}})
    link, lags = design.link, np.array([1, 50])
    for figure in (
        lambda source: source.phase(link, 2, np.random.default_rng(0), np.float64) ** 2,
        lambda source: source.structure(link, lags),
        lambda source: source.mean_square(link),
        lambda source: source.step_variance(link, 4),
    ):
        np.testing.assert_allclose(figure(design.tx_oscillator), figure(design.oscillator) / 100, rtol=1e-5)


def test_describing_a_model_by_name_keeps_the_designs_parameters():
    assert with_oscillator(FR2, "3gpp").oscillator.parameters == "ue"
    assert with_oscillator(FR2, "tgn").oscillator.model == "tgn"


def test_tgn_has_its_power_and_ici():
    design = load_design("wifi7", {"wifi.bandwidth_mhz": 20})
    powers = design.oscillator.mean_square(design.link), design.oscillator.ici_power(design.link)
    np.testing.assert_allclose(10 * np.log10(powers), [-41.0, -41.4], atol=0.051)


def test_the_receiver_is_designed_for_the_ici_that_both_ends_make(rng):
    design = changed(FR2, {"channel.model": "awgn"})
    both, link = design.assumed_oscillator, design.link
    for figure in (lambda source: source.ici_power(link), lambda source: source.step_variance(link, 4)):
        assert figure(both) == pytest.approx(figure(design.oscillator) + figure(design.tx_oscillator))
    sent = transmit(design, 280, rng)
    np.testing.assert_allclose(sent.rotated, sent.faded * np.exp(1j * sent.phase), atol=1e-9)
    ici = sent.phase.var(axis=1)
    assert abs(ici.mean() - both.ici_power(link)) < 4 * ici.std() / len(ici) ** 0.5


def test_the_senders_phase_noise_fades_with_the_signal(rng):
    keys = QUIET | {"channel.model": "rayleigh", "tx_oscillator.beta_t": 0.01}
    sent = transmit(load_design(overrides=keys), 10, rng)
    equalised = to_subcarriers(sent.rotated) / sent.channel
    np.testing.assert_allclose(np.abs(np.fft.ifft(equalised)), np.abs(np.fft.ifft(sent.symbols)), atol=1e-9)
    assert power(equalised - sent.symbols).mean() > 1e-3


def test_a_senders_oscillator_leaves_the_other_draws_alone():
    alone, both = (
        transmit(changed(FR2, keys), 14, np.random.default_rng(1))
        for keys in ({"tx_oscillator.model": "none"}, {"tx_oscillator": {"model": "wiener", "beta_t": 0}})
    )
    np.testing.assert_allclose(alone.batch(20).samples, both.batch(20).samples, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "rms_ns"),
    [("tdl-a", 10.0), ("tdl-d", 9.94), ("tdla30", 30.0), ("tdld30", 30.01), ("tgn-b", 15.6), ("tgn-d", 50.2),
     ("tdl-b", 10.0), ("tdl-c", 10.0), ("tdlc60", 60.0), ("tdlb100", 100.4), ("tdlc300", 300.3)],
)  # fmt: skip
def test_a_profile_has_its_delay_spread(model, rms_ns):
    design = changed(FR2, {"channel.model": model, "channel.delay_spread_ns": 10})
    profile = delay_profile(design.channel, design.link)
    spread = np.sqrt(np.cov(profile.delays, aweights=profile.powers, bias=True))
    assert spread / design.link.sample_rate_hz * 1e9 == pytest.approx(rms_ns, abs=0.051)


def test_offsets_equal_sampling_the_senders_tones_at_the_receivers_instants(rng):
    offsets = {"frequency_offset_hz": 3e3, "timing_offset": 1.3, "clock_offset_ppm": 900}
    design = load_design(overrides=QUIET | {"channel": offsets})
    sent, starts = transmit(design, 10, rng), design.link.grid.starts[:, None]
    ticks = starts - 4 + np.arange(64)
    into_symbol = ticks * (1 - 900e-6) - 1.3 - starts
    tones = np.exp(2j * np.pi * into_symbol[..., None] * np.fft.fftfreq(64)) / 8
    expected = (tones * sent.symbols[:, None]).sum(axis=2) * np.exp(2j * np.pi * 3e3 / 25e6 * ticks)
    np.testing.assert_allclose(sent.rotated, expected, atol=1e-9)
    np.testing.assert_allclose(to_subcarriers(sent.faded), sent.symbols * sent.channel, atol=1e-9)


def test_a_clock_with_no_offset_changes_nothing_at_4096_points(rng):
    subcarriers = complex_noise(rng, (1, 4096))
    np.testing.assert_allclose(to_subcarriers(sampled_fast(subcarriers, 0)), subcarriers, atol=1e-7)


@pytest.mark.parametrize(("preset", "snr_db"), [("nr-fr2", 32), ("nr-60ghz", 22), ("wifi7", 44)])
def test_a_preset_decodes_from_its_waveform(preset, snr_db, rng):
    design = load_design(preset)
    link, sent = design.link, transmit(design, 28, rng, single=True)
    assert to_snr_db(link, to_ebn0_db(link, snr_db)) == pytest.approx(snr_db)
    np.testing.assert_allclose(power(sent.channel[:, link.active_bins]).mean(axis=1), 1, rtol=1e-4)
    for phase_noise in (True, False):
        batch = sent.batch(to_ebn0_db(link, snr_db), phase_noise)
        frames = FrameStream(link, [sent.waveform(snr_db, phase_noise)], at_once=1)
        cut = [flat_batch(link, piece, set_level=False) for piece in frames]
        for name in ("samples", "known", "known_mask"):
            np.testing.assert_allclose(
                np.vstack([getattr(c, name) for c in cut]), getattr(batch, name), atol=1e-5
            )

    symbols = data_symbols(link, make_receiver(design.with_receiver("ideal"), "golden")(batch).symbols)
    llrs, code = bit_llrs(symbols, link.qam, data_symbols(link, power(batch.channel))), frame_code(link)
    decoded = code.decode_soft_bits(code.soft_bits(llrs))
    assert decoded.crc_ok.all() and (decoded.bits == sent.bits).all()


def test_the_prefix_shows_the_frequency_offset(rng):
    design = load_design(overrides=QUIET | {"channel.frequency_offset_hz": 2e4})
    symbols = transmit(design, 10, rng).waveform().reshape(10, 80)[1:-1]
    np.testing.assert_allclose(symbols[:, 64:], symbols[:, :16] * np.exp(2j * np.pi * 2e4 / 25e6 * 64))

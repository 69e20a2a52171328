"""The link as a true waveform, against a sum of tones written out and against theory."""

import numpy as np
import pytest
from scipy.special import j0

from derotate.golden import InputError, changed, load_design, transmit
from derotate.link.ofdm import power, to_subcarriers
from derotate.link.transmission import to_ebn0_db

QUIET = {"oscillator.beta_t": 0, "link.frame_symbols": 4, "link.window_advance": 4}
SAMPLE_NS = 40
SMALL_NR = {"nr": {"grid_blocks": 32, "blocks": 8, "first_block": 22}, "link.carrier_hz": 28e9}
QUIET_NR = SMALL_NR | {"oscillator.beta_t": 0}


def draw(keys, symbols, seed=0, **options):
    return transmit(load_design(overrides=keys), symbols, np.random.default_rng(seed), **options)


def taps(delays, powers_db, **keys):
    delays_ns = [SAMPLE_NS * delay for delay in delays]
    return {"channel": {"model": "taps", "delays_ns": delays_ns, "powers_db": powers_db} | keys}


def error_of(sent):
    return to_subcarriers(sent.rotated) - sent.symbols * sent.channel


def assert_mean(values, expected):
    """The rows are independent."""
    assert np.all(np.abs(values.mean(axis=0) - expected) < 4 * values.std(axis=0) / len(values) ** 0.5 + 1e-9)


def tones(symbols, instants):
    """Return the sender's waveform at any instants, for a prefix of 16."""
    index = np.floor((instants + 0.5) / 80).astype(int)
    waves = np.exp(2j * np.pi * np.outer(instants - 80 * index - 16, np.fft.fftfreq(64))) / 8
    return (waves * symbols[index % len(symbols)]).sum(axis=1) * (index >= 0) * (index < len(symbols))


@pytest.mark.parametrize(("late", "ppm"), [(0, 0), (-7.3, 0), (2.6, 900), (90.1, -700)])
def test_the_waveform_is_the_sum_of_the_delayed_tones(late, ppm):
    delays, offsets = [0, 3.4, 27.75], {"timing_offset": late, "clock_offset_ppm": ppm}
    keys = QUIET | {"link.frame_symbols": 12} | taps(delays, [0, -3, -6], frequency_offset_hz=3e3, **offsets)
    sent, ticks = draw(keys, 12), np.arange(960)
    echoes = np.stack([tones(sent.symbols, ticks * (1 - ppm * 1e-6) - late - delay) for delay in delays], 1)
    echoes *= np.exp(2j * np.pi * 3e3 / 25e6 * ticks)[:, None]
    gains = np.linalg.lstsq(echoes, sent.waveform())[0]
    np.testing.assert_allclose(echoes @ gains, sent.waveform(), atol=1e-9)


def test_within_the_prefix_each_window_holds_its_symbol_times_the_channel():
    sent = draw(QUIET_NR | {"channel": {"model": "tdla30", "timing_offset": -3, "timing_spread": 16}}, 70)
    np.testing.assert_allclose(error_of(sent), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "missing"), [(taps([20], [0], fading=False), 8), ({"channel.timing_offset": -10}, 6)]
)
def test_beyond_the_prefix_symbols_interfere_as_theory_says(keys, missing):
    sent, kept = draw(QUIET | keys, 2000), 1 - missing / 64
    np.testing.assert_allclose(np.abs(sent.channel), kept)
    assert_mean(power(error_of(sent))[1:-1:2].mean(axis=1), 1 - kept**2)


def test_each_frame_has_its_own_timing():
    channel = draw(QUIET | {"channel.timing_offset": 1, "channel.timing_spread": 6}, 2000).channel
    late = (-np.angle(channel[:, 1]) * 64 / (2 * np.pi) - 4).reshape(-1, 4)
    assert np.ptp(late, axis=1).max() < 1e-9
    assert late.min() >= 1 and late.max() <= 7
    assert_mean(np.c_[late[:, 0], (late[:, 0] - 4) ** 2], [4, 3])


def test_doppler_has_jakes_correlation_across_frames_and_makes_its_ici():
    doppler = 0.1
    design = load_design(overrides=QUIET | taps([0], [0], doppler_hz=doppler * 25e6 / 80))
    draws = [transmit(design, 12, np.random.default_rng(seed)) for seed in range(300)]
    gains = np.array([sent.channel[:, 0] for sent in draws])
    lags = np.subtract.outer(np.arange(64), np.arange(64)) / 80
    expected = np.array([j0(2 * np.pi * doppler * (lags + m)).mean() for m in range(12)])
    assert_mean(gains * gains[:, :1].conj(), expected)
    assert_mean(np.array([power(error_of(sent)).mean() for sent in draws]), 1 - expected[0])


@pytest.mark.parametrize("key", [{"doppler": 0.05}, {"doppler_hz": 0.05 * 25e6 / 80}])
def test_the_direct_ray_of_tdl_d_turns(key):
    keys = QUIET | {"link.frame_symbols": 200, "channel": {"model": "tdl-d", "delay_spread_ns": 5} | key}
    gains = draw(keys, 200).channel[:, 0]
    spectrum = power(np.fft.fft(gains, 2000))
    assert np.argmax(spectrum) / 2000 == pytest.approx(0.05 * np.cos(np.pi / 4), abs=0.25 / 200)


@pytest.mark.parametrize("end", ["oscillator", "tx_oscillator"])
def test_an_oscillator_runs_through_the_prefixes(end):
    keys = QUIET | {f"{end}.beta_t": 0.01, "link.frame_symbols": 100} | taps([0], [0], fading=False)
    sent = draw(keys, 100)
    turned = sent.waveform() / sent.waveform(phase_noise=False)
    steps = np.angle(turned[1:] / turned[:-1])
    assert_mean(steps[np.arange(len(steps)) % 80 < 12] ** 2, 2 * np.pi * 0.01 / 64)
    np.testing.assert_allclose(sent.rotated, sent.faded * np.exp(1j * sent.phase), atol=1e-9)


def test_an_echo_carries_the_senders_phase_of_its_own_time():
    keys = QUIET | {"tx_oscillator.beta_t": 0.05}
    direct, late = (draw(keys | taps([delay], [0], fading=False), 8).waveform() for delay in (0, 21))
    np.testing.assert_allclose(late[21:], direct[:-21], atol=1e-9)


def test_the_waveform_holds_the_batch_with_every_impairment():
    faults = {"tx_evm_db": -30, "iq_gain_db": 1, "dc_db": -20, "adc_bits": 8, "ssb_db": 0, "adjacent_db": 0}
    sent = draw(SMALL_NR | {"impairments": faults | {"other_users_db": 3}, "channel.model": "tdla30"}, 28)
    grids = [sent.link.grid_of(slot) for slot in range(2)]
    starts = np.r_[grids[0].starts, grids[0].samples + grids[1].starts] - sent.link.advance
    windows = sent.waveform(20)[starts[:, None] + np.arange(512)]
    windows *= np.exp(-2j * np.pi * np.r_[grids[0].turns, grids[1].turns])[:, None]
    np.testing.assert_allclose(windows, sent.batch(to_ebn0_db(sent.link, 20)).samples, atol=1e-9)
    np.testing.assert_allclose(to_subcarriers(sent.faded), sent.symbols * sent.channel, atol=1e-9)


def test_the_transmitters_evm():
    sent = draw(QUIET | {"impairments.tx_evm_db": -20}, 200)
    assert_mean(power(error_of(sent)).ravel(), 0.01)


def test_iq_imbalance_has_its_gain_its_angle_and_its_image():
    sent = draw(QUIET | {"impairments": {"iq_gain_db": 1, "iq_phase_deg": 5}}, 4)
    i, q, gain, angle = sent.faded.real, sent.faded.imag, 10 ** (-1 / 20), np.radians(5)
    expected = i + 1j * gain * (q * np.cos(angle) - i * np.sin(angle))
    np.testing.assert_allclose(sent.rotated, expected * 2 / (1 + gain * np.exp(-1j * angle)), atol=1e-9)


def test_dc_is_constant_in_the_waveform():
    sent = draw(QUIET_NR | {"impairments.dc_db": -20}, 14)
    offset = sent.waveform() - sent.waveform(phase_noise=False)
    np.testing.assert_allclose(offset, offset[0], atol=1e-9)
    assert power(offset[0]) == pytest.approx(0.01 * 96 / 512)


def test_the_adc_rounds_and_clips():
    keys = QUIET | {"link.frame_symbols": 100, "impairments.adc_bits": 6}
    sent = draw(keys | {"impairments.adc_back_off_db": 15}, 100)
    exact = sent.waveform(phase_noise=False)
    step = np.sqrt(power(exact).mean() / 2) * 10 ** (15 / 20) / 32
    assert_mean(power(sent.waveform() - exact), step**2 / 6)
    assert len(np.unique(draw(keys | {"impairments.adc_back_off_db": 0}, 100).waveform().real)) == 64


def test_other_users_and_the_ssb_have_their_elements_and_their_power():
    others = {"other_users_db": 10, "ssb_db": 3, "ssb_first_block": 1}
    sent = draw(QUIET_NR | {"impairments": others}, 56)
    added = np.fft.fftshift(power(error_of(sent)), axes=1).reshape(4, 14, 512)
    carrier = added[..., 64:-64].reshape(4, 14, 32, 12)
    np.testing.assert_allclose(carrier[:, 4:8, 1:21], 10**0.3)
    assert_mean(carrier[:, 8:, :22].ravel(), 10)
    assert_mean(carrier[:, 0].ravel(), 10)
    assert carrier[:, 1:, 22:30].max() < 1e-12 and added[..., :64].max() < 1e-12


def test_other_users_have_their_own_oscillator():
    sent = draw(QUIET_NR | {"impairments.other_users_db": 0, "tx_oscillator.beta_t": 1e-3, "nr.mcs": 0}, 140)
    theirs = to_subcarriers(sent.rotated)[:, 330:500] * np.exp(2j * np.pi * 3 / 512 * np.arange(330, 500))
    common = np.angle(-(theirs**4).sum(axis=1)).reshape(10, 14) / 4
    steps = [np.diff(x, axis=1).ravel() for x in (common, sent.phase.mean(axis=1).reshape(10, 14))]
    assert np.std(steps[0]) > 0.5 * np.std(steps[1])
    assert abs(np.corrcoef(steps)[0, 1]) < 4 / 130**0.5


def test_the_adjacent_channel_has_its_density_and_is_not_orthogonal():
    sent = draw(QUIET_NR | {"impairments": {"adjacent_db": 20, "adjacent_guard_hz": 10 * 120e3}}, 140)
    added = power(error_of(sent))
    # What a rectangular window gathers at each subcarrier from the band that is filled.
    band = np.arange(201.5, 256, 0.1) + 0.05
    for subcarrier in (150, 190, 230):
        offsets = band - subcarrier
        assert_mean(
            added[:, subcarrier], 100 * 0.1 * np.sum((np.sinc(offsets) / np.sinc(offsets / 512)) ** 2)
        )


def test_a_users_function_is_the_channel_and_its_response_is_measured():
    def echo(waveform, rng):
        return np.convolve(waveform, [1, 0, rng.normal()])

    sent = draw(QUIET | {"tx_oscillator.beta_t": 0.01}, 8, channel=echo)
    np.testing.assert_allclose(to_subcarriers(sent.faded), sent.symbols * sent.channel, atol=1e-9)
    assert np.count_nonzero(np.abs(np.fft.ifft(sent.channel[0])) > 1e-9) == 2
    assert power(sent.rotated - sent.faded).mean() > 1e-3
    for wrong, message in ((lambda x, _: x[:-1], r"shape \(639,\)"), (lambda x, _: x * np.nan, "not finite")):
        with pytest.raises(InputError, match=message):
            draw(QUIET, 8, channel=wrong)


def test_single_precision_gives_the_same_channel():
    keys = QUIET_NR | {"channel": {"model": "tdlc60", "doppler_hz": 1e3, "clock_offset_ppm": 40}}
    single, double = (draw(keys, 14, single=single) for single in (True, False))
    assert {x.dtype for x in (single.channel, single.batch(10).samples, single.waveform(10))} == {
        np.dtype("F")
    }
    np.testing.assert_allclose(single.rotated, double.rotated, atol=1e-4)


def test_another_model_replaces_the_users_taps():
    assert (
        changed(load_design(overrides=taps([0, 1], [0, 0])), {"channel.model": "epa"}).channel.delays_ns
        is None
    )


def test_version_1_keeps_its_separate_windows():
    new = changed(load_design("nr-fr2"), {"version": 2})
    assert transmit(new, 1, np.random.default_rng(0)).true_waveform
    assert not transmit(changed(new, {"version": 1}), 1, np.random.default_rng(0)).true_waveform
    assert not draw({"oscillator.offset_db": 3, "channel.model": "rayleigh"}, 1).true_waveform


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channel.doppler": 0.01, "channel.doppler_hz": 10}, "both set"),
        ({"channel.doppler_hz": 2e5}, "at most 156250"),
        ({"channel.model": "taps"}, "they have 0 and 0"),
        (taps([0, 1], [0]), "they have 2 and 1"),
        ({"channel.delays_ns": 3}, "need channel.model = 'taps'"),
        (taps([0], [0], fading=False, doppler=0.1), "only taps that fade"),
        (taps([2000], [0]), "at most 1280"),
        ({"impairments.ssb_db": 0}, r"needs \[nr\]"),
        ({"impairments.adjacent_db": 0}, "sampled band ends"),
        (SMALL_NR | {"impairments": {"ssb_db": 0, "ssb_first_block": 3}}, "nr.reserved"),
        (SMALL_NR | {"impairments": {"ssb_db": 0, "ssb_first_block": 13}}, "nr.grid_blocks is 32"),
        ({"nr": {"first_symbol": 0, "symbols": 14}, "impairments.other_users_db": 0}, "fills the carrier"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        draw(keys, 1)

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special, stats

from derotate.common.errors import InputError
from derotate.design.cpec import pole_radius
from derotate.golden import load_design
from derotate.golden.receivers.cpec import stage as cpec
from derotate.golden.stages import make_stage
from derotate.link.batch import make_batch
from derotate.link.qam import nearest_labels
from derotate.link.transmission import data_symbols, transmit
from derotate.studies.models import make_receiver


def receive(design, batch):
    return make_stage(design)(batch)


UNCORRECTED = ["cpec.cpese=false", "cpec.fbcf=false"]


def turned(design, phases, rng):
    """Return a noiseless transmission, and its batch with each symbol turned by a constant phase."""
    sent = transmit(design, len(phases), rng)
    batch = sent.batch(200, phase_noise=False)[: len(phases)]
    return sent, replace(batch, samples=batch.samples * np.exp(1j * phases)[:, None])


def frame_errors(sent, reception):
    wrong = nearest_labels(data_symbols(sent.link, reception.symbols), sent.link.qam) ^ sent.labels
    return np.bitwise_count(wrong).sum(axis=1)


@pytest.mark.parametrize("size", [64, 128, 256])
@pytest.mark.parametrize("qam", [2, 4, 16])
def test_a_slow_phase_is_removed_exactly(size, qam, rng):
    design = load_design("cpec", {"link.fft_size": size, "link.qam": qam})
    phases = 1 + 0.07 * np.arange(120)  # Over half a turn in each frame; the last frame is partial.
    sent, batch = turned(design, phases, rng)
    np.testing.assert_allclose(receive(design, batch).symbols, sent.symbols[:120], atol=1e-7)


@pytest.mark.parametrize(("window", "gain", "leak"), [(1, 1, 0), (2, 1, 0), (4, 1, 0), (3, 1.3, 0.2)])
def test_feedback_is_the_linear_filter_of_equation_9(window, gain, leak, rng):
    settings = {"cpec.window": window, "cpec.gain": gain, "cpec.leak": leak, "cpec.cpese": False}
    design = load_design("cpec", settings)
    phases = np.append(0, rng.normal(0, 0.03, 50))
    average = (1 - leak) * gain * np.append(0, np.ones(window)) / window
    expected = signal.lfilter(average, np.pad([1, leak - 1], (0, window - 1)) + average, phases)
    reception = receive(design, turned(design, phases, rng)[1])
    np.testing.assert_allclose(reception.common_phase, expected, atol=1e-8)


def test_cpese_alone_fails_beyond_an_eighth_of_a_turn(rng):
    design = load_design("cpec", ["cpec.fbcf=false"])
    phases = np.array([0, 0.7, 0.9])
    reception = receive(design, turned(design, phases, rng)[1])
    np.testing.assert_allclose(reception.common_phase, [0, 0.7, 0.9 - np.pi / 2], atol=1e-8)


def test_a_slip_lasts_until_the_next_frame_unless_the_loop_leaks(rng):
    phases = np.zeros(102)
    phases[5:11] = 0.3, 0.6, 0.6, -0.6, -0.4, -0.2
    phases[11:51] = 0.1
    settings = ["cpec.window=1"]
    design = load_design("cpec", settings)
    sent, batch = turned(design, phases, rng)
    assert frame_errors(sent, receive(design, batch)).tolist() == [43 * 64, 0]
    healed = receive(load_design("cpec", [*settings, "cpec.leak=0.5"]), batch)
    assert 0 < frame_errors(sent, healed)[0] <= 3 * 64


def test_uncorrected_error_rate_is_that_of_differential_qpsk(rng):
    """One noisy training symbol as the reference is differential detection, whose BER has a closed form."""
    design = load_design(
        "cpec", [*UNCORRECTED, "channel={model='awgn',directional=false}", "link.frame_symbols=2"]
    )
    sent = transmit(design, 4000, rng, single=True)
    errors = frame_errors(sent, receive(design, sent.batch(6, phase_noise=False))) / 128
    a, b = np.sqrt(2 * 10**0.6 * (1 + np.array([-1, 1]) * 0.5**0.5))
    expected = stats.ncx2.sf(b**2, 2, a**2) - special.i0(a * b) * np.exp(-(a**2 + b**2) / 2) / 2
    assert errors.mean() == pytest.approx(expected, abs=4 * errors.std() / len(errors) ** 0.5)


def test_training_symbols_are_averaged(rng):
    design = load_design("cpec", ["link.training_symbols=4", "link.frame_symbols=5"])
    batch = transmit(design, 1000, rng).batch(17, phase_noise=False)[:-3]
    channels, row = cpec.estimate_channel(design.link, batch, np.fft.fft(batch.samples, norm="ortho"))
    squares = np.abs(channels[row] - batch.channel) ** 2
    for position, averaged in enumerate([1, 2, 3, 4, 4]):
        among = squares[position::5]
        assert among.mean() == pytest.approx(batch.noise_variance / averaged, rel=4 / among.size**0.5)


def test_the_true_channel_and_phase_are_never_used(rng):
    design = load_design("cpec")
    batch = transmit(design, 60, rng).batch(17)
    blind = replace(batch, channel=np.zeros((1, 64), complex), true_phase=None, noise_variance=None)
    np.testing.assert_array_equal(receive(design, blind).symbols, receive(design, batch).symbols)


def test_the_given_channel_stands_in_for_unmarked_training(rng):
    design = load_design("cpec")
    sent, batch = turned(design, 0.2 + 0.02 * np.arange(51), rng)
    own = make_batch(design.link, batch.samples, batch.channel[0], np.empty(0))
    np.testing.assert_allclose(receive(design, own).symbols, sent.symbols, atol=1e-7)


def test_strong_subcarriers_lie_a_deviation_above_the_mean():
    design = load_design("cpec")
    ramp, flat, one_null = np.arange(64.0), np.exp(1j * np.arange(64)), np.arange(64) > 0
    strong = cpec.strong_subcarriers(design, np.array([ramp, flat, one_null]))
    assert np.flatnonzero(strong[0]).tolist() == list(range(50, 64))  # 31.5 + 18.47
    assert strong[1].all()
    assert (strong[2] == one_null).all()


def test_pilots_and_idle_subcarriers_stay_out_of_the_estimate(rng):
    design = load_design("wifi", ["receiver=cpec", "link.qam=2", "link.qam_per_symbol=false"])
    reception = make_receiver(design)(turned(design, np.full(3, 0.3), rng)[1])
    np.testing.assert_allclose(reception.common_phase, 0.3, atol=1e-8)


@pytest.mark.parametrize("number", range(1, 7))
def test_every_sui_channel_is_equalised(number, rng):
    settings = {"channel.model": f"sui-{number}", "channel.directional": False}
    design = load_design("cpec", settings | {"link.fft_size": 256, "link.cyclic_prefix": 400})
    sent, batch = turned(design, 0.1 * np.arange(6), rng)
    np.testing.assert_allclose(receive(design, batch).symbols, sent.symbols[:6], atol=1e-6)


def test_both_parts_beat_either_alone_and_no_correction(rng):
    design = load_design("cpec", ["oscillator.spnr_db=13", "channel={model='awgn',directional=false}"])
    sent = transmit(design, 300 * 51, rng, single=True)
    batch = sent.batch(14)
    both, no_cpese, no_fbcf, neither = (
        frame_errors(sent, receive(load_design("cpec", settings), batch)).sum()
        for settings in ([], UNCORRECTED[:1], UNCORRECTED[1:], UNCORRECTED)
    )
    assert 2 * both < min(no_cpese, no_fbcf)
    assert 10 * both < neither


@pytest.mark.parametrize("window", [5, 6, 64, 10**9])
def test_an_unstable_window_is_refused_with_the_reason(window):
    with pytest.raises(
        InputError, match=rf"cpec\.window = {window} makes the feedback loop unstable.*1 to 4"
    ):
        load_design("cpec", {"cpec.window": window})


@pytest.mark.parametrize(("window", "gain", "leak"), [(4, 1, 0), (5, 1, 0), (4, 1.6, 0), (5, 1, 0.1)])
def test_the_refusal_agrees_with_the_loop_itself(window, gain, leak, rng):
    stable = load_design("cpec", ["link.frame_symbols=400", "cpec.cpese=false"])
    settings = {"window": window, "gain": gain, "leak": leak}
    forced = stable.model_copy(update={"cpec": stable.cpec.model_copy(update=settings)})
    swing = np.abs(receive(forced, turned(stable, 0.01 * (np.arange(400) == 1), rng)[1]).common_phase)
    assert (swing[-50:].max() > swing[:50].max()) == (pole_radius(window, gain, leak) > 1)


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_a_link_with_no_equaliser_is_refused(model, rng):
    design = load_design("cpec", ["channel.known=false", "link.training_symbols=0"])
    with pytest.raises(InputError, match="Add a training symbol"):
        make_receiver(design, model)(transmit(design, 1, rng).batch(17))

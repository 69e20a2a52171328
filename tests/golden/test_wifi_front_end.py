"""The 802.11a front end on generated frames, and against the standard's worked example."""

import numpy as np
import pytest
from scipy import signal

from derotate.golden import InputError, load_design
from derotate.golden.wifi import (
    Tally,
    capture_batch,
    decode_bursts,
    find_bursts,
    modulate,
    modulate_ht,
    with_fcs,
)
from derotate.golden.wifi.channel import delay_response, fit_channel
from derotate.link.ofdm import complex_noise, phasor, power, to_subcarriers
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.legacy import ACTIVE, DATA, PILOTS, RATES
from derotate.link.standards.wifi.signal_fields import decode_signal, encode_signal
from derotate.link.standards.wifi.transmitter import waveform
from derotate.studies.models import make_receiver

WIFI = load_design("wifi")
GAP = np.zeros(200)


def frames_of(samples, tally=None):
    return list(decode_bursts(find_bursts([samples], tally), WIFI.link, make_receiver(WIFI)))


def psdus_of(samples, tally=None):
    return [frame.psdu for frame in frames_of(samples, tally)]


def noisy(samples, snr_db, rng):
    return samples + complex_noise(rng, samples.shape) * 10 ** (-snr_db / 20)


def shifted(samples, offset_hz):
    return samples * phasor(2 * np.pi * offset_hz / 20e6 * np.arange(len(samples)))


def test_transmitter_matches_the_standards_example(reference_data):
    psdu = bytes.fromhex((reference_data / "wifi/annex_g_psdu.hex").read_text())
    printed = np.loadtxt(reference_data / "wifi/annex_g.txt") @ [1, 1j]
    error = modulate(psdu, 36) / 8 - printed[:-1]
    # The example is windowed where fields meet, and is printed to three decimals.
    inside = np.arange(len(error)) % 80 > 0
    assert np.abs(error[inside].view(float)).max() < 0.001


@pytest.mark.parametrize("rate", RATES)
def test_every_rate_decodes_at_the_shortest_and_longest_length(rate, rng):
    sent = [rng.bytes(1), with_fcs(rng.bytes(4091))]
    parts = [modulate(psdu, rate, state) for psdu, state in zip(sent, (1, 127), strict=True)]
    frames = frames_of(np.concatenate(parts))
    assert [(f.start, f.rate_mbps, f.psdu, f.fcs_ok) for f in frames] == [
        (0, rate, sent[0], False),
        (len(parts[0]), rate, sent[1], True),
    ]
    assert max(frame.evm_db for frame in frames) < -40


def test_signal_needs_a_rate_and_a_length():
    rate, weights = RATES[12], np.ones(48)
    assert decode_signal(encode_signal(Header(rate, 100))[0], weights) == Header(rate, 100)
    assert decode_signal(encode_signal(Header(rate, 0))[0], weights) is None
    # The code is linear, so two fields of one rate multiply to a field whose rate bits are zero.
    no_rate = -encode_signal(Header(rate, 100)) * encode_signal(Header(rate, 7))
    assert decode_signal(no_rate[0], weights) is None


@pytest.mark.parametrize("offset_hz", [-500e3, -156.25e3, 0, 233e3])
def test_frequency_offset_dc_and_carrier_leak_are_removed(offset_hz, rng):
    psdu = with_fcs(rng.bytes(300))
    sent = np.concatenate([GAP, modulate(psdu, 54) + 0.15j, GAP])
    (frame,) = frames_of(1e-4 * (noisy(shifted(sent, offset_hz), 35, rng) + 2 - 1j))
    assert (frame.start, frame.psdu) == (len(GAP), psdu)
    # The channel estimate from two symbols may add half of the noise again.
    assert frame.evm_db < -35 + 1.8
    assert frame.frequency_offset_hz == pytest.approx(offset_hz, abs=300)


@pytest.mark.parametrize("offset_hz", [0, 1e3, 5e3])
@pytest.mark.parametrize("dc", [0, 1])
def test_no_dc_is_invented_near_zero_offset(offset_hz, dc, rng):
    sent = [with_fcs(rng.bytes(300)) for _ in range(20)]
    air = np.concatenate([np.r_[GAP, modulate(psdu, 6) + 0.15 * dc] for psdu in sent])
    bursts = list(find_bursts([noisy(shifted(air, offset_hz), 5, rng) + dc]))
    # An empty subcarrier holds at most the noise, 5 dB below the others.
    assert max(power(to_subcarriers(burst.samples)[:, 0]).mean() for burst in bursts) < 10**-0.5
    assert [frame.psdu for frame in decode_bursts(bursts, WIFI.link, make_receiver(WIFI))] == sent


@pytest.mark.parametrize(("snr_db", "level_db"), [(30, 0), (19, -3), (12, -6)])
def test_a_noisy_frame_is_handed_on_with_the_noise_that_the_receiver_expects(snr_db, level_db, rng):
    air = np.tile(np.r_[GAP, modulate(bytes(20), 48)], 30)
    channels = np.concatenate([burst.channel for burst in find_bursts([noisy(air, snr_db, rng)])])
    # The noise of 30 frames is known to 0.11 dB.
    assert 10 * np.log10(power(channels[:, ACTIVE]).mean()) == pytest.approx(level_db, abs=0.4)


@pytest.mark.parametrize("snr_db", [5, 30])
def test_frames_of_later_standards_are_skipped_and_counted(snr_db, rng):
    header, psdu = Header(RATES[6], 22), with_fcs(rng.bytes(18))
    first, rest = encode_signal(header), rng.choice([-1, 1], (header.data_symbols, 48))
    repeated = waveform(header.grid, first, first, rest[1:])
    turned = waveform(header.grid, first, rest[0], 1j * rest[1], rest[2:])
    air, tally = np.tile(np.r_[GAP, repeated, GAP, turned, GAP, modulate(psdu, 6)], 10), Tally()
    assert psdus_of(noisy(air, snr_db, rng), tally) == [psdu] * 10
    assert tally.later_format == 20
    assert tally.skipped() == "Frames skipped: 10 of 802.11ax or be; 10 of 802.11ac."


@pytest.mark.parametrize("rate", [6, 54])
@pytest.mark.parametrize("ppm", [-40, 40])
def test_longest_frames_survive_a_clock_offset(rate, ppm, rng):
    psdu, size = with_fcs(rng.bytes(4091)), 125_000
    sent = np.zeros(size, dtype=complex)
    frame = modulate(psdu, rate)
    sent[500 : 500 + len(frame)] = frame
    received = noisy(signal.resample(sent, size + size * ppm // 10**6), 30, rng)
    (burst,) = find_bursts([received])
    assert burst.clock_offset == pytest.approx(ppm * 1e-6, abs=1e-6)
    (decoded,) = frames_of(received)
    assert decoded.psdu == psdu
    assert decoded.evm_db < -30 + 3


@pytest.mark.parametrize("echo", [0.5, 2.0])
def test_an_echo_anywhere_in_the_prefix_causes_no_interference(echo, rng):
    psdu = with_fcs(rng.bytes(100))
    (frame,) = frames_of(noisy(np.convolve(modulate(psdu, 54), [1, *[0] * 11, echo]), 50, rng))
    assert frame.psdu == psdu
    assert frame.evm_db < -43


def test_fit_removes_the_noise_outside_a_short_impulse_response(rng):
    errors = []
    for _ in range(50):
        true = complex_noise(rng, (3,)) @ delay_response(np.array([0, 0.7, 1.9]))
        errors.append(power(fit_channel(true + 0.1 * complex_noise(rng, (52,))).response - true).mean())
    # Three paths between the samples need about five of the 52 dimensions.
    assert np.mean(errors) < 0.01 * 7 / 52


def test_other_traffic_costs_no_good_frame(rng):
    sent = [with_fcs(rng.bytes(60)) for _ in range(4)]
    strong, weak, faded, last = (modulate(p, rate) for p, rate in zip(sent, (54, 6, 24, 48), strict=True))
    air = [
        modulate_ht(rng.bytes(100), 3),
        30 * shifted(strong, 200e3),
        np.zeros(40),
        0.05 * shifted(weak, -180e3),
        GAP,
        0.1 * modulate(rng.bytes(400), 6)[:1000],  # Its sender stopped, so its length covers the next frames.
        np.convolve(shifted(faded, 50e3), [0.6, 0, -0.7j, 0.3]),
        last,
        GAP,
        modulate(rng.bytes(200), 12)[:-100],
    ]
    tally = Tally()
    frames = frames_of(noisy(np.concatenate(air), 45, rng), tally)
    assert [frame.psdu for frame in frames if frame.fcs_ok] == sent
    assert (tally.later_format, tally.cut_off) == (1, 2)


def test_a_spur_between_frames_hides_none(rng):
    sent = [with_fcs(rng.bytes(20)) for _ in range(16)]
    air = np.concatenate([np.r_[np.zeros(400 + k), modulate(psdu, 12)] for k, psdu in enumerate(sent)])
    assert psdus_of(noisy(air + 0.1 * phasor(0.3 * np.arange(len(air))), 50, rng)) == sent


def test_weak_frames_are_found(rng):
    # At the standard's sensitivity for 6 Mb/s, -82 dBm, a noise figure of 15 dB leaves an SNR of 4 dB.
    sent = [with_fcs(rng.bytes(50)) for _ in range(20)]
    air = np.concatenate([np.r_[GAP, modulate(psdu, 6)] for psdu in sent])
    assert psdus_of(noisy(shifted(air, 100e3), 5, rng)) == sent


def test_result_does_not_depend_on_the_blocks_or_on_where_a_frame_lies(rng):
    psdu = with_fcs(rng.bytes(10))
    frame = modulate(psdu, 24)
    # The search moves on in strides of 2¹⁷ samples; these frames straddle its steps in every way.
    starts = [(k + 1) * 2**17 - 700 + 90 * k for k in range(9)]
    air = np.zeros(starts[-1] + len(frame), dtype=complex)
    for start in starts:
        air[start : start + len(frame)] = frame
    for blocks in ([air], np.array_split(air, 97)):
        assert [burst.start for burst in find_bursts(blocks)] == starts


def test_a_frame_cut_anywhere_is_left_out(rng):
    psdu = with_fcs(rng.bytes(10))
    frame = modulate(psdu, 12)
    for cut in range(1, len(frame) - 16, 23):
        assert psdus_of(np.concatenate([frame, GAP, frame[:cut]])) == [psdu]


@pytest.mark.filterwarnings("error")
def test_signals_without_frames_give_none(rng):
    noise, time = complex_noise(rng, (100_000,)), np.arange(20_000)
    narrow = np.convolve(noise, np.ones(10))
    for samples in (noise, narrow, phasor(0.3 * time), np.full(5000, 0.1 + 0.7j), 0j * time, noise[:1]):
        assert frames_of(samples) == []


def test_capture_batch_is_scaled_and_labelled(tmp_path, rng):
    path = tmp_path / "two.npy"
    np.save(path, 700 * np.concatenate([modulate(rng.bytes(60), 48), GAP, modulate(rng.bytes(14), 24)]))
    batch = capture_batch(path, WIFI)
    assert batch.qam.tolist() == [2, 64, 64, 64, 2, 16, 16]
    assert power(batch.channel[:, ACTIVE]).mean() == pytest.approx(1)
    equalised = to_subcarriers(batch.samples)[:, ACTIVE] / batch.channel[:, ACTIVE]
    assert equalised[:, np.isin(ACTIVE, PILOTS)] == pytest.approx(batch.known[:, PILOTS], abs=1e-4)
    assert equalised[0, np.isin(ACTIVE, DATA)] == pytest.approx(
        encode_signal(Header(RATES[48], 60))[0], abs=1e-4
    )
    assert len(capture_batch(path, WIFI, max_symbols=5)) == 5
    with pytest.raises(InputError, match=r"48 Mb/s needs link\.qam = 64"):
        capture_batch(path, load_design("wifi", ["link.qam=16"]))
    with pytest.raises(InputError, match="preset wifi"):
        capture_batch(path, load_design("best-match"))
    np.save(path, complex_noise(rng, (5000,)))
    with pytest.raises(InputError, match=r"no 802\.11a/g frame.*sample rate"):
        capture_batch(path, WIFI)

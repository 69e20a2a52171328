"""802.11n frames through the front end, and the test transmitter against a real one."""

import numpy as np
import pytest
from scipy import signal
from wifi_field import Condition, received

from derotate.golden import InputError, load_design
from derotate.golden.recordings import open_recording
from derotate.golden.wifi import Tally, decode_bursts, find_bursts, ht_design, modulate, modulate_ht, with_fcs
from derotate.golden.wifi.search import find_arrivals
from derotate.link.grid import ascending_bins
from derotate.link.ofdm import complex_noise, phasor, power, to_samples, to_subcarriers
from derotate.link.qam import bit_llrs
from derotate.link.standards.wifi.ampdu import delimiter
from derotate.link.standards.wifi.coding import decode_soft_bits
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.ht import HT_RATES
from derotate.link.standards.wifi.legacy import ACTIVE, PILOTS
from derotate.link.standards.wifi.signal_fields import encode_header, encode_ht_signal
from derotate.link.standards.wifi.transmitter import waveform
from derotate.studies.models import make_receiver

WIFI = load_design("wifi")
GAP = np.zeros(200)
HT_PART = 560


def frames_of(samples, tally=None, design=WIFI):
    receivers = make_receiver(design), make_receiver(ht_design(design))
    return list(decode_bursts(find_bursts([samples], tally, ht=True), design.link, *receivers))


def noisy(samples, snr_db, rng):
    return samples + complex_noise(rng, samples.shape) * 10 ** (-snr_db / 20)


def spectra(samples, grid, advance=0):
    return to_subcarriers(samples[grid.starts[:, None] - advance + np.arange(64)])


@pytest.mark.parametrize("short_guard", [False, True])
def test_every_mcs_decodes_in_order_among_legacy_frames(short_guard, rng):
    sent = [(mcs, rng.bytes(length)) for mcs in range(8) for length in (1, 500)]
    parts = [np.r_[modulate(psdu, 6), modulate_ht(psdu, mcs, short_guard=short_guard)] for mcs, psdu in sent]
    frames = frames_of(np.concatenate(parts))
    assert [(f.mcs, f.psdu) for f in frames] == [(each, psdu) for mcs, psdu in sent for each in (None, mcs)]
    assert [frame.short_guard for frame in frames] == [False, short_guard] * len(sent)
    assert (frames[1].rate_mbps, frames[-1].rate_mbps) == ((7.2, 72.2) if short_guard else (6.5, 65))
    assert max(frame.evm_db for frame in frames) < -40


@pytest.mark.parametrize("name", ["ht_mcs0_short", "ht_mcs3", "ht_mcs7"])
def test_transmitter_sends_every_symbol_as_an_access_point_does(name, reference_data):
    air = np.concatenate(list(open_recording(reference_data / f"wifi/{name}.ci16").blocks(20e6)))
    arrival = next(each for each in find_arrivals([air], ht=True) if each.header.is_ht)
    header, psdu = arrival.header, next(frame.psdu for frame in frames_of(air) if frame.mcs is not None)
    # From the long training on, since the recording's gain is still settling before it.
    received = spectra(arrival.samples, header.grid, 1)[2:, ACTIVE]
    # Each symbol's channel is that of the training before it, or for HT short training just after it.
    training = np.where(np.arange(len(received)) < 5, 0, 6)

    def least_likeness(state):
        frame = modulate_ht(psdu, header.rate.mcs, state, short_guard=header.short_guard)
        sent = spectra(frame, header.grid)[2:, ACTIVE]
        expected = sent * received[training] / sent[training]
        scale = np.sqrt(power(expected).sum(axis=1) * power(received).sum(axis=1))
        likeness = np.vecdot(expected, received) / scale
        # The carrier's phase drifts, but by far less than a quarter turn in a symbol.
        return np.abs(likeness).min() * (np.abs(np.diff(np.unwrap(np.angle(likeness)))).max() < 0.5)

    # One wrong sign among a symbol's 52 subcarriers would leave 0.96.
    assert max(map(least_likeness, range(1, 128))) > 0.97


def test_the_grid_and_the_soft_bits_alone_decode_a_synchronised_frame(rng):
    psdu = rng.bytes(200)
    air = np.r_[GAP, 30j * modulate_ht(psdu, 5, short_guard=True)]
    (arrival,) = find_arrivals([air * phasor(0.05 * np.arange(len(air)))], ht=True)
    header, grid = arrival.header, arrival.header.grid
    points = spectra(arrival.samples, grid) * phasor(-2 * np.pi * grid.turns)[:, None]
    points /= points[2, 1] / grid.values[2, 1]
    assert points[grid.known_mask] == pytest.approx(grid.values[grid.known_mask], abs=1e-6)
    data = points.flat[ascending_bins(grid.data_mask)]
    assert data[: 3 * 48] == pytest.approx(encode_header(header).ravel(), abs=1e-6)
    soft_bits = bit_llrs(data[3 * 48 :], grid.orders[-1], 1.0).reshape(1, -1)
    assert decode_soft_bits(soft_bits, header.rate, header.length)[0] == [psdu]


@pytest.mark.parametrize("delay", [-5, 0, 5])
@pytest.mark.parametrize("taps", [[1, 0, 0, 0, 0, 0.5], [0.5, 0, 0, 0, 0, 1], [2j]])
def test_gain_channel_and_delay_may_change_after_ht_sig(taps, delay, rng):
    psdu = with_fcs(rng.bytes(300))
    sent = modulate_ht(psdu, 7, short_guard=True)
    later = np.convolve(np.r_[np.zeros(HT_PART), sent[HT_PART:], GAP], taps)
    air = np.roll(later, delay - len(taps) // 2)
    air[:HT_PART] += sent[:HT_PART]
    (frame,) = frames_of(noisy(air * phasor(0.07 * np.arange(len(air))), 50, rng) + 1)
    assert frame.psdu == psdu
    assert frame.evm_db < -43


@pytest.mark.parametrize("symbol", [5, 6])
def test_a_poor_phase_in_one_symbol_of_ht_sig_hides_no_frame(symbol):
    sent = modulate_ht(b"weak", 0)
    rows = sent.reshape(-1, 80)
    spectrum = to_subcarriers(rows[symbol, 16:])
    spectrum[PILOTS] *= phasor(np.pi / 4)
    rows[symbol] = to_samples(spectrum)[np.arange(-16, 64)]
    assert [frame.psdu for frame in frames_of(sent)] == [b"weak"]


@pytest.mark.parametrize("ppm", [-40, 40])
def test_a_long_frame_with_the_short_guard_survives_a_clock_offset(ppm, rng):
    psdu, size = with_fcs(rng.bytes(20_000)), 50_000
    frame = modulate_ht(psdu, 7, short_guard=True)
    sent = np.r_[GAP, frame, np.zeros(size - len(GAP) - len(frame))]
    (decoded,) = frames_of(noisy(signal.resample(sent, size + size * ppm // 10**6), 30, rng))
    assert decoded.psdu == psdu


@pytest.mark.parametrize(
    ("fields", "kind"),
    [
        ({"mcs": 15}, "with several streams"),
        ({"extension_streams": 1}, "with several streams"),
        ({"wide": 1}, "in 40 MHz"),
        ({"ldpc": 1}, "with LDPC"),
        ({"stbc": 1}, "with STBC"),
        ({"length": 0}, "with no data"),
    ],
)
def test_what_is_not_decoded_is_skipped_by_its_ht_sig(fields, kind, rng):
    header, tally = Header(HT_RATES[0], 10), Tally()
    ht_signal, data = encode_ht_signal(**{"length": 10} | fields), rng.choice([-1, 1], (4, 52))
    other = waveform(header.grid, encode_header(header)[0], ht_signal, data)
    assert [frame.psdu for frame in frames_of(np.r_[other, modulate_ht(b"next", 0)], tally)] == [b"next"]
    assert (tally.later_format, tally.skipped()) == (1, f"Frames skipped: 1 of 802.11n {kind}.")


def test_a_damaged_impossible_or_cut_frame_is_counted(rng):
    header, tally = Header(HT_RATES[0], 10), Tally()
    legacy, data = encode_header(header)[0], rng.choice([-1, 1], (4, 52))
    fields = rng.choice([-1, 1], (2, 48)), encode_ht_signal(length=65535)
    air = [waveform(header.grid, legacy, ht_signal, data) for ht_signal in fields]
    assert frames_of(np.concatenate([*air, modulate_ht(bytes(10), 0)[:-20]]), tally) == []
    assert (tally.bad_signal, tally.cut_off) == (2, 1)


def test_an_aggregate_is_judged_by_its_parts(rng):
    parts = [with_fcs(rng.bytes(length)) for length in (13, 300, 22)]
    units = [delimiter((len(part) << 4).to_bytes(2, "little")) + part for part in parts]
    whole = units[0] + bytes(3) + bytes.fromhex("0000144e") + units[1] + units[2]
    damaged = whole[:28] + b"\xff" + whole[29:]
    good, bad = frames_of(
        np.concatenate([modulate_ht(psdu, 4, aggregated=True) for psdu in (whole, damaged)])
    )
    assert (good.psdu, good.mpdus, good.fcs_ok) == (whole, parts, True)
    assert (bad.mpdus[::2], bad.fcs_ok) == (parts[::2], False)


def test_which_receiver_takes_802_11n():
    air, tally = np.r_[modulate(b"old", 6), modulate_ht(b"new", 7)], Tally()
    assert [burst.rate.mcs for burst in find_bursts([air], tally)] == [None]
    assert tally.skipped() == "Frames skipped: 1 of 802.11n."
    bursts, wide = list(find_bursts([air], ht=True)), ht_design(WIFI)
    assert [frame.psdu for frame in decode_bursts(bursts, wide.link, make_receiver(wide))] == [b"old", b"new"]
    assert [frame.psdu for frame in frames_of(air, design=load_design("wifi", ["link.qam=4"]))] == [
        b"old",
        b"new",
    ]
    with pytest.raises(InputError, match="56 subcarriers"):
        list(decode_bursts(bursts, WIFI.link, make_receiver(WIFI)))


@pytest.mark.parametrize(
    ("length", "mcs", "cause"), [(9, 8, "0 to 7"), (0, 0, "0 bytes"), (4424, 0, "5.484 ms")]
)
def test_transmitter_refuses_what_the_standard_forbids(length, mcs, cause):
    with pytest.raises(InputError, match=cause):
        modulate_ht(bytes(length), mcs)


@pytest.mark.parametrize(("echo", "shift"), [(0.5, 0), (1.4, 0), (0, -400), (0, -600)])
def test_the_short_guard_survives_an_echo_at_its_end_and_cyclic_shifts(echo, shift, rng):
    psdus = [with_fcs(rng.bytes(200)) for _ in range(8)]
    condition = (
        Condition(spread_ns=25, shift_ns=shift) if shift else Condition(echo=(400, 20 * np.log10(echo)))
    )
    air = np.concatenate(
        [received(modulate_ht(psdu, 7, short_guard=True), 8, condition, rng) for psdu in psdus]
    )
    assert [frame.psdu for frame in frames_of(air)] == psdus


def test_the_second_training_is_never_taken_for_a_frame(rng):
    frames = [np.r_[GAP, modulate_ht(rng.bytes(100), 7)] for _ in range(300)]
    tally = Tally()
    found = list(find_arrivals([noisy(np.concatenate(frames), 27, rng)], tally, ht=True))
    assert [each.header.is_ht for each in found] == [True] * 300 and not tally.skipped()

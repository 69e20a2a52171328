"""802.11 frames through the full receiver."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from derotate.golden import InputError, load_design
from derotate.golden.recordings import Recording
from derotate.golden.wifi import Tally, modulate, modulate_ht, with_fcs
from derotate.golden.wifi.front_end import WifiFrontEnd
from derotate.link.layout import Layout
from derotate.link.ofdm import complex_noise, phasor
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.ht import HT_RATES
from derotate.studies.decode import decode
from derotate.studies.models import make_receiver

RADIO = load_design("wifi-radio")
MODELS = pytest.mark.parametrize("model", ["golden", "fixed"])


def decoded(samples, model="golden", design=RADIO, **options):
    return list(decode(Recording((), lambda: [(samples, 1.0)]), design, model, **options))


def on_air(frames, rng, snr_db=30):
    air = np.concatenate([np.r_[np.zeros(200), frame] for frame in frames] + [np.zeros(200)])
    return air + 10 ** (-snr_db / 20) * complex_noise(rng, air.shape)


@MODELS
def test_every_frame_of_the_public_captures(model, reference_data):
    for truth in ("truth.json", "truth_ht.json"):
        for name, expected in json.loads((reference_data / "wifi" / truth).read_text()).items():
            frames = decode(reference_data / "wifi" / name, RADIO, model)
            found = [frame.sha256 for frame in frames if (frame.mcs is None) == (truth == "truth.json")]
            assert found == [frame["sha256"] for frame in expected]


@MODELS
@pytest.mark.parametrize(
    ("mbps", "ppm", "gain_db"), [(6, 40, -12), (6, -40, 12), (54, 40, 12), (54, -40, -12)]
)
def test_a_long_frame_survives_clock_offset_level_and_both_kinds_of_dc(mbps, ppm, gain_db, model, rng):
    psdu = with_fcs(rng.bytes(2996))
    air = on_air([modulate(psdu, mbps)], rng)
    air = signal.resample(np.pad(air, (0, 100_000 - len(air))), 100_000 + ppm // 10)[: len(air)]
    leak, offset = 0.9 * phasor(rng.uniform(0, 7, 2))
    air = (air + leak) * phasor(-2 * np.pi * ppm * 1e-6 * 120 * np.arange(len(air))) + offset
    assert [frame.psdu for frame in decoded(air * 10 ** (gain_db / 20), model)] == [psdu]


def test_level_and_the_senders_dc_reach_the_receiver(rng):
    front_end = WifiFrontEnd(RADIO, make_receiver(RADIO))
    air = 0.3 * (on_air([modulate(bytes(50), 12)], rng) + 0.9) * phasor(0.02 * np.arange(1520))
    batch = front_end.batch(list(front_end.arrivals([air])))
    assert batch.samples[4:].std(axis=1).mean() == pytest.approx(0.3 * 0.9, rel=0.05)
    assert np.abs(batch.samples[4:].mean(axis=1)).mean() == pytest.approx(0.3 * 0.9, rel=0.1)
    assert not batch.channel.any()


@pytest.mark.parametrize("late", [-4, 0, 3])
def test_the_second_part_of_an_ht_frame_is_timed_again(late, rng):
    psdu = with_fcs(rng.bytes(200))
    frame = np.r_[modulate_ht(psdu, 7, short_guard=True), np.zeros(8)]
    frame[600:] = np.roll(frame[600:], late)
    (found,) = decoded(on_air([frame], rng, 40))
    assert found.psdu == psdu and found.evm_db < -36


def test_headers_come_from_the_receivers_soft_bits_with_no_pass(rng):
    assert Layout.of([Header(HT_RATES[7], 20).grid], 2, False).passes.tolist() == [0] * 6 + [2]
    receiver, tally = make_receiver(RADIO), Tally()

    def deaf(batch):
        reception = receiver(batch)
        return replace(reception, soft_bits=0 * reception.soft_bits)

    assert not list(WifiFrontEnd(RADIO, deaf, tally).frames([on_air([modulate(bytes(50), 12)], rng)]))
    assert tally.bad_signal == 1


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("channel.known=true", "channel.known must be false"),
        ("link.active=-26..26", "link.active does not fit"),
        ("link.qam=16", "needs link.qam = 64"),
    ],
)
def test_a_design_that_cannot_take_the_frames_is_refused(setting, cause, rng):
    with pytest.raises(InputError, match=cause):
        decoded(on_air([modulate(bytes(50), 54)], rng), design=load_design("wifi-radio", [setting]))

"""Recordings decoded end to end, in every model."""

import json
import shutil
import struct
import subprocess
import tracemalloc

import numpy as np
import pytest
from scipy import signal

from derotate.golden import InputError, load_design
from derotate.golden.recordings import Recording, open_recording
from derotate.golden.wifi import modulate, modulate_ht, with_fcs
from derotate.link.standards.wifi.ampdu import delimiter
from derotate.studies.decode import add_phase_noise, decode

MODELS = ["golden", "fixed", "rtl"]
ACK = with_fcs(bytes.fromhex("d4000000020000000001"))


def in_memory(samples, repeats=1):
    return Recording((), lambda: ((samples, 0.0) for _ in range(repeats)))


@pytest.fixture
def all_rates(rng):
    sent = {rate: with_fcs(rng.bytes(40)) for rate in (6, 9, 12, 18, 24, 36, 48, 54)}
    parts = [np.r_[np.zeros(100), modulate(psdu, rate)] for rate, psdu in sent.items()]
    return list(sent.items()), np.concatenate([*parts, np.zeros(100)])


@pytest.mark.parametrize("model", MODELS)
def test_every_frame_of_the_public_captures(model, reference_data):
    # Joined into one recording, so that the simulator is launched once.
    parts, expected = [], []
    for name, frames in json.loads((reference_data / "wifi/truth.json").read_text()).items():
        expected += [frame | {"start": frame["start"] + sum(map(len, parts))} for frame in frames]
        parts += [*open_recording(reference_data / "wifi" / name).blocks(20e6), np.zeros(500)]
    decoded = list(decode(in_memory(np.concatenate(parts)), model=model))
    keys = ("rate_mbps", "length", "fcs_ok", "sha256")
    assert [[getattr(frame, key) for key in keys] for frame in decoded] == [
        [frame[key] for key in keys] for frame in expected
    ]
    assert [frame.start for frame in decoded] == pytest.approx([frame["start"] for frame in expected], abs=2)


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_every_802_11n_frame_of_the_public_captures(model, reference_data):
    keys = ("mcs", "short_guard", "length", "fcs_ok", "sha256")
    for name, expected in json.loads((reference_data / "wifi/truth_ht.json").read_text()).items():
        frames = list(decode(reference_data / "wifi" / name, model=model))
        assert all(frame.fcs_ok for frame in frames)
        found = [frame for frame in frames if frame.mcs is not None]
        assert [[getattr(f, key) for key in keys] for f in found] == [
            [f[key] for key in keys] for f in expected
        ]
        assert [frame.start for frame in found] == pytest.approx([f["start"] for f in expected], abs=2)


@pytest.mark.parametrize("model", MODELS)
def test_one_core_decodes_every_rate(model, all_rates):
    sent, samples = all_rates
    assert [(frame.rate_mbps, frame.psdu) for frame in decode(in_memory(samples), model=model)] == sent


def test_bit_true_default_beats_cpe_on_a_real_capture(reference_data):
    path = reference_data / "wifi/conducted_48mbps.ci16"
    recovered, clean_evm_db = {}, {}
    for receiver in ("cpe", "refined"):
        design = load_design("wifi").with_receiver(receiver)
        runs = [decode(path, design, "fixed", added_beta_t=0.01, seed=seed) for seed in range(20)]
        recovered[receiver] = sum(frame.fcs_ok and frame.rate_mbps == 48 for run in runs for frame in run)
        clean_evm_db[receiver] = np.array([frame.evm_db for frame in decode(path, design, "fixed")])
    assert recovered["refined"] >= 0.9 * 20 * 8 > recovered["cpe"]
    assert (clean_evm_db["refined"] <= clean_evm_db["cpe"]).all()


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_integer_and_float_recordings_decode_alike_at_any_amplitude(model, all_rates, tmp_path):
    sent, samples = all_rates
    counts = np.rint(samples.view(float) * 5000)
    files = {"a.ci16": counts.astype("<i2"), "b.cf32": (counts / 32768).astype("<f4")}
    files["c.cf32"] = files["b.cf32"] / 100
    files["d.ci16"] = np.rint(counts / 100).astype("<i2")
    files["e.cu8"] = np.clip(np.rint(counts / 150 + 127.5), 0, 255).astype("u1")
    results = {}
    for name, values in files.items():
        values.tofile(tmp_path / name)
        results[name] = list(decode(tmp_path / name, model=model))
        assert [(frame.rate_mbps, frame.psdu) for frame in results[name]] == sent
    for name in ("b.cf32", "c.cf32"):
        for frame, reference in zip(results[name], results["a.ci16"], strict=True):
            assert (frame.start, frame.evm_db) == pytest.approx((reference.start, reference.evm_db), abs=0.5)


@pytest.mark.parametrize("rate_hz", [18e6, 25e6, 30.72e6, 61.44e6])
def test_other_sample_rates(rate_hz, all_rates, tmp_path):
    sent, samples = all_rates
    padded = np.r_[samples, np.zeros(-len(samples) % 500)]
    np.save(tmp_path / "x.npy", signal.resample(padded, round(len(padded) * rate_hz / 20e6)))
    frames = list(decode(open_recording(tmp_path / "x.npy", sample_rate_hz=rate_hz)))
    assert [(frame.rate_mbps, frame.psdu) for frame in frames] == sent
    assert frames[0].start == round(100 * rate_hz / 20e6)


def test_added_phase_noise_is_one_walk_of_the_stated_variance():
    def walk(blocks):
        pieces = np.array_split(np.ones(40_000, dtype=complex), blocks)
        return np.concatenate(list(add_phase_noise(pieces, 1e-3, np.random.default_rng(1))))

    assert np.allclose(walk(7), walk(1))
    assert np.diff(np.unwrap(np.angle(walk(7)))).var() == pytest.approx(1e-3, rel=4 * (2 / 40_000) ** 0.5)


@pytest.mark.parametrize("beta_t", [-0.1, np.nan, np.inf])
def test_bad_phase_noise_is_refused(beta_t):
    with pytest.raises(InputError, match="from 0 to 10"):
        list(decode(in_memory(np.zeros(9, dtype=complex)), added_beta_t=beta_t))


def test_memory_does_not_grow_with_the_recording(rng):
    block = np.r_[modulate(with_fcs(rng.bytes(4000)), 6), np.zeros(20_000)]
    design, peaks = load_design("wifi").with_receiver("cpe"), []
    list(decode(in_memory(block), design))
    for repeats in (10, 30):
        tracemalloc.start()
        assert sum(frame.fcs_ok for frame in decode(in_memory(block, repeats), design)) == repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Keeping the twenty extra blocks, or their symbols, would add at least 40 MB.
    assert peaks[1] < peaks[0] + 5e6


@pytest.fixture
def pcap(tmp_path):
    damaged = ACK[:-1] + b"\0"
    ampdu = delimiter(b"\xe0\0") + damaged + bytes(2) + delimiter(b"\xe0\0") + ACK
    frames = [modulate(ACK, 24), modulate(damaged, 9), modulate_ht(ACK, 3)]
    frames.append(modulate_ht(ampdu, 7, short_guard=True, aggregated=True))
    air = np.concatenate([np.zeros(2000), *(np.r_[frame, np.zeros(2000 - len(frame))] for frame in frames)])
    list(decode(in_memory(air), pcap=tmp_path / "frames.pcap"))
    return tmp_path / "frames.pcap"


def test_pcap_layout(pcap):
    content = pcap.read_bytes()
    assert struct.unpack_from("<IHH8xII", content) == (0xA1B23C4D, 2, 4, 65535, 127)
    assert struct.unpack_from("<IIII", content, 24) == (0, 100_000, 24, 24)
    assert content[40:64] == bytes([0, 0, 10, 0, 6, 0, 0, 0, 0x10, 48]) + ACK


@pytest.mark.skipif(not shutil.which("tshark"), reason="install tshark to check the pcap against Wireshark")
def test_tshark_reads_the_pcap(pcap):
    fields = [
        "frame.time_epoch",
        "wlan_radio.data_rate",
        "wlan.ra",
        "wlan.fcs.status",
        "radiotap.flags.badfcs",
        "wlan_radio.11n.mcs_index",
        "wlan_radio.11n.short_gi",
    ]
    command = ["tshark", "-n", "-r", pcap, "-o", "wlan.check_checksum:TRUE", "-T", "fields"]
    command += [f"-e{field}" for field in fields]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert output.replace("False", "0").replace("True", "1").split() == [
        *("0.000100000", "24", "02:00:00:00:00:01", "1", "0"),
        *("0.000200000", "9", "02:00:00:00:00:01", "0", "1"),
        *("0.000300000", "26", "02:00:00:00:00:01", "1", "0", "3", "0"),
        *("0.000400000", "72.2222", "02:00:00:00:00:01", "0", "1", "7", "1"),
        *("0.000400000", "72.2222", "02:00:00:00:00:01", "1", "0", "7", "1"),
    ]

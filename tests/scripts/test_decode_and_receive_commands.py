import hashlib
import os

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import resample_poly

from derotate.golden import load_design, transmit
from derotate.golden.wifi import capture_batch, modulate, modulate_ht, with_fcs
from derotate.studies.decode import decode

PSDU = with_fcs(b"a frame for the command line")


def write_capture(path):
    np.r_[np.zeros(300), modulate(PSDU, 18), np.zeros(50)].astype("<c8").tofile(path)
    return path


def test_decode_prints_json_and_writes_pcap(derotate, tmp_path):
    capture = write_capture(tmp_path / "my capture.bin")
    options = ("--format", "cf32", "--add-phase-noise", 0.005, "--seed", 3, "--set", "refine.passes=1")
    (frame,) = derotate.json("decode", capture, *options, "--pcap", "out.pcap")["frames"]
    expected = {"start": 300, "rate_mbps": 18, "length": len(PSDU), "fcs_ok": True, "mcs": None}
    assert frame.items() >= (expected | {"sha256": hashlib.sha256(PSDU).hexdigest()}).items()
    assert -40 < frame["evm_db"] < -15
    assert (tmp_path / "out.pcap").read_bytes().endswith(PSDU)


def test_decode_prints_a_table(derotate, tmp_path):
    with write_capture(tmp_path / "x.cf32").open("ab") as capture:
        modulate_ht(PSDU, 7, short_guard=True).astype("<c8").tofile(capture)
    result = derotate("decode", "x.cf32", "--receiver", "cpe", "--sim", "icarus")
    assert "--sim icarus is not used" in result.stderr
    lines = result.stdout.splitlines()
    assert lines[1].split()[:4] == ["300", "18", "32", "ok"]
    assert lines[2].split()[1] == "72.2" and lines[2].endswith("7, short guard")
    assert lines[3] == "Frames: 2, with a valid FCS: 2."


def test_no_frames_says_what_to_check(derotate, tmp_path):
    result = derotate("decode", write_capture(tmp_path / "x.ci16"), "--json")
    assert (result.returncode, result.stdout) == (0, '{"frames": []}\n')
    assert "--format" in result.stderr
    assert "--sample-rate" in result.stderr
    assert "20 MHz channel at 20 MS/s, which was assumed" in result.stderr


@pytest.mark.parametrize(
    ("rate_hz", "width_hz", "given"), [(10e6, 10e6, None), (6e6, 5e6, None), (20e6, 10e6, 10e6)]
)
def test_narrow_channels(rate_hz, width_hz, given, tmp_path):
    samples = resample_poly(
        np.r_[np.zeros(300), modulate(PSDU, 18), np.zeros(50)], rate_hz // 1e6, width_hz // 1e6
    )
    samples *= 0.1 * np.exp(2j * np.pi * 20e3 / rate_hz * np.arange(len(samples)))
    wavfile.write(path := tmp_path / "x.wav", int(rate_hz), np.column_stack([samples.real, samples.imag]))
    (frame,) = decode(path, bandwidth_hz=given)
    assert (frame.psdu, frame.start) == (PSDU, 300 * rate_hz / width_hz)
    assert frame.frequency_offset_hz == pytest.approx(20e3, rel=0.01)
    if not given:
        assert len(capture_batch(path, load_design("wifi"))) == 5


def test_late_damage_leaves_no_partial_output(derotate, tmp_path):
    np.save(tmp_path / "x.npy", np.r_[modulate(PSDU, 6), np.zeros(400_000), np.nan])
    result = derotate("decode", "x.npy", "--json", "--pcap", "out.pcap")
    assert (result.returncode, result.stdout) == (2, "")
    assert "NaN" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["x.npy"]


def test_pcap_never_replaces_the_capture(derotate, tmp_path):
    capture = write_capture(tmp_path / "x.cf32")
    assert "also an input" in derotate.refused("decode", capture, "--pcap", "x.cf32")


def test_receive(derotate, tmp_path, rng):
    sent = rng.choice([-1, 1], (5, 64, 2)) @ [1, 1j] / np.sqrt(2)
    samples = np.fft.ifft(2 * sent, norm="ortho") * np.exp(0.3j)
    np.savez(tmp_path / "in.npz", samples=samples, channel=np.full(64, 2), pilots=sent[:, ::8])
    result = derotate.json("receive", "--input", "in.npz", "--out", "out.npy", "--set", "link.qam=4")
    assert (result["symbols"], result["misfit"]) == (5, None)
    assert result["pilot_evm_db"] < -100
    assert np.allclose(np.load(tmp_path / "out.npy"), sent)


def test_receive_gives_the_noise_that_an_adaptive_refinement_measured(derotate, tmp_path, rng):
    sent = np.exp(0.25j * np.pi) * 1j ** rng.integers(0, 4, (50, 64))
    samples = np.fft.ifft(sent, norm="ortho") + 0.1 * rng.standard_normal((50, 64, 2)) @ [1, 1j]
    np.savez(tmp_path / "in.npz", samples=samples, channel=np.ones(64), pilots=sent[:, ::8])
    command = "receive --input in.npz --out out.npy --set link.qam=4 --set refine.adaptive=true"
    assert 0.018 < derotate.json(*command.split())["noise_variance"] < 0.022


def test_a_captures_channel_cannot_be_unknown(derotate):
    (derotate.folder / "noise.ci16").write_bytes(bytes(4000))
    message = derotate.refused("decode", "noise.ci16", "--receiver", "joint", "--set", "channel.known=false")
    assert "comes from its preamble" in message


def test_a_simulator_that_fails_is_named(derotate, tmp_path):
    (tmp_path / "vvp").write_text("#!/bin/sh\necho out of memory\nexit 1\n")
    (tmp_path / "vvp").chmod(0o755)
    np.savez(tmp_path / "in.npz", samples=np.ones(16), channel=np.ones(16), pilots=np.ones(8))
    command = "receive --input in.npz --out out.npy --model rtl --sim icarus --receiver none"
    env = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    message = derotate.refused(*command.split(), "--set", "link.fft_size=16", env=env)
    assert "on Icarus failed" in message and "out of memory" in message
    assert not (tmp_path / "out.npy").exists()


def test_an_nr_waveform_gives_json_and_soft_bits(derotate, tmp_path, rng):
    settings = ["nr.grid_blocks=4", "nr.mcs=5"]
    sent, keys = transmit(load_design("nr-fr2", settings), 14, rng), [f"--set={each}" for each in settings]
    np.savez(tmp_path / "in.npz", waveform=sent.waveform(30))
    (slot,) = derotate.json("decode", "in.npz", "--design", "nr-fr2", *keys)["frames"]
    assert (slot["fcs_ok"], slot["mcs"], slot["slot"], 8 * slot["length"]) == (True, 5, 0, sent.bits.size)
    assert slot["sha256"] == hashlib.sha256(np.packbits(sent.bits)).hexdigest()
    assert "or --soft-bits" in derotate.refused("receive", "nr-fr2", "--input", "in.npz")

"""Every way of storing a recording gives the same samples, or a message that names the cause."""

import io
import json
import random
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
import soundfile
from scipy import signal
from scipy.io import savemat, wavfile

from derotate.common.readers.recordings.recording import BLOCK_SAMPLES
from derotate.common.readers.recordings.resampling import resample
from derotate.golden import InputError
from derotate.golden.recordings import open_recording
from derotate.link.ofdm import complex_noise, phasor

PAIRS = np.array([[0, 0], [100, -7], [-128, 127], [5, 64], [-1, 2]])
SAMPLES = PAIRS @ [1, 1j]
COMPONENTS = ["i1", "u1", *(order + kind for order in "<>" for kind in ("i2", "u2", "i4", "u4", "f4", "f8"))]


def read(path, file_format=None):
    return np.concatenate(list(open_recording(path, file_format).blocks(20e6)))


def stored(component):
    """Return SigMF's name for a component type, the bytes of PAIRS in it, and the samples that they mean."""
    dtype = np.dtype(component)
    name = f"c{dtype.kind}{8 * dtype.itemsize}" + {"<": "_le", ">": "_be"}.get(component[0], "")
    if dtype.kind != "u":
        return name, PAIRS.astype(dtype).tobytes(), SAMPLES
    return name, (PAIRS + 2 ** (8 * dtype.itemsize - 1)).astype(dtype).tobytes(), SAMPLES + 0.5 + 0.5j


def write_pair(folder, content, captures=(), **fields):
    (folder / "x.sigmf-data").write_bytes(content)
    metadata = {"global": {f"core:{key}": value for key, value in fields.items()}, "captures": list(captures)}
    (folder / "x.sigmf-meta").write_text(json.dumps(metadata | {"annotations": []}))
    return folder / "x.sigmf-meta"


@pytest.mark.parametrize("component", COMPONENTS)
def test_every_complex_type_raw_and_as_sigmf(component, tmp_path):
    name, content, expected = stored(component)
    meta = write_pair(tmp_path, content, datatype=name)
    data = meta.with_suffix(".sigmf-data")
    for samples in (read(meta), read(data), read(data, name)):
        assert samples.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("name", "component"),
    [("a.CS16", "<i2"), ("a.b.sc16", "<i2"), ("a.cfile", "<f4"), ("a.fc32", "<f4"), ("a.cs8", "i1")],
)
def test_synonyms_and_a_sample_cut_short(name, component, tmp_path):
    (tmp_path / name).write_bytes(stored(component)[1] + b"\1")
    assert read(tmp_path / name).tolist() == SAMPLES.tolist()


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_that_the_sigmf_package_writes(ending, tmp_path):
    meta = write_pair(tmp_path, stored("<f4")[1], datatype="cf32_le", sample_rate=20e6)
    plain = tmp_path / "packed.sigmf"
    sigmf.sigmffile.fromfile(meta).archive(str(plain))
    path = tmp_path / f"other{ending}"
    with tarfile.open(plain) as source:
        members = [(entry, source.extractfile(entry).read()) for entry in source if entry.isfile()]
    if ending == ".sigmf":
        path = plain
    elif ending == ".sigmf.zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for entry, content in members:
                archive.writestr(entry.name, content)
    else:
        with tarfile.open(path, f"w:{ending[-2:]}") as archive:
            for entry, content in members:
                archive.addfile(entry, io.BytesIO(content))
    assert open_recording(path).sample_rate_hz == 20e6
    assert read(path).tolist() == SAMPLES.tolist()


def test_sigmf_headers_trailers_and_channels(tmp_path):
    content = b"HEAD!" + np.hstack([PAIRS, -PAIRS]).astype("<i2").tobytes() + b"a trailer"
    captures = [{"core:sample_start": 0, "core:header_bytes": 5}]
    meta = write_pair(tmp_path, content, captures, datatype="ci16_le", num_channels=2, trailing_bytes=9)
    assert read(meta).tolist() == SAMPLES.tolist()


@pytest.mark.parametrize("name", ["x.npy", "rows.npy", "fortran.npy", "x.npz", "x.mat", "x.sigmf-meta"])
def test_several_antennas_come_as_columns_and_their_number_is_checked(name, tmp_path, rng):
    samples = complex_noise(rng, (BLOCK_SAMPLES + 9, 2))
    np.save(tmp_path / "x.npy", samples)
    np.save(tmp_path / "rows.npy", samples.T.copy())
    np.save(tmp_path / "fortran.npy", samples.T)
    np.savez(tmp_path / "x.npz", waveform=samples.T.copy())
    savemat(tmp_path / "x.mat", {"waveform": samples})
    write_pair(tmp_path, samples.tobytes(), datatype="cf64_le", num_channels=2)
    recording = open_recording(tmp_path / name)
    assert np.array_equal(np.concatenate(list(recording.blocks(20e6, start=3, antennas=2))), samples[3:])
    for wrong in (4,) if "sigmf" in name else (1, 4):
        with pytest.raises(InputError, match=f"holds 2 antennas, and link.antennas is {wrong}"):
            recording.blocks(20e6, antennas=wrong)


def test_a_signal_that_nearly_fills_its_rate_is_resampled_cleanly():
    """273 blocks at 30 kHz and 100 MS/s, with a tone at the carrier's edge."""
    tone = phasor(2 * np.pi * 49.14e6 / 100e6 * np.arange(5000))
    faster = np.concatenate(list(resample([tone], 100e6, 122.88e6, 98.28e6)))
    error = faster - phasor(2 * np.pi * 49.14e6 / 122.88e6 * np.arange(len(faster)))
    assert np.abs(error[300:-300]).max() < 10 ** (-60 / 20)


def test_sigmf_that_cannot_be_decoded(tmp_path):
    with pytest.raises(InputError, match=r"real-valued samples \(rf32_le\), not I/Q"):
        read(write_pair(tmp_path, bytes(64), datatype="rf32_le"))
    with pytest.raises(InputError, match=r"sample rate is 2e\+06 Hz"):
        read(write_pair(tmp_path, bytes(64), datatype="ci8", sample_rate=2e6))
    meta = write_pair(tmp_path, b"", datatype="ci8")
    meta.with_suffix(".sigmf-data").unlink()
    with pytest.raises(InputError, match=r"x\.sigmf-data: cannot be read"):
        read(meta)


def test_public_sigmf_file_is_not_iq(reference_data):
    with pytest.raises(InputError, match="not I/Q"):
        read(reference_data / "sigmf/fixture_rf32.sigmf-meta")


def test_array_layouts(tmp_path, rng):
    pairs = rng.integers(-999, 999, (BLOCK_SAMPLES + 3, 2)).astype("i2")
    samples = pairs @ [1, 1j]
    layouts = [samples, samples.astype(">c8")[:, None], samples[None], pairs, pairs.T]
    for array in (*layouts, np.asfortranarray(pairs), np.ascontiguousarray(pairs.T)):
        np.save(tmp_path / "x.npy", array)
        assert np.array_equal(read(tmp_path / "x.npy"), samples)
    for array in (samples, pairs, pairs.T):
        savemat(tmp_path / "x.mat", {"rx": array, "note": "text", "gain": 3})
        assert np.array_equal(read(tmp_path / "x.mat"), samples)


def test_arrays_of_unsigned_words(tmp_path):
    for words, expected in ((PAIRS % 65536, SAMPLES), (PAIRS + 32768, SAMPLES + 0.5 + 0.5j)):
        np.save(tmp_path / "x.npy", words.astype("u2"))
        assert read(tmp_path / "x.npy").tolist() == expected.tolist()
    savemat(tmp_path / "x.mat", {"rx": (PAIRS % 4096).astype(float)})
    assert read(tmp_path / "x.mat").tolist() == SAMPLES.tolist()


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64", "W64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_every_wav_type_by_its_header_whatever_its_name(container, subtype, tmp_path):
    for name in ("x.WAV", "x.iq", "x.ci16"):
        soundfile.write(tmp_path / name, PAIRS / 128, 40_000_000, subtype, format=container)
        recording = open_recording(tmp_path / name)
        assert recording.sample_rate_hz == 40e6
        assert (128 * next(recording.blocks(40e6))).tolist() == SAMPLES.tolist()


def test_wav_that_is_long_cut_short_or_not_iq(tmp_path, rng):
    path, pairs = tmp_path / "x.wav", rng.integers(-999, 999, (BLOCK_SAMPLES + 9, 4)).astype("i2")
    wavfile.write(path, 20_000_000, pairs)
    path.write_bytes(path.read_bytes()[:-3])
    assert np.array_equal(read(path) * 2**15, pairs[:-1, :2] @ [1, 1j])
    wavfile.write(path, 20_000_000, PAIRS.astype("i2").ravel())
    with pytest.raises(InputError, match="one channel"):
        read(path)
    with pytest.warns(UserWarning, match="WAV header as samples"):
        assert read(path, "ci16")[-5:].tolist() == SAMPLES.tolist()
    path.write_bytes(bytes(80))
    with pytest.raises(InputError, match="no WAV header"):
        read(path)


@pytest.mark.parametrize(
    "other", [{"XDelta": 2.5e-8}, {"SampleRate_MHz": 40}, {"t": 1 + np.arange(5) / 40e6, "gain": 3e7}]
)
def test_mat_gives_its_rate_in_other_ways(other, tmp_path):
    savemat(tmp_path / "x.mat", {"Y": SAMPLES} | other)
    assert open_recording(tmp_path / "x.mat").sample_rate_hz == 40e6


def test_damaged_mat_does_not_crash(tmp_path):
    path = tmp_path / "x.mat"
    savemat(path, {"iq": SAMPLES})
    clean, real_part_type = path.read_bytes(), 176
    for content in (
        clean[:real_part_type] + b"\0" + clean[real_part_type + 1 :],
        clean[:-9],
        clean[:140],
        b"",
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match="MATLAB file"):
            read(path)


def test_mat_names_its_samples_and_rate(tmp_path):
    path = tmp_path / "x.mat"
    savemat(path, {"t": np.arange(5), "IQ": SAMPLES, "Fs": 40e6}, do_compression=True)
    assert open_recording(path).sample_rate_hz == 40e6
    assert open_recording(path, sample_rate_hz=25e6).sample_rate_hz == 25e6
    savemat(path, {"a": SAMPLES, "b": SAMPLES})
    with pytest.raises(InputError, match=r"2 numeric arrays \(a, b\)"):
        read(path)
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))
    with pytest.raises(InputError, match="-v7"):
        read(path)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros(9), r"shape \(9,\)"),
        (np.zeros((4, 4), complex), r"shape \(4, 4\)"),
        (np.array([{}, 1]), "never unpickled"),
        (np.zeros(0, complex), "no samples"),
        (np.array([0, 1, np.nan * 1j]), "sample 2 is NaN"),
        (np.array([0, 1e200j]), "sample 1 is beyond"),
    ],
)
def test_bad_arrays(array, message, tmp_path):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "x.npy")


def test_bad_names(tmp_path):
    (tmp_path / "x.bin").write_bytes(bytes(8))
    for arguments, message in [
        ((tmp_path / "absent.ci16",), "No such file"),
        ((tmp_path,), "Is a directory"),
        ((tmp_path / "x.bin",), "Give --format"),
        ((tmp_path / "x.bin", "ci61"), "Did you mean ci16"),
    ]:
        with pytest.raises(InputError, match=message):
            read(*arguments)


@pytest.mark.parametrize("rate_hz", [18e6, 25e6, 30.72e6, 100e6])
def test_resampling_keeps_a_tone_whatever_the_blocks(rate_hz):
    tone = phasor(2 * np.pi * 7e6 / rate_hz * np.arange(9001))
    whole = np.concatenate(list(resample([tone], rate_hz, 20e6)))
    assert len(whole) == np.ceil(len(tone) * 20e6 / rate_hz)
    assert np.concatenate(list(resample(np.array_split(tone, 41), rate_hz, 20e6))) == pytest.approx(whole)
    # A Kaiser window of β = 7 has a ripple of -72 dB, from the band's edge and from its image.
    expected = phasor(2 * np.pi * 7e6 / 20e6 * np.arange(len(whole)))
    assert np.abs(whole - expected)[30:-30].max() < 2 * 10 ** (-72 / 20)


def test_resampling_rejects_the_adjacent_channel(rng):
    band = signal.firwin(301, 8.3e6, fs=80e6, window=("kaiser", 9))
    neighbour = np.convolve(complex_noise(rng, (8000,)), band)
    neighbour *= phasor(2 * np.pi * 20e6 / 80e6 * np.arange(len(neighbour)))
    assert np.concatenate(list(resample([neighbour], 80e6, 20e6))).var() < 1e-6 * neighbour.var()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["x.npy", "x.sigmf-meta", "x.sigmf", "x.sigmf.zip", "x.cf32", "x.wav"])
def test_damaged_files_give_samples_or_a_message(name, tmp_path):
    wavfile.write(tmp_path / "x.wav", 20_000_000, PAIRS.astype("i2"))
    np.save(tmp_path / "x.npy", SAMPLES)
    (tmp_path / "x.cf32").write_bytes(stored("<f4")[1])
    meta = write_pair(tmp_path, stored("<i2")[1], datatype="ci16_le", num_channels=1, sample_rate=2e7)
    with tarfile.open(tmp_path / "x.sigmf", "w:xz") as archive:
        for file in (meta, meta.with_suffix(".sigmf-data")):
            entry = tarfile.TarInfo(file.name)
            entry.size = file.stat().st_size
            archive.addfile(entry, io.BytesIO(file.read_bytes()))
    with zipfile.ZipFile(tmp_path / "x.sigmf.zip", "w") as archive:
        for file in (meta, meta.with_suffix(".sigmf-data")):
            archive.writestr(zipfile.ZipInfo(file.name), file.read_bytes(), zipfile.ZIP_DEFLATED)
    path, chance, refused = tmp_path / name, random.Random(8), 0
    clean = path.read_bytes()
    for _ in range(150):
        content = bytearray(clean)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(content))
            content[at : at + chance.choice([0, 1, 1, 1, 5])] = [
                chance.choice([0, 255, *b"-19e(,", at % 256])
            ]
        path.write_bytes(content)
        try:
            assert np.isfinite(read(path)).all()
        except InputError as error:
            refused += 1
            assert "\n" not in str(error)
    assert refused

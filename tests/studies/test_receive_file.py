"""A user's own symbols, from .npz and .mat files."""

import random
import warnings
import zipfile

import numpy as np
import pilot_fit
import pytest
from numpy.lib import format as npy_format
from scipy.io import savemat

from derotate.golden import InputError, load_design, transmit
from derotate.golden.recordings import read_symbols
from derotate.link.qam import evm_db
from derotate.link.symbol_files import holds_symbols
from derotate.studies.receive import receive_file

DESIGN = load_design("wifi", ["oscillator.beta_t=0"])


@pytest.fixture
def sent(rng):
    return transmit(DESIGN, 3, rng)


@pytest.fixture
def arrays(sent):
    pilots = sent.symbols[:, DESIGN.link.pilot_bins]
    return {"samples": sent.faded * np.exp(0.7j), "channel": sent.channel[0], "pilots": pilots}


@pytest.mark.parametrize(("model", "limit_db"), [("golden", -100), ("fixed", -40)])
def test_npz_and_mat_give_the_sent_symbols(model, limit_db, sent, arrays, tmp_path):
    np.savez_compressed(tmp_path / "in.npz", **arrays, qam=[64] * 3, notes=np.array([{}]))
    savemat(tmp_path / "in.mat", arrays | {"qam": 64.0}, oned_as="column")
    savemat(tmp_path / "capture.mat", {"samples": sent.faded.ravel(), "channel": 6})
    assert not holds_symbols(tmp_path / "capture.mat")
    for name in ("in.npz", "in.mat"):
        assert holds_symbols(tmp_path / name)
        receive_file(DESIGN.with_receiver("cpe"), tmp_path / name, tmp_path / "out.npy", model)
        symbols = np.load(tmp_path / "out.npy")
        assert (symbols.shape, symbols.dtype) == ((3, 64), complex)
        assert evm_db(symbols, sent.symbols) < limit_db


@pytest.mark.filterwarnings("ignore:.*do not fit")
def test_one_symbol_of_zeros_through_a_channel_with_a_null(arrays, tmp_path):
    channel = np.where(np.arange(64) == 3, 0, arrays["channel"])
    np.savez(tmp_path / "in.npz", samples=np.zeros(64), channel=channel, pilots=np.ones(4))
    assert not receive_file(DESIGN, tmp_path / "in.npz", tmp_path / "out.npy").symbols.any()


def test_a_link_without_pilots_needs_none(tmp_path):
    np.savez(tmp_path / "in.npz", samples=np.ones((2, 64)), channel=np.ones(64))
    assert not read_symbols(tmp_path / "in.npz", load_design(overrides=["link.pilots=[]"]).link).known.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": np.zeros((3, 80))}, r"samples has shape \(3, 80\)"),
        ({"samples": np.zeros((0, 64)), "pilots": np.ones(4)}, "no symbols"),
        ({"samples": np.full((3, 64), np.nan)}, "NaN"),
        ({"pilots": np.ones((3, 8))}, r"pilots has shape \(3, 8\)"),
        ({"channel": np.array([print], dtype=object)}, "never unpickled"),
        ({"channel": None}, "no numeric array named channel"),
        ({"qam": [64, 64, 8]}, "qam must hold"),
    ],
)
def test_bad_arrays_leave_no_output(change, message, arrays, tmp_path):
    np.savez(tmp_path / "in.npz", **{k: v for k, v in (arrays | change).items() if v is not None})
    with pytest.raises(InputError, match=message):
        receive_file(DESIGN, tmp_path / "in.npz", tmp_path / "out.npy")
    assert [path.name for path in tmp_path.iterdir()] == ["in.npz"]


def test_the_input_is_never_overwritten(arrays, tmp_path):
    np.savez(tmp_path / "in.npz", **arrays)
    (tmp_path / "link.npy").symlink_to("in.npz")
    with pytest.raises(InputError, match="also an input"):
        receive_file(DESIGN, tmp_path / "in.npz", tmp_path / "link.npy")


def test_oversized_arrays_are_refused_by_their_headers(tmp_path):
    with zipfile.ZipFile(tmp_path / "in.npz", "w") as archive:
        for name in ("samples", "channel", "pilots"):
            with archive.open(f"{name}.npy", "w") as member:
                header = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 64)}
                npy_format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match="the limit"):
        read_symbols(tmp_path / "in.npz", DESIGN.link)


def test_damaged_npz_gives_a_batch_or_a_message(arrays, tmp_path):
    path, chance, refused = tmp_path / "in.npz", random.Random(8), 0
    np.savez(path, **arrays)
    clean = path.read_bytes()
    for _ in range(200):
        content = bytearray(clean)
        content[chance.randrange(-300, 300)] = chance.randrange(256)
        path.write_bytes(content)
        try:
            assert np.array_equal(read_symbols(path, DESIGN.link).samples, arrays["samples"])
        except InputError:
            refused += 1
    assert refused


def test_what_would_be_silently_misread_or_lost_is_refused(arrays, tmp_path):
    np.savez(tmp_path / "in.npz", **arrays, QAM=[4] * 3)
    with pytest.raises(InputError, match="Name it qam"):
        receive_file(DESIGN, tmp_path / "in.npz", tmp_path / "out.npy")
    with pytest.raises(InputError, match=r"must end in \.npy"):
        receive_file(DESIGN, tmp_path / "in.npz", tmp_path / "out.mat")
    (table := tmp_path / "table.csv").write_text("1000,-80\n1000000,-120\n")
    design = load_design("wifi", {"oscillator.model": "table", "oscillator.file": str(table)})
    with pytest.raises(InputError, match="also an input"):
        receive_file(design, tmp_path / "in.npz", table)


def test_quiet_input_is_warned_of(arrays, tmp_path):
    np.savez(tmp_path / "in.npz", **arrays | {name: arrays[name] / 8 for name in ("samples", "channel")})
    with pytest.warns(UserWarning, match="designed for about 1"):
        receive_file(DESIGN, tmp_path / "in.npz", tmp_path / "out.npy")


def fit(tmp_path, rng, design, change=lambda arrays: {}, symbols=64, ebn0_db=15):
    """Return the reception of a generated file after `change`, and its warnings."""
    link, batch = design.link, transmit(design, symbols, rng).batch(ebn0_db)
    arrays = {"samples": batch.samples, "channel": batch.channel, "pilots": batch.known[:, link.pilot_bins]}
    if link.training_symbols:
        arrays["training"] = batch.known[:1]
    np.savez(tmp_path / "in.npz", **arrays | change(arrays))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reception = receive_file(design, tmp_path / "in.npz", tmp_path / "out.npy")
    return reception, " ".join(str(warning.message) for warning in caught)


FADING = ["receiver=cpe", "channel.model=rayleigh", "link.frame_symbols=64"]
SIGNS = np.random.default_rng(0).choice([-1, 1], (64, 1))
MISTAKES = {
    "channel is shifted": lambda a: {"channel": np.fft.fftshift(a["channel"], 1)},
    "channel is conjugated": lambda a: {"channel": a["channel"].conj()},
    "channel is real": lambda a: {"channel": a["channel"].real},
    "impulse response": lambda a: {"channel": np.fft.ifft(a["channel"])},
    "samples are conjugated": lambda a: {"samples": 1j * a["samples"].conj()},
    "samples are transposed": lambda a: {"samples": a["samples"].T},
    "samples are real": lambda a: {"samples": a["samples"].real},
    "must be in the time domain": lambda a: {"samples": np.fft.fft(a["samples"], norm="ortho")},
    "shifted by about -2": lambda a: {"samples": np.roll(a["samples"], -2, 1)},
    "shifted by +1 subcarrier": lambda a: {"samples": a["samples"] * np.exp(2j * np.pi * np.arange(64) / 64)},
    "dB above": lambda a: {"samples": a["samples"] * 2**0.5},
    "dB below": lambda a: {"pilots": a["pilots"] * 2**0.5},
    "pilots are conjugated": lambda a: {"pilots": a["pilots"].conj()},
    "order of link.pilots": lambda a: {"pilots": np.roll(a["pilots"], a["pilots"].shape[1] // 2, 1)},
    "shifted by +1 symbol": lambda a: {"pilots": np.roll(a["pilots"], 1, 0)},
    "column 3": lambda a: {"pilots": a["pilots"] * np.where(np.arange(a["pilots"].shape[1]) == 3, -1, 1)},
    "half turns": lambda a: {"pilots": a["pilots"] * SIGNS},
    "hardly follow": lambda a: {"samples": a["samples"][::-1]},
}


@pytest.mark.parametrize("preset", ["best-match", "wifi"])
@pytest.mark.parametrize("words", MISTAKES)
def test_arrays_that_do_not_fit_are_warned_of_with_the_cause(preset, words, tmp_path, rng):
    if (preset, words) == ("wifi", "impulse response"):
        words, change = "do not fit", MISTAKES[words]  # The guard band cuts taps off it.
    else:
        change = MISTAKES[words]
    reception, warned = fit(tmp_path, rng, load_design(preset, [*FADING, "oscillator.beta_t=0.002"]), change)
    assert words in warned
    assert reception.misfit in warned


def test_two_mistakes_are_both_named(tmp_path, rng):
    def both(arrays):
        return MISTAKES["channel is conjugated"](arrays) | MISTAKES["order of link.pilots"](arrays)

    cause = fit(tmp_path, rng, load_design("best-match", FADING), both)[0].misfit
    assert "channel is conjugated" in cause and "from the lowest frequency up" in cause


@pytest.mark.parametrize("preset", ["best-match", "wifi", "lte", "cpec"])
def test_every_preset_gives_the_noise_as_its_fit_and_sees_a_shifted_channel(preset, tmp_path, rng):
    design = load_design(preset, {"receiver": "none", "oscillator": {"model": "wiener", "beta_t": 0}})
    reception, warned = fit(tmp_path, rng, design, symbols=48)
    # At least 64 known values: four standard errors of their power are 2.2 dB.
    assert reception.pilot_evm_db == pytest.approx(-15 - 10 * np.log10(design.link.bits_per_symbol), abs=2.2)
    assert (reception.misfit, warned) == (None, "")
    if preset in ("wifi", "lte"):  # A shift leaves the others' channels as they are.
        assert "shifted" in fit(tmp_path, rng, design, MISTAKES["channel is shifted"], 48)[1]


@pytest.mark.parametrize(
    "design",
    [load_design("blind-cpe"), load_design("lte", ["channel.known=false", "link.frame_symbols=3"])],
    ids=["no pilots", "unknown channel"],
)
def test_nothing_to_fit(design, tmp_path, rng):
    reception, warned = fit(tmp_path, rng, design, symbols=3)
    assert (reception.pilot_evm_db, reception.misfit, warned) == (None, None, "")


@pytest.mark.parametrize("preset", ["best-match", "wifi", "cpec"])
def test_noise_phase_noise_and_fading_are_no_misfit(preset, rng):
    design = pilot_fit.link_design(preset, "rayleigh", 0.1)
    cases = [(symbols, snr_db) for symbols in (1, 4, 60) for snr_db in pilot_fit.SNR_DB]
    assert [case for case in cases if pilot_fit.cause(design, *case, rng)] == []

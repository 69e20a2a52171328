"""A user's own symbols, from .npz and .mat files."""

import random
import zipfile

import numpy as np
import pytest
from numpy.lib import format as npy_format
from scipy.io import savemat

from derotate.golden import InputError, load_design, transmit
from derotate.golden.recordings import read_symbols
from derotate.link.qam import evm_db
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
    for name in ("in.npz", "in.mat"):
        receive_file(DESIGN.with_receiver("cpe"), tmp_path / name, tmp_path / "out.npy", model)
        symbols = np.load(tmp_path / "out.npy")
        assert (symbols.shape, symbols.dtype) == ((3, 64), complex)
        assert evm_db(symbols, sent.symbols) < limit_db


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

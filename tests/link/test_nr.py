import hashlib
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from derotate.golden import InputError, changed, load_design, transmit
from derotate.link import transmission
from derotate.link.codes import frame_code
from derotate.link.grid import Role
from derotate.link.qam import bit_llrs
from derotate.link.standards.nr.tables import LIFTING_SET, base_graph, mcs_rows, small_block_sizes
from derotate.link.transmission import data_symbols
from derotate.link.waveform import FrameStream, flat_batch
from derotate.studies.models import make_receiver

FR2 = load_design("nr-fr2")
FLAT = {"channel.model": "awgn"}
VECTOR_KEYS = {
    "mu": "numerology", "grid_rbs": "grid_blocks", "first_rb": "first_block", "rbs": "blocks", "slot": "slot",
    "start": "first_symbol", "length": "symbols", "l0": "dmrs_first", "additional": "dmrs_additional",
    "cdm_groups": "cdm_groups", "k_ptrs": "ptrs_k", "l_ptrs": "ptrs_l", "re_offset": "ptrs_offset",
    "rnti": "rnti", "n_id": "n_id", "n_scid": "n_scid", "table": "mcs_table", "mcs": "mcs",
    "overhead": "overhead",
}  # fmt: skip


def with_nr(**keys):
    return changed(FR2, {"nr": keys})


def decode_flat(design, waveform):
    link = design.link
    (batch,) = (flat_batch(link, piece) for piece in FrameStream(link, [waveform], at_once=1))
    equalised = make_receiver(design.with_receiver("ideal"), "golden")(batch).symbols
    code = frame_code(link)
    return code.decode_soft_bits(code.soft_bits(bit_llrs(data_symbols(link, equalised), link.qam, 1.0)))


@pytest.mark.parametrize("name", ["fr2_256qam", "small_16qam", "small_1024qam"])
def test_a_slot_equals_the_vectors_made_elsewhere(name, reference_data, monkeypatch, rng):
    vector = np.load(reference_data / "nr" / f"{name}.npz")
    keys = {f"nr.{ours}": int(vector[theirs]) for theirs, ours in VECTOR_KEYS.items()}
    design = changed(FR2, keys | FLAT | {"link.carrier_hz": float(vector["carrier_hz"])})
    link, code, block = design.link, frame_code(design.link), vector["block"][None]
    assert (link.fft_size, code.information_bits) == (vector["fft"], block.size)
    assert (code.channel_bits(block)[0] == vector["coded"]).all()

    monkeypatch.setattr(transmission, "_draw_bits", lambda *_: block)
    sent = transmit(design, 14, rng)
    half = 6 * design.nr.grid_blocks
    np.testing.assert_allclose(sent.symbols[:, np.arange(-half, half)], vector["grid"], atol=1e-6)
    np.testing.assert_allclose(sent.waveform(phase_noise=False), vector["waveform"], atol=1e-5)

    decoded = decode_flat(design, vector["waveform"] * 300)
    assert decoded.crc_ok.all() and (decoded.bits == block).all()


def test_matlabs_slot_decodes(reference_data):
    keys = {"numerology": 0, "grid_blocks": 25, "slot": 4, "first_symbol": 2, "symbols": 12, "ptrs_k": 0}
    keys |= {"dmrs_additional": 2, "cdm_groups": 2, "mcs_table": 1, "mcs": 1, "overhead": 0}
    design = changed(FR2, {"nr": keys, "link.carrier_hz": 0})
    bits, crc_ok = decode_flat(design, np.fromfile(reference_data / "nr" / "matlab_slot.cf32", np.complex64))
    assert crc_ok.all() and bits.shape == (1, 848)
    assert hashlib.sha256(np.packbits(bits)).hexdigest().startswith("618e3b0e9fce0489")


def test_the_tables_are_the_standards(reference_data):
    tables = json.loads((reference_data / "nr" / "tables.json").read_text())
    assert small_block_sizes() == tables["small_block_sizes"]
    for table, rows in tables["mcs_bits_and_rate_1024"].items():
        assert mcs_rows(int(table)) == [(bits, rate / 1024) for bits, rate in rows]
    assert len(LIFTING_SET) == 51
    for graph in (1, 2):
        edges = np.loadtxt(reference_data / "nr" / f"base_graph_{graph}.txt", dtype=int)
        for lifting, index in LIFTING_SET.items():
            base = base_graph(graph, lifting)
            assert (base >= 0).sum() == len(edges)
            assert (base[edges[:, 0], edges[:, 1]] == edges[:, 2 + index] % lifting).all()


@pytest.mark.parametrize(
    ("table", "mcs", "expected"),
    [(1, 16, (23568, 3, 384)), (1, 22, (35856, 5, 352)), (2, 27, (67584, 9, 352)), (4, 26, (83976, 10, 384))],
)
def test_block_sizes_agree_with_other_stacks(table, mcs, expected):
    code = frame_code(with_nr(mcs_table=table, mcs=mcs).link)
    assert (code.information_bits, code.words, code.lifting) == expected


@given(st.integers(1, 4), st.integers(0, 20), st.sampled_from([1, 2, 3, 7, 20, 106]), st.integers(4, 13))
def test_any_transport_block_comes_back_and_noise_or_silence_fails_its_crc(table, mcs, blocks, symbols):
    link = with_nr(mcs_table=table, mcs=mcs, grid_blocks=blocks, symbols=symbols).link
    code, rng = frame_code(link), np.random.default_rng(mcs)
    bits = rng.integers(0, 2, (3, code.information_bits), dtype=np.uint8)
    soft = code.soft_bits(1 - 2.0 * code.encode(bits))
    assert ((soft < 0) == code.channel_bits(bits)).all()
    soft[1], soft[2] = rng.standard_normal(soft.shape[1]), np.nan if mcs % 2 else 0
    decoded = code.decode_soft_bits(soft)
    assert decoded.crc_ok.tolist() == [True, False, False] and (decoded.bits[0] == bits[0]).all()


@pytest.mark.parametrize(
    ("numerology", "long_prefix", "slots"),
    [(0, 80, [0]), (1, 88, [0, 1]), (3, 136, [0, 4]), (6, 584, [0, 32])],
)
def test_a_subframe_lasts_a_millisecond_and_its_halves_start_with_a_long_prefix(
    numerology, long_prefix, slots
):
    link = with_nr(numerology=numerology).link
    grids = [link.grid_of(frame) for frame in range(1 << numerology)]
    assert sum(grid.samples for grid in grids) * 1000 == link.sample_rate_hz
    assert [slot for slot, grid in enumerate(grids) if grid.prefixes[0] == long_prefix] == slots
    assert link.cyclic_prefix == 72


def test_each_symbol_is_turned_against_the_carrier():
    turns = changed(FR2, {"link.carrier_hz": 28e9}).link.grid.turns
    np.testing.assert_allclose(turns[:4], np.array([5 / 12, -1 / 6, 1 / 4, -1 / 3]) % 1)


@pytest.mark.parametrize(("spacing", "symbols"), [(2, [1, 4, 6, 8, 10, 13]), (4, [1, 6, 10])])
def test_dmrs_restarts_the_count_of_ptrs(spacing, symbols):
    roles = with_nr(ptrs_l=spacing).link.grid.roles
    assert np.flatnonzero((roles == Role.PILOT).any(axis=1)).tolist() == symbols


def test_frames_are_successive_slots_round_the_radio_frame(rng):
    design = with_nr(slot=79, grid_blocks=4)
    known = transmit(design, 28, rng).batch(10).known.reshape(2, 14, -1)
    for values, slot in zip(known, (79, 0), strict=True):
        assert (values == with_nr(slot=slot, grid_blocks=4).link.grid.values).all()
    assert (known[0] != known[1]).any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"first_block": 60, "blocks": 7}, "reach block 66"),
        ({"first_symbol": 2}, "Lower nr.symbols to 12"),
        ({"first_symbol": 3, "symbols": 5}, "nr.dmrs_first = 2 lies outside symbols 3 to 7"),
        ({"dmrs_first": 3, "dmrs_additional": 3}, "needs nr.dmrs_first = 2"),
        ({"slot": 80}, "the last is 79"),
        ({"mcs": 28}, "up to MCS 27"),
        ({"mc": 1}, "Did you mean mcs"),
    ],
)
def test_what_the_standard_forbids_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        with_nr(**keys)

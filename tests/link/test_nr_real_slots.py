"""Two layers, PUSCH, redundancy versions and reserved elements. The digests were made by Sionna 2.2.0."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

from derotate.design.loading import design_text
from derotate.golden import InputError, changed, load_design, transmit
from derotate.link.codes import encode_frames, frame_code
from derotate.link.grid import Role
from derotate.link.qam import bit_llrs, constellation
from derotate.link.standards.nr.mapping import codeword_order
from derotate.link.standards.nr.tables import gold_sequence
from derotate.link.standards.nr.transport import Received
from derotate.link.waveform import windows_of

FR2 = load_design("nr-fr2")
PUSCH = {"channel": "PUSCH", "rnti": 77, "n_id": 7, "mcs_table": 1}


def link_with(**keys):
    return changed(FR2, {"nr": keys, "link.antennas": keys.get("layers", 1)}).link


def fixed_block(code):
    content = hashlib.shake_128(b"block").digest(code.information_bits // 8)
    return np.unpackbits(np.frombuffer(content, np.uint8))[None]


def sent_grid(link, block):
    """Return a slot's elements, (14, N, layers)."""
    grid = link.grid_of(0)
    points = constellation(link.qam)[encode_frames(link, block)].reshape(*grid.roles.shape, -1)
    return np.where(grid.data_mask[..., None], points, grid.values.reshape(points.shape))


@pytest.mark.parametrize(
    ("blocks", "layers", "table", "mcs", "cdm_groups", "additional", "slot", "digest"),
    [
        (7, 2, 1, 16, 2, 1, 3, "ca7a68b5aab61e1e"),
        (31, 2, 2, 22, 1, 2, 0, "2d694d08297d042b"),
        (2, 2, 1, 3, 2, 0, 19, "76f05052567178fe"),
        (106, 1, 1, 20, 2, 1, 0, "c54ff4d1e9387b44"),
    ],
)
def test_a_pusch_slot_equals_sionnas(blocks, layers, table, mcs, cdm_groups, additional, slot, digest):
    keys = {"grid_blocks": blocks, "layers": layers, "mcs_table": table, "mcs": mcs, "cdm_groups": cdm_groups}
    keys |= {"dmrs_additional": additional, "slot": slot, "numerology": 1, "ptrs_k": 0, "overhead": 0}
    link = link_with(**PUSCH | keys, first_symbol=0, symbols=14)
    carrier = sent_grid(link, fixed_block(frame_code(link)))[:, np.arange(-6 * blocks, 6 * blocks)]
    hundredths = np.rint(np.stack([carrier.real, carrier.imag]) * 100).astype("<i2")
    assert hashlib.sha256(hundredths.tobytes()).hexdigest().startswith(digest)


def test_two_layers_of_pdsch_made_elsewhere_decode_and_equal_our_grid():
    stem = Path(__file__).parents[1] / "golden" / "nr_cases" / "two_layers"
    link = load_design(stem.with_suffix(".toml"), {"link.antennas": 2, "nr.layers": 2}).link
    waveform, grid = np.load(stem.with_suffix(".npy")), link.grid
    windows = windows_of(link, [grid], waveform.reshape(2, -1).T if len(waveform) == 2 else waveform)
    spectra = np.fft.fft(np.roll(windows, -link.advance, axis=1), axis=1)
    spectra /= (spectra * grid.values.conj()).sum(axis=(0, 1)) / (np.abs(grid.values) ** 2).sum(axis=(0, 1))
    soft_bits = codeword_order(grid, bit_llrs(spectra, link.qam, 1.0))
    block, crc_ok = frame_code(link).decode_soft_bits(soft_bits[None])
    assert crc_ok.all() and hashlib.sha256(np.packbits(block)).hexdigest().startswith("353e72131e568aef")
    # The noise is 30 dB down, and a wrong element would be out by more than 1.
    assert np.abs(spectra - sent_grid(link, block)).max() < 0.3


def test_ptrs_of_two_layers_is_on_the_first_with_the_power_of_both():
    one, two = link_with().grid, link_with(layers=2).grid
    ptrs = one.roles == Role.PILOT
    np.testing.assert_allclose(two.values[ptrs], np.outer(one.values[ptrs], [2**0.5, 0]))


@pytest.mark.parametrize(
    ("mcs", "digests"),
    [
        (16, ["0e307192ce32", "d5ced6ebbac3", "36d49fa68de7", "6ba8f507a7aa"]),
        (3, ["1f73dd25d465", "4aa67e8639da", "77fde7d8dd9b", "4d731c22c0da"]),
    ],
)
def test_the_redundancy_versions_of_both_graphs_equal_sionnas(mcs, digests):
    link = link_with(**PUSCH, grid_blocks=14, mcs=mcs, redundancy=[0, 1, 2, 3])
    codes = [frame_code(link, frame) for frame in range(4)]
    packed = [np.packbits(code.channel_bits(fixed_block(code))) for code in codes]
    assert [hashlib.sha256(bits).hexdigest()[:12] for bits in packed] == digests


@pytest.mark.parametrize(
    ("keys", "until_the_wrap"),
    # TBS_LBRM is 36896 for four code blocks, so N_cb is 13836 of 25344, and version 3 starts at 30 × 384.
    [({}, 13836 - 30 * 384), ({"channel": "pusch", "buffer_layers": 1}, 13836 - 30 * 384)]
    + [(keys, (66 - 56) * 384) for keys in ({"buffer_layers": 4}, {"channel": "pusch"})],
)
def test_version_3_wraps_round_at_the_end_of_the_limited_buffer(keys, until_the_wrap):
    link = link_with(grid_blocks=32, mcs=27, redundancy=[0, 3], **keys)
    buffers = []
    for code in (frame_code(link, 0), frame_code(link, 1)):
        sent = code.channel_bits(fixed_block(code))[0]
        plain = sent ^ gold_sequence((1 << 15) + 1, len(sent))
        buffers.append(plain.reshape(-1, 8)[: len(sent) // 32].T.ravel())
    assert (buffers[1][until_the_wrap:] == buffers[0][:-until_the_wrap]).all()


@pytest.mark.parametrize("zeros", [False, True])
def test_parity_alone_is_no_block_of_zeros_and_helps_a_first_transmission(zeros, rng):
    link = link_with(grid_blocks=20, redundancy=[0, 2])
    first, second = frame_code(link, 0), frame_code(link, 1)
    block = fixed_block(first) * (not zeros)
    soft = [1 - 2.0 * code.channel_bits(block) for code in (first, second)]
    assert first.decode_soft_bits(soft[0]).crc_ok.all()
    assert second.decode_soft_bits(soft[1]).crc_ok.all() == zeros
    noisy = [each + 0.75 * rng.standard_normal(each.shape) for each in soft]
    assert not first.decode_soft_bits(noisy[0]).crc_ok.any()
    bits, crc_ok = second.decode_soft_bits(noisy[1], [Received(first, noisy[0])])
    assert crc_ok.all() and (bits == block).all()


def test_reserved_elements_are_empty_in_their_slots_alone(rng, tmp_path):
    ssb = {"symbols": ["8..11"], "blocks": ["2..5"], "slots": [1], "period": 160}
    tracking = {"symbols": [6], "subcarriers": [0, 4, 8]}
    design = changed(FR2, {"nr.grid_blocks": 8, "nr.slot": 79, "nr.reserved": [ssb, tracking]})
    empty = np.zeros((14, 8, 12), bool)
    empty[0] = empty[6, :, ::4] = True
    for frame in (0, 2, 82):
        expected = empty.copy()
        expected[8:12, 2:6] = frame == 82
        assert (
            (design.link.grid_of(frame).roles[:, np.arange(-48, 48)] == Role.EMPTY).ravel()
            == expected.ravel()
        ).all()

    design = changed(design, {"nr.slot": 0})
    sent = transmit(design, 28, rng)
    assert ((sent.symbols != 0) == (design.link.roles_of(range(2)) != Role.EMPTY)).all()
    (tmp_path / "saved.toml").write_text(design_text(design))
    assert load_design(tmp_path / "saved.toml") == design


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"transform_precoding": True}, r"transform precoding \(DFT-s-OFDM\) is not supported"),
        ({"channel": "DFT-s-OFDM"}, "transform precoding"),
        ({"redundancy": []}, "nr.redundancy is empty"),
        ({"channel": "pusch", "mcs_table": 4}, "for PDSCH alone"),
        ({"reference_block": 1}, "above the allocation's lowest block"),
        ({"redundancy": [0, 4]}, "nr.redundancy = 4: must be 0, 1, 2 or 3"),
        ({"layers": 2, "buffer_layers": 1}, "fewer than nr.layers"),
        ({"reserved": [{"blocks": [1]}]}, "nr.reserved.symbols must be set"),
        ({"reserved": [{"symbols": [4], "slot": [1]}]}, "Did you mean slots"),
        ({"reserved": [{"symbols": [4], "blocks": []}]}, "at least one number"),
        ({"reserved": [{"symbols": [4], "blocks": [66]}]}, "the carrier's last is 65"),
        ({"reserved": [{"symbols": [4], "slots": [80]}]}, "its period has 80 slots"),
        ({"reserved": [{"symbols": [2, 11], "blocks": [9]}]}, "all the DM-RS of block 9"),
        ({"reserved": [{"symbols": ["0..13"]}]}, "leaves no element"),
    ],
)
def test_what_cannot_be_sent_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        link_with(**keys)

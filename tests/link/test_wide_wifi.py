import json
from fractions import Fraction

import numpy as np
import pytest

from derotate.golden import InputError, changed, load_design
from derotate.link.codes import frame_code
from derotate.link.codes.quasi_cyclic import codewords
from derotate.link.grid import ascending_bins
from derotate.link.standards.wifi.legacy import scrambler_period
from derotate.link.standards.wifi.wide_coding import base_matrix

WIFI7 = load_design("wifi7")


def link_with(**keys):
    return changed(WIFI7, {"wifi": keys}).link


def signed(bins, size):
    return (bins + size // 2) % size - size // 2


@pytest.mark.parametrize(
    ("mhz", "size", "data", "pilots", "edge"),
    [
        (20, 256, 234, 8, 122),
        (40, 512, 468, 16, 244),
        (80, 1024, 980, 16, 500),
        (160, 2048, 1960, 32, 1012),
        (320, 4096, 3920, 64, 2036),
    ],
)
def test_each_width_has_the_standards_tones(mhz, size, data, pilots, edge):
    link = link_with(bandwidth_mhz=mhz, guard_ns=1600)
    assert (link.fft_size, link.cyclic_prefix, link.sample_rate_hz) == (size, size // 8, mhz * 1e6)
    assert link.grid.data_mask.sum(axis=1).tolist() == [0] + [data] * 13
    assert len(link.pilot_bins) == pilots and signed(link.active_bins, size).max() == edge
    assert (np.abs(link.grid.values) == link.grid.known_mask).all() and not link.active_mask[0]


def test_pilots_differ_between_the_amendments_and_move_through_their_pattern():
    ax, be = link_with(amendment="ax", mcs=11), link_with()
    assert signed(ax.pilot_bins, 1024)[8:12].tolist() == [24, 92, 158, 226]
    assert signed(be.pilot_bins, 1024)[8:12].tolist() == [18, 86, 152, 220]
    # The polarity sequence goes on -1, -1, -1, 1 from its fifth value.
    assert ax.grid.values[1, ax.pilot_bins[:8]].tolist() == [-1, -1, -1, 1, 1, -1, -1, -1]
    assert ax.grid.values[4, ax.pilot_bins[:8]].tolist() == [-1, -1, 1, 1, 1, 1, 1, 1]


@pytest.mark.parametrize(("mhz", "tones", "distance"), [(20, 234, 9), (40, 468, 12), (80, 980, 20)])
def test_tone_mapping_follows_the_standards_formula(mhz, tones, distance):
    link = link_with(bandwidth_mhz=mhz, data_symbols=1)
    tone_of_element = np.argsort(ascending_bins(link.grid.data_mask))
    tone_of_point = frame_code(link).soft_bits(np.repeat(tone_of_element, 12)[None])[0, ::12]
    point = np.arange(tones)
    assert (tone_of_point == distance * (point % (tones // distance)) + point * distance // tones).all()


def test_the_first_word_starts_with_the_scrambled_service_field():
    code = frame_code(link_with(amendment="ax", mcs=7))
    sent = code.channel_bits(np.zeros((1, code.information_bits), np.uint8))[0]
    assert (sent[7:134] == scrambler_period(127)).all()


@pytest.mark.parametrize("rate", ["3/4", "5/6"])
def test_base_matrices_are_the_standards(rate, reference_data):
    table = np.loadtxt(reference_data / "ldpc" / f"wifi_ldpc_1944_{rate.replace('/', '')}.txt")
    assert (base_matrix(Fraction(rate)) == table).all()


@pytest.mark.parametrize("rate", ["1/2", "2/3", "3/4", "5/6"])
def test_codewords_meet_every_check(rate, rng):
    base = base_matrix(Fraction(rate))
    word = codewords(rng.integers(0, 2, (1, int(1944 * Fraction(rate)))), base).reshape(24, 81)
    for row in base:
        assert not (sum(np.roll(word[n], -shift) for n, shift in enumerate(row) if shift >= 0) % 2).any()


@pytest.mark.parametrize("mcs", range(14))
def test_a_data_field_mends_erasures_and_a_ruined_one_fails_its_checksum(mcs, rng):
    code = frame_code(link_with(mcs=mcs, bandwidth_mhz=20 << mcs % 5, data_symbols=13 - mcs // 2))
    bits = rng.integers(0, 2, (2, code.information_bits), dtype=np.uint8)
    soft = code.soft_bits(1 - 2.0 * code.encode(bits))
    soft[0, ::30], soft[1, :900] = 0, 1
    decoded = code.decode_soft_bits(soft)
    assert decoded.crc_ok.tolist() == [True, False] and (decoded.bits[0] == bits[0]).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"amendment": "ax"}, "wifi.mcs = 13 needs wifi.amendment = 'be'"),
        ({"amendment": "ax", "mcs": 5, "bandwidth_mhz": 320}, "wifi.bandwidth_mhz = 320 needs"),
        ({"mcs": 0, "data_symbols": 2}, "Raise it to 3"),
    ],
)
def test_what_the_standard_forbids_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        link_with(**keys)


@pytest.mark.parametrize("mhz", [20, 40, 80, 160, 320])
def test_the_training_symbol_is_the_standards_but_in_version_1(mhz, reference_data):
    table = json.loads((reference_data / "wifi" / "eht_ltf_4x.json").read_text())[str(mhz)]
    signs = ["-0+".index(sign) - 1 for sign in table["signs"]]
    tones = table["lowest_tone"] + np.arange(len(signs))
    assert link_with(bandwidth_mhz=mhz).grid.values[0, tones].tolist() == signs
    old = changed(WIFI7, {"version": 1, "wifi.bandwidth_mhz": mhz}).link.grid
    assert (old.values[0, ascending_bins(old.active_mask)[:15]] == 1 - 2.0 * scrambler_period(127)[:15]).all()

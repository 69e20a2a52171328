import numpy as np
import pytest

from derotate.golden import InputError, load_design
from derotate.link.codes import frame_code, ldpc
from derotate.link.codes.quasi_cyclic import codewords, decode_words


def parity_checks(length):
    size = length // 24
    identity = np.eye(size, dtype=np.float32)
    rows = ldpc.base_matrix(length)
    return np.block([[np.roll(identity, shift, axis=1) * (shift >= 0) for shift in row] for row in rows])


def noisy(rng, coded, ebn0_db):
    variance = 1 / (2 * 0.75 * 10 ** (ebn0_db / 10))
    return 2 * (1 - 2.0 * coded + rng.normal(0, variance**0.5, coded.shape)) / variance


def sum_product(llrs, checks, iterations):
    """As a textbook has it, one check at a time, for (words, n) ratios at their true scale."""
    beliefs, messages = llrs.copy(), {}
    for _ in range(iterations):
        for row, bits in enumerate(map(np.flatnonzero, checks)):
            inputs = beliefs[:, bits] - messages.get(row, 0)
            halves = np.tanh(inputs / 2)
            messages[row] = 2 * np.arctanh((halves.prod(axis=1, keepdims=True) / halves) * (1 - 1e-12))
            beliefs[:, bits] = inputs + messages[row]
    return beliefs < 0


def test_base_matrix_is_the_standards(reference_data):
    table = np.loadtxt(reference_data / "ldpc" / "wimax_ldpc_34a.txt")
    assert (ldpc.base_matrix(2304) == table).all()
    assert (ldpc.base_matrix(576) == np.where(table > 0, table // 4, table)).all()


@pytest.mark.parametrize("length", [576, 672, 1344, 2016, 2304])
def test_codewords_are_systematic_and_meet_every_check(rng, length):
    messages = rng.integers(0, 2, (5, length * 3 // 4), dtype=np.uint8)
    words = codewords(messages, ldpc.base_matrix(length))
    assert (words[:, : messages.shape[1]] == messages).all()
    assert not (words @ parity_checks(length).T % 2).any()


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_at_any_scale_the_decoder_is_within_a_fifth_of_a_db_of_sum_product(scale):
    base = ldpc.base_matrix(672)
    words = codewords(np.random.default_rng(0).integers(0, 2, (200, 504)), base)
    worse, better = (noisy(np.random.default_rng(1), words, ebn0_db) for ebn0_db in (2.2, 2.4))
    lost = (sum_product(worse, parity_checks(672), 18) != words).any(axis=1).sum()
    assert 0 < (decode_words(better * scale, base, 18) != words).any(axis=1).sum() < lost < 150


def test_waterfall_lies_between_capacity_and_two_db_above_it(rng):
    code = frame_code(load_design("blind-cpe", {"link.code": "ldpc"}).link)
    assert (code.words, code.length, code.information_bits) == (1, 2304, 1728)
    bits = rng.integers(0, 2, (100, 1728), dtype=np.uint8)
    # Binary signalling at rate 3/4 needs 1.63 dB.
    assert (code.decode(noisy(rng, code.encode(bits), 1.0)) != bits).any(axis=1).all()
    assert (code.decode(noisy(rng, code.encode(bits), 3.6)) == bits).all()


@pytest.mark.parametrize("channel_bits", [576, 671, 2304, 2399, 2400, 4608, 13968])
def test_any_frame_is_filled_and_survives_erasures_and_certain_bits(rng, channel_bits):
    code = ldpc.LdpcCode(channel_bits)
    assert code.length in ldpc.LENGTHS and channel_bits - code.words * code.length < 96 * code.words
    bits = rng.integers(0, 2, (2, code.information_bits), dtype=np.uint8)
    llrs = np.where(code.encode(bits), -np.inf, np.inf)
    llrs[:, ::20] = 0
    assert llrs.shape == (2, channel_bits) and (code.decode(llrs) == bits).all()
    assert code.decode(llrs[:0]).shape == (0, code.information_bits)


def test_a_frame_shorter_than_any_codeword_is_refused():
    with pytest.raises(InputError, match=r"at least 576\. Raise link\.frame_symbols"):
        ldpc.LdpcCode(575)

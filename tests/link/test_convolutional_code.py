from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

from derotate.golden import InputError, load_design
from derotate.link.codes import frame_code
from derotate.link.codes.conv import ConvolutionalCode
from derotate.link.codes.viterbi import convolve, viterbi


def all_inputs(bits, tail):
    return np.pad(np.array(list(product((0, 1), repeat=bits)), dtype=np.uint8), ((0, 0), (0, tail)))


def test_impulse_response_is_the_generators():
    response = convolve(np.array([[1, 0, 0, 0, 0, 0, 0]])).reshape(7, 2).T
    assert [int("".join(map(str, row)), 2) for row in response] == [0o133, 0o171]


def test_free_distance_is_ten():
    assert convolve(all_inputs(10, 6))[1:].sum(axis=1).min() == 10


@pytest.mark.parametrize(("bits", "tail"), [(11, 6), (12, 0), (3, 0)])
def test_decoder_finds_the_likeliest_of_all_codewords(rng, bits, tail):
    inputs = all_inputs(bits, tail)
    llrs = rng.integers(-(10**5), 10**5, (200, 2 * (bits + tail)))  # Exact in single precision.
    likeliest = inputs[(llrs @ (1.0 - 2 * convolve(inputs)).T).argmax(axis=1)]
    np.testing.assert_array_equal(viterbi(llrs, terminated=bool(tail)), likeliest)


@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e25, np.inf])
def test_a_long_frame_decodes_at_any_scale(rng, scale):
    bits = rng.integers(0, 2, (1, 200_000), dtype=np.uint8)
    llrs = (1.0 - 2 * convolve(bits)) * scale
    llrs[:, 7:-100:50] *= -1
    np.testing.assert_array_equal(viterbi(llrs, terminated=False), bits)


def test_error_rate_is_close_under_the_union_bound(rng):
    ebn0, code = 10**0.35, ConvolutionalCode(4480)
    bits = rng.integers(0, 2, (2000, code.information_bits), dtype=np.uint8)
    sent = 1 - 2 * code.encode(bits).astype(np.float32)
    measured = (code.decode(sent + rng.standard_normal(sent.shape, np.float32) / ebn0**0.5) != bits).mean()
    # The code's bit errors on the paths at distance 10, 12, ...
    spectrum = np.array([36, 211, 1404, 11633, 77433, 502690, 3322763])
    terms = spectrum * norm.sf(np.sqrt(np.arange(10, 24, 2) * ebn0))
    # About 90 error events: three standard errors are 40 %.
    assert 0.6 * terms[0] < measured < 1.4 * terms.sum()


@pytest.mark.parametrize("channel_bits", [14, 15, 4481])
def test_frame_code_fills_the_frame(rng, channel_bits):
    code = ConvolutionalCode(channel_bits)
    bits = rng.integers(0, 2, (3, code.information_bits), dtype=np.uint8)
    assert code.encode(bits).shape == (3, channel_bits)
    np.testing.assert_array_equal(code.decode(1.0 - 2 * code.encode(bits)), bits)


def test_interleaver_survives_the_loss_of_whole_symbols(rng):
    code = frame_code(load_design("best-match", {"link.code": "conv"}).link)
    bits = rng.integers(0, 2, (5, code.information_bits), dtype=np.uint8)
    llrs = (1.0 - 2 * code.encode(bits)).reshape(5, 20, -1)
    llrs[:, 8:11] = 0
    np.testing.assert_array_equal(code.decode(llrs.reshape(5, -1)), bits)


def test_empty_input_gives_empty_output():
    assert viterbi(np.zeros((0, 20))).shape == (0, 10)
    assert viterbi(convolve(np.zeros((2, 0)))).shape == (2, 0)


def test_bad_shapes_are_refused():
    with pytest.raises(InputError, match="even number"):
        viterbi(np.zeros((1, 21)))
    with pytest.raises(InputError, match=r"link\.frame_symbols"):
        ConvolutionalCode(13)

import numpy as np
import pytest

from derotate.link.soft_bits import missing_in_frames, missing_information


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_bpsk_carries_half_a_bit_at_shannon_s_limit_whatever_the_scale(scale):
    """The binary-input Gaussian channel has a capacity of 1/2 at Eb/N0 = 0.187 dB."""
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=100_000)
    received = 1 - 2 * bits + rng.normal(0, 10 ** (-0.187 / 20), len(bits))
    missing = missing_information(scale * received, bits).astype(float)
    assert missing.mean() == pytest.approx(0.5, abs=3 * missing.std() / len(bits) ** 0.5)


def test_soft_bits_that_say_nothing_or_lie_carry_nothing():
    bits = np.arange(100) % 2
    assert missing_information(np.zeros(100), bits).mean() == 1
    assert missing_information(2.0 * bits - 1, bits).mean() == pytest.approx(1)


@pytest.mark.parametrize("step", [None, 2.0, 1 / 8, 2.0**-14])
def test_counting_quantised_ratios_gives_what_scoring_each_does(rng, step):
    bits = rng.integers(2, size=(3, 2000))
    llrs = 3 * (1 - 2 * bits) + rng.normal(0, 3, bits.shape)
    llrs = llrs if step is None else np.round(llrs / step) * step
    llrs[:, :20] = 0
    assert missing_in_frames(llrs, bits) == pytest.approx(
        missing_information(llrs, bits).sum(axis=1), rel=1e-5
    )

"""Each block's error in LSBs, against what its own structure predicts."""

import numpy as np
import pytest

from derotate.fixedpoint import Format
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.blocks.equaliser import invert_channel
from derotate.fixedpoint.numbers.nodes import Node
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed

VALUE, ANGLE = Format(16, 15), Format(18, 18, overflow="wrap")
CORNERS = np.array([complex(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])


def fixed(values, fmt):
    return Fixed.of(np.stack([fmt.round(values.real), fmt.round(values.imag)]).astype(np.int32), fmt)


def quantiser(symbols, **dtypes):
    return Quantiser(
        {name: Node("", Format.parse(dtype, "half-even")) for name, dtype in dtypes.items()}, symbols
    )


def turns_apart(a, b):
    return (a - b + 0.5) % 1 - 0.5


@pytest.mark.parametrize(("iterations", "guard_bits"), [(6, 0), (15, 2), (24, 8)])
def test_full_scale_rotates_through_every_quadrant(iterations, guard_bits):
    angles = Fixed.of(np.arange(ANGLE.lowest, ANGLE.highest, 257, dtype=np.int32)[None], ANGLE)
    value = fixed(CORNERS[:, None] * np.ones(angles.raw.shape), VALUE)
    result = cordic.rotate(value, angles, iterations, guard_bits)
    exact = (
        cordic.gain(cordic.rotate_shifts(iterations))
        * value.to_complex()
        * np.exp(2j * np.pi * angles.to_float())
    )
    # The last step's angle, and half an LSB for each step in the angle table and in x and y.
    radians = 2.0**-iterations + np.pi * iterations * 2.0 ** -(18 + guard_bits)
    assert abs(result.to_complex() - exact).max() <= 1.65 * radians + iterations * 2.0**-result.fraction
    assert abs(result.raw).max() < 1 << result.width - 1


def test_vectoring_takes_zero_and_the_most_negative_values():
    value = fixed(CORNERS[None], VALUE)
    magnitude, angle = cordic.vector(value, 18, 16, 2)
    gain = cordic.gain(cordic.vector_shifts(16))
    np.testing.assert_allclose(magnitude.to_float()[0], gain * abs(value.to_complex()[0]), atol=16 * 2.0**-17)
    assert (
        abs(turns_apart(angle.to_float()[0], np.angle(value.to_complex()[0]) / (2 * np.pi))).max() < 2.0**-16
    )
    assert (magnitude.raw[0, 4], angle.raw[0, 4]) == (0, 0)


@pytest.mark.parametrize("iterations", [8, 12])
def test_tiny_angles_have_the_predicted_step_and_no_bias(iterations):
    step = 2 * 2.0 ** -(iterations - 1)  # Radians: twice the last micro-rotation.
    radians = np.linspace(-8 * step, 8 * step, 4000)
    value = fixed(0.9 * np.exp(1j * radians)[None], Format(24, 23))
    measured = 2 * np.pi * cordic.vector(value, 24, iterations, 2)[1].to_float()[0]
    assert np.diff(measured).max() == pytest.approx(step, rel=0.02)
    assert abs(np.mean(measured - radians)) < step / 100

    angles = Fixed.of(Format(24, 24).round(radians / (2 * np.pi)).astype(np.int32)[None], Format(24, 24))
    turned = np.angle(
        cordic.rotate(fixed(np.full((1, 4000), 0.9), Format(24, 23)), angles, iterations - 1, 2).to_complex()[
            0
        ]
    )
    assert np.diff(turned).max() == pytest.approx(step, rel=0.02)
    assert abs(np.mean(turned - radians)) < step / 100


@pytest.mark.parametrize("size", [16, 32, 64, 512, 1024])
@pytest.mark.parametrize(("ours", "reference"), [(fft.fft, np.fft.fft), (fft.ifft, np.fft.ifft)])
def test_the_ffts_noise_is_that_of_its_roundings(size, ours, reference, rng):
    symbols = 32768 // size
    q = quantiser(symbols, twiddle="fxp-s22/20", fft="fxp-s14/9", ifft="fxp-s14/9", spectrum="fxp-s18/13")
    value = fixed(
        rng.standard_normal((size, symbols)) + 1j * rng.standard_normal((size, symbols)), Format(20, 15)
    )
    error = ours(q, value).to_complex() - fft.gain(size) * reference(value.to_complex(), axis=0, norm="ortho")
    # Each rounding adds at most an LSB²/8 to each part (that of halves), and the first at least LSB²/12.
    roundings = len(fft.block_sizes(size))
    assert 1 / 12 < np.mean(abs(error) ** 2) / 2 * 4**9 * 1.05 < roundings * fft.gain(size) ** 2 / 8
    assert not q.overflow.any()


@pytest.mark.parametrize("integer_bits", [3, 5])
def test_a_full_scale_fft_is_right_or_raises_the_flag(integer_bits, rng):
    signals = [np.full(64, -1 - 1j), np.exp(2j * np.pi * 5 * np.arange(64) / 64), rng.choice(CORNERS, 64)]
    value = fixed(np.array([*signals, np.sign(signals[1].real) + 1j * np.sign(signals[1].imag)]).T, VALUE)
    dtype = f"fxp-s{integer_bits + 12}/12"
    q = quantiser(4, twiddle="fxp-s16/14", fft=dtype, spectrum=dtype)
    error = abs(fft.fft(q, value).to_complex() - np.fft.fft(value.to_complex(), axis=0, norm="ortho")).max(
        axis=0
    )
    assert q.overflow.tolist() == (error > 8 * 2.0**-12).tolist()
    assert q.overflow.tolist() == [integer_bits == 3, integer_bits == 3, False, integer_bits == 3]


def test_the_reciprocal_is_within_half_a_table_step_and_zero_at_zero(rng):
    gains = 2.0 ** rng.uniform(-9, 1.9, 5000) * np.exp(2j * np.pi * rng.random(5000))
    channel = fixed(np.r_[0, 4 * CORNERS[CORNERS != 0], gains][None], Format(13, 10))
    q = quantiser(
        5009, mantissa="fxp-u9/9", reciprocal="fxp-u16/16", inverse="fxp-s28/16", weight="fxp-u26/20"
    )
    inverse, weights = invert_channel(q, channel, 1.25)
    assert inverse.to_complex()[0, 0] == 0
    assert abs(1.25 * inverse.to_complex() * channel.to_complex() - 1)[0, 1:].max() < 2.0**-10 + 2.0**-13
    np.testing.assert_allclose(weights.to_float(), abs(channel.to_complex()) ** 2)

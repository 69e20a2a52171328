"""The unitary transform, de-rotation and the one-tap equaliser."""

import numpy as np
from scipy import fft

from derotate.golden.arrays import ComplexArray, FloatArray


def to_subcarriers(samples: ComplexArray) -> ComplexArray:
    return fft.fft(samples, norm="ortho")


def to_samples(subcarriers: ComplexArray) -> ComplexArray:
    return fft.ifft(subcarriers, norm="ortho")


def phasor(radians: FloatArray) -> ComplexArray:
    """Return exp(iθ) in the precision of θ; NumPy's own complex exponential is several times slower."""
    result = np.empty(np.shape(radians), np.result_type(radians, np.complex64))
    result.real, result.imag = np.cos(radians), np.sin(radians)
    return result


def power(values: ComplexArray) -> FloatArray:
    return values.real**2 + values.imag**2


def inverse_channel(channel: ComplexArray) -> ComplexArray:
    """Return 1/H, and 0 where H = 0: such a subcarrier carries nothing and has no weight."""
    weights = power(channel)
    usable = weights > np.finfo(weights.dtype).tiny
    return channel.conj() * np.divide(1, weights, out=np.zeros_like(weights), where=usable)


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], single: bool = False) -> ComplexArray:
    """Draw circular Gaussian noise of unit variance."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32 if single else np.float64)
    parts *= 0.5**0.5
    return parts.view(np.complex64 if single else np.complex128)[..., 0]

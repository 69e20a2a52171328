"""The unitary transform, de-rotation and the one-tap equaliser."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy import fft

from derotate.common.arrays import ComplexArray, FloatArray, Numbers


def to_subcarriers(samples: ComplexArray) -> ComplexArray:
    return fft.fft(samples, norm="ortho")


def to_samples(subcarriers: Numbers) -> ComplexArray:
    return fft.ifft(subcarriers, norm="ortho")


def phasor(radians: FloatArray) -> ComplexArray:
    """Return exp(iθ) in the precision of θ; NumPy's own complex exponential is several times slower."""
    return _from_parts(np.cos(radians), np.sin(radians))


def unit_phasor(values: ComplexArray) -> ComplexArray:
    """Return exp(i·arg(values)), and one for zero."""
    magnitude = np.abs(values)
    return np.divide(values, magnitude, out=np.ones_like(values), where=magnitude > 1e-30)


def wrapped(radians: FloatArray) -> FloatArray:
    """Return the same angles, from -π up to π."""
    return (radians + np.pi) % (2 * np.pi) - np.pi


def fourier_basis(size: int, orders: Iterable[int]) -> ComplexArray:
    """Return exp(2πi·k·n/N) for each order k, (orders, N). Callers share the array, so it is read-only."""
    return _fourier_basis(size, tuple(orders))


def power(values: Numbers) -> FloatArray:
    return values.real**2 + values.imag**2


def inverse_channel(channel: ComplexArray) -> ComplexArray:
    """Return 1/H, and 0 where H = 0: such a subcarrier carries nothing and has no weight."""
    weights = power(channel)
    usable = weights > np.finfo(weights.dtype).tiny
    return channel.conj() * np.divide(1, weights, out=np.zeros_like(weights), where=usable)


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], single: bool = False) -> ComplexArray:
    """Draw circular Gaussian noise of unit variance.

    Single precision uses Box and Muller's method, which vectorises. Its 32-bit uniforms leave out the largest
    one in 10^10 of the values.
    """
    if not single:
        return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * 0.5**0.5
    uniform, turns = rng.integers(0, 1 << 64, math.prod(shape), np.uint64).view(np.uint32).reshape(2, *shape)
    magnitude = np.sqrt(-np.log((uniform.astype(np.float32) + 0.5) * 2.0**-32))
    radians = turns.view(np.int32).astype(np.float32) * (2 * np.pi * 2.0**-32)
    return _from_parts(magnitude * np.cos(radians), magnitude * np.sin(radians))


@lru_cache(maxsize=8)
def _fourier_basis(size: int, orders: tuple[int, ...]) -> ComplexArray:
    basis = np.exp(2j * np.pi * np.outer(orders, np.arange(size)) / size)
    basis.setflags(write=False)
    return basis


def _from_parts(real: FloatArray, imaginary: FloatArray) -> ComplexArray:
    result = np.empty(np.shape(real), np.result_type(real, np.complex64))
    result.real, result.imag = real, imaginary
    return result

"""Oscillators that are given by their spectrum.

The phase is a sum of tones with Gaussian amplitudes: one in each bin of an FFT, and slow ones spaced evenly
in log frequency below the first few bins. Each carries the power of the band that it stands for.
"""

from abc import abstractmethod
from functools import lru_cache

import numpy as np
import scipy  # It loads `fft` on first use, which reading a design never comes to.
from numpy.typing import DTypeLike

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.link.keys import Link
from derotate.link.oscillators.base import Oscillator

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_PIECES_PER_DECADE = 20
_SLOW_TONES_PER_DECADE = 6
# Below this many FFT bins a steep spectrum changes too much within a bin, so single tones stand in.
_SLOW_BINS = 4
_SLOWEST_HZ = 1e-9


class SpectralOscillator(Oscillator):
    """A stationary Gaussian phase with a given density, from `lowest_offset_hz` to half the sample rate."""

    @abstractmethod
    def density(self, link: Link, offset_hz: FloatArray) -> FloatArray:
        """Return L(f), the two-sided density of the phase in rad²/Hz, at positive offsets."""

    def lowest_offset_hz(self, link: Link) -> float:
        """Return the offset below which the phase has no power."""
        return 1.0

    def corners_hz(self, link: Link) -> FloatArray:
        """Return the offsets where the density bends sharply, so that integration misses no spur."""
        return np.empty(0)

    def band_power(self, link: Link, edges_hz: FloatArray, moment: int = 0) -> FloatArray:
        """Return 2∫f^moment·L(f) df between neighbouring ascending edges: by default the phase's variance."""
        edges = np.maximum(edges_hz, max(self.lowest_offset_hz(link), _SLOWEST_HZ))
        grid = _log_grid(edges[0], edges[-1], _PIECES_PER_DECADE)
        cuts = np.union1d(edges, np.clip(np.append(grid, self.corners_hz(link)), edges[0], edges[-1]))
        half_widths = np.diff(np.log(cuts)) / 2
        pieces = np.zeros_like(half_widths)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):  # Gauss and Legendre's rule, in log f.
            offsets = cuts[:-1] * np.exp(half_widths * (1 + node))
            pieces += 2 * weight * half_widths * offsets ** (1 + moment) * self.density(link, offsets)
        band = np.searchsorted(edges, cuts[:-1], side="right") - 1
        return np.bincount(band, pieces, len(edges) - 1).astype(float)

    def mean_square(self, link: Link) -> float:
        return float(self.band_power(link, np.array([0, link.sample_rate_hz / 2]))[0])

    def phase(self, link: Link, frames: int, rng: np.random.Generator, dtype: DTypeLike) -> FloatArray:
        period = link.fft_size + link.cyclic_prefix
        samples = link.frame_length * period
        # Twice the frame, so that its ends are not tied.
        size = 2 * scipy.fft.next_fast_len(samples, real=True)
        bin_power, tone_hz, tone_power = _components(self, link, size)
        draws = rng.standard_normal((frames, size // 2 + 1, 2), dtype=np.float32).view(np.complex64)[..., 0]
        scale = np.sqrt(bin_power) * size / 2
        scale[-1] *= 2
        fast = scipy.fft.irfft(draws * scale.astype(dtype), size)[:, :samples]

        # Each slow tone is carried to the start of each symbol, and from there across it.
        amplitudes = rng.standard_normal((frames, 1, len(tone_hz), 2)).view(complex)[..., 0]
        speed = 2j * np.pi * tone_hz / link.sample_rate_hz
        starts = amplitudes * np.sqrt(tone_power) * np.exp(np.outer(np.arange(0, samples, period), speed))
        across = _across_symbol(self, link, size)
        slow = starts.view(float).reshape(frames * link.frame_length, 2 * len(tone_hz)) @ across.view(float).T
        phase = slow.reshape(frames, link.frame_length, link.fft_size)
        phase += fast.reshape(frames, link.frame_length, period)[..., link.cyclic_prefix :]
        if np.dtype(dtype) == np.float32:
            # A steep spectrum has a huge slow part, which would swamp single precision.
            phase -= 2 * np.pi * np.round(phase[:, :1, :1] / (2 * np.pi))
        return phase.astype(dtype)

    def structure(self, link: Link, lags: IntArray) -> FloatArray:
        size = 2 * scipy.fft.next_fast_len(max(8 * int(np.max(lags, initial=0)), 2048), real=True)
        bin_power, tone_hz, tone_power = _components(self, link, size)
        covariance = scipy.fft.rfft(bin_power, size).real
        slow = 4 * np.sin(np.pi * np.multiply.outer(lags, tone_hz) / link.sample_rate_hz) ** 2 @ tone_power
        return 2 * (covariance[0] - covariance[lags]) + slow


@lru_cache(maxsize=16)
def _components(
    source: SpectralOscillator, link: Link, size: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the variance in each bin of a real FFT of `size`, and the slow tones' offsets and variances."""
    edges = np.minimum(np.arange(size // 2 + 2) - 0.5, size / 2) * link.sample_rate_hz / size
    bin_power = np.append(np.zeros(_SLOW_BINS), source.band_power(link, edges[_SLOW_BINS:]))
    lowest = np.clip(source.lowest_offset_hz(link), _SLOWEST_HZ, edges[_SLOW_BINS] / 2)
    tone_edges = _log_grid(lowest, edges[_SLOW_BINS], _SLOW_TONES_PER_DECADE)
    tone_power = source.band_power(link, tone_edges)
    # At its band's rms offset, a tone also has the band's mean square slope, which is what makes ICI.
    tone_hz = np.sqrt(source.band_power(link, tone_edges, moment=2) / np.maximum(tone_power, 1e-300))
    return bin_power, tone_hz, tone_power


@lru_cache(maxsize=4)
def _across_symbol(source: SpectralOscillator, link: Link, size: int) -> ComplexArray:
    """Return the conjugate of each slow tone from a symbol's start over its samples, (N, tones)."""
    speed = 2j * np.pi * _components(source, link, size)[1] / link.sample_rate_hz
    return np.exp(-np.outer(link.cyclic_prefix + np.arange(link.fft_size), speed))


def _log_grid(lowest: float, highest: float, per_decade: int) -> FloatArray:
    return np.geomspace(lowest, highest, int(np.ceil(np.log10(highest / lowest) * per_decade)) + 1)

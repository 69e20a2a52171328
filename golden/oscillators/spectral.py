"""Oscillators that are given by their spectrum."""

from abc import abstractmethod

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from derotate.golden.arrays import FloatArray, IntArray
from derotate.golden.design.link import Link
from derotate.golden.oscillators.base import Oscillator

_POINTS_PER_BIN = 8
_SLOW_TONES_PER_DECADE = 6
# Below this many FFT bins a steep spectrum changes too much within a bin, so single tones stand in.
_SLOW_BINS = 4


class SpectralOscillator(Oscillator):
    """A stationary Gaussian phase with a given density, from `lowest_offset_hz` to half the sample rate."""

    @abstractmethod
    def density(self, link: Link, offset_hz: FloatArray) -> FloatArray:
        """Return L(f), the two-sided density of the phase in rad²/Hz, at positive offsets."""

    def lowest_offset_hz(self, link: Link) -> float:
        """Return the offset below which the phase has no power."""
        return 1.0

    def band_power(self, link: Link, edges_hz: FloatArray) -> FloatArray:
        """Return the phase's variance between each pair of neighbouring edges, both sidebands together."""
        edges = np.clip(edges_hz, self.lowest_offset_hz(link), None)
        fractions = (np.arange(_POINTS_PER_BIN) + 0.5) / _POINTS_PER_BIN
        offsets = edges[:-1, None] + np.diff(edges)[:, None] * fractions
        return 2 * self.density(link, offsets).mean(axis=1) * np.diff(edges)

    def phase(self, link: Link, frames: int, rng: np.random.Generator, dtype: DTypeLike) -> FloatArray:
        period = link.fft_size + link.cyclic_prefix
        samples = link.frame_length * period
        size = 2 * fft.next_fast_len(samples, real=True)  # Twice the frame, so that its ends are not tied.
        bin_power, tone_hz, tone_power = self._components(link, size)
        draws = rng.standard_normal((frames, size // 2 + 1, 2), dtype=np.float32).view(np.complex64)[..., 0]
        scale = np.sqrt(bin_power) * size / 2
        scale[-1] *= 2
        phase = fft.irfft(draws * scale.astype(dtype), size)[:, :samples]
        angles = 2 * np.pi * tone_hz[:, None] / link.sample_rate_hz * np.arange(samples)
        tones = np.concatenate([np.cos(angles), np.sin(angles)]) * np.sqrt(np.tile(tone_power, 2))[:, None]
        phase = phase + rng.standard_normal((frames, len(tones))) @ tones
        if np.dtype(dtype) == np.float32:
            # A steep spectrum has a huge slow part, which would swamp single precision.
            phase -= 2 * np.pi * np.round(phase[:, :1] / (2 * np.pi))
        return phase.reshape(frames, link.frame_length, period)[..., link.cyclic_prefix :].astype(dtype)

    def structure(self, link: Link, lags: IntArray) -> FloatArray:
        size = 2 * fft.next_fast_len(max(8 * int(np.max(lags, initial=0)), 2048), real=True)
        bin_power, tone_hz, tone_power = self._components(link, size)
        covariance = fft.fft(bin_power, size).real
        slow = 4 * np.sin(np.pi * np.multiply.outer(lags, tone_hz) / link.sample_rate_hz) ** 2 @ tone_power
        return 2 * (covariance[0] - covariance[lags]) + slow

    def _components(self, link: Link, size: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the variance in each bin of a real FFT of `size`, and the slow tones' offsets and variances."""
        spacing_hz = link.sample_rate_hz / size
        edges = np.minimum((np.arange(size // 2 + 2) - 0.5) * spacing_hz, link.sample_rate_hz / 2)
        bin_power = self.band_power(link, edges)
        bin_power[:_SLOW_BINS] = 0
        highest = edges[_SLOW_BINS]
        lowest = min(self.lowest_offset_hz(link), highest)
        count = int(np.ceil(np.log10(highest / lowest) * _SLOW_TONES_PER_DECADE))
        tone_edges = np.geomspace(lowest, highest, count + 1)
        return bin_power, np.sqrt(tone_edges[:-1] * tone_edges[1:]), self.band_power(link, tone_edges)

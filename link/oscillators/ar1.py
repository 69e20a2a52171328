"""A locked oscillator with a one-pole spectrum: the phase is a first-order autoregressive process."""

from typing import Literal

import numpy as np
from numpy.typing import DTypeLike
from pydantic import Field

from derotate.common.arrays import FloatArray, IntArray
from derotate.link.keys import Link
from derotate.link.oscillators.base import Oscillator


class Ar1(Oscillator):
    """θ[n] = a·θ[n - 1] + w[n] with a = exp(-2π·bandwidth/sample rate), stationary from the first sample."""

    model: Literal["ar1"] = "ar1"
    std_deg: float = Field(default=3.0, ge=0, le=180)
    """The phase's standard deviation."""
    bandwidth_hz: float = Field(default=10e3, ge=0, le=1e12)
    """The offset at which the spectrum is 3 dB down. Zero holds the phase still over a frame."""

    @property
    def variance(self) -> float:
        """In rad²."""
        return float(np.radians(self.std_deg) ** 2) * self.gain

    def decay(self, link: Link) -> float:
        """Return -ln a."""
        return 2 * np.pi * self.bandwidth_hz / link.sample_rate_hz

    def phase(self, link: Link, frames: int, rng: np.random.Generator, dtype: DTypeLike) -> FloatArray:
        from scipy.signal import lfilter  # Slow to load, and reading a design does not need it.

        period, decay = link.fft_size + link.cyclic_prefix, self.decay(link)
        draws = rng.standard_normal((frames, link.frame_length * period), dtype=np.float32)
        scale = np.full(draws.shape[1], np.sqrt(-np.expm1(-2 * decay) * self.variance))
        scale[0] = np.sqrt(self.variance)
        # In double precision, which a pole close to one needs.
        phase = lfilter([1.0], [1.0, -np.exp(-decay)], draws * scale)
        return phase.reshape(frames, link.frame_length, period)[..., link.cyclic_prefix :].astype(dtype)

    def mean_square(self, link: Link) -> float:
        return self.variance

    def structure(self, link: Link, lags: IntArray) -> FloatArray:
        return -2 * self.variance * np.expm1(-self.decay(link) * lags)

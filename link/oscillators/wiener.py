"""The free-running oscillator: a random walk in phase."""

from typing import Literal

import numpy as np
from numpy.typing import DTypeLike
from pydantic import Field

from derotate.common.arrays import FloatArray, IntArray
from derotate.link.keys import Link
from derotate.link.oscillators.base import Oscillator


class Wiener(Oscillator):
    """Steps of variance σ² = 2π·βT/N, from zero at the start of each frame."""

    model: Literal["wiener"] = "wiener"
    beta_t: float = Field(0.01, ge=0, le=10)
    """The linewidth times the symbol's duration without its prefix."""

    def sample_variance(self, link: Link) -> float:
        return 2 * np.pi * self.beta_t / link.fft_size * self.gain

    def phase(self, link: Link, frames: int, rng: np.random.Generator, dtype: DTypeLike) -> FloatArray:
        shape = (frames, link.frame_length, link.fft_size)
        steps = rng.standard_normal(shape, dtype=dtype)  # type: ignore[arg-type]
        steps *= self.sample_variance(link) ** 0.5
        steps[:, 1:, 0] *= (link.cyclic_prefix + 1) ** 0.5
        return steps.reshape(frames, shape[1] * shape[2]).cumsum(axis=1).reshape(shape)

    def structure(self, link: Link, lags: IntArray) -> FloatArray:
        return self.sample_variance(link) * lags

    def step_variance(self, link: Link, segments: int) -> float:
        """Return eq. 10, which also serves where J does not divide N."""
        length = link.fft_size / segments
        return (2 * length**2 + 1) / (3 * length) * self.sample_variance(link)

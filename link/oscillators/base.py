"""What every oscillator model offers."""

from abc import abstractmethod

import numpy as np
from numpy.typing import DTypeLike

from derotate.common.arrays import FloatArray, IntArray
from derotate.common.section import Section, later_key
from derotate.link.keys import Link


def segment_of_sample(fft_size: int, segments: int) -> IntArray:
    """Return the segment that each sample belongs to: floor(nJ/N)."""
    return np.arange(fft_size) * segments // fft_size


class Oscillator(Section):
    """The `oscillator` table, and the random process that it describes."""

    model: str
    offset_db: float = later_key(0.0, ge=-200, le=100)
    """Added to the whole spectrum."""

    @property
    def gain(self) -> float:
        """`offset_db` as a ratio of powers. Each model scales its own variance or density by it."""
        return float(10 ** (self.offset_db / 10))

    @abstractmethod
    def phase(self, link: Link, frames: int, rng: np.random.Generator, dtype: DTypeLike) -> FloatArray:
        """Draw independent frames of phase in radians, (frames, frame_length, N).

        The phase runs on through each prefix, which is left out of the result.
        """

    def unbroken_phase(
        self, link: Link, frames: int, samples: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> FloatArray:
        """Draw independent runs of phase in radians with no sample left out, (frames, samples)."""
        symbols = -(-samples // link.fft_size)
        without_prefixes = link.model_copy(update={"cyclic_prefix": 0, "frame_symbols": symbols})
        phase = self.phase(without_prefixes, frames, rng, dtype)
        return phase.reshape(frames, symbols * link.fft_size)[:, :samples]

    @abstractmethod
    def structure(self, link: Link, lags: IntArray) -> FloatArray:
        """Return the structure function D(τ) = E[(θ[n + τ] - θ[n])²] at non-negative lags in samples."""

    def mean_square(self, link: Link) -> float:
        """Return the phase's mean square in rad². One that wanders from zero has most in the last symbol."""
        start = link.grid.starts[-1] - link.grid.starts[0]
        return float(self.structure(link, start + 1 + np.arange(link.fft_size)).mean())

    def ici_power(self, link: Link, segments: int = 1) -> float:
        """Return the mean square of the phase about its mean in each segment: the ICI, while it is small."""
        lengths = np.bincount(segment_of_sample(link.fft_size, segments))
        return sum(size * self._mean_structure(link, size, 0) for size in lengths) / (2 * link.fft_size)

    def step_variance(self, link: Link, segments: int) -> float:
        """Return the variance of the step between the mean phases of neighbouring segments."""
        size = max(round(link.fft_size / segments), 1)
        across, within = (self._mean_structure(link, size, offset) for offset in (size, 0))
        return max(across - within, 0.0)

    def _mean_structure(self, link: Link, size: int, offset: int) -> float:
        """Return D averaged over all pairs from two runs of `size` samples that start `offset` apart."""
        lags = np.arange(1 - size, size)
        return float((size - np.abs(lags)) @ self.structure(link, np.abs(lags + offset))) / size**2


class BothEnds(Oscillator):
    """The sum of two independent phases, which is what a receiver sees of its own and the sender's."""

    model: str = "both-ends"
    parts: tuple[Oscillator, Oscillator]

    def phase(self, link: Link, frames: int, rng: np.random.Generator, dtype: DTypeLike) -> FloatArray:
        return self.parts[0].phase(link, frames, rng, dtype) + self.parts[1].phase(link, frames, rng, dtype)

    def structure(self, link: Link, lags: IntArray) -> FloatArray:
        return self.parts[0].structure(link, lags) + self.parts[1].structure(link, lags)

    def mean_square(self, link: Link) -> float:
        return sum(part.mean_square(link) for part in self.parts)

"""Any oscillator as a table of offsets and levels, which can be raised, cut into decades and written."""

import math
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from derotate.common.arrays import FloatArray
from derotate.link.keys import Link
from derotate.link.oscillators import Oscillator
from derotate.link.oscillators.spectral import SpectralOscillator
from derotate.link.oscillators.table import Table

Band = tuple[float, float]
"""From one offset to another, in hertz."""

_POINTS_PER_DECADE = 10
# Slower noise than this part of the subcarrier spacing hardly moves the phase within a frame.
_LOWEST_SPACINGS = 1e-3
_LAGS = 1 << 16
_FLOOR = 1e-25  # In rad²/Hz.


class Spectrum(SpectralOscillator):
    """Straight lines between points on log-log axes, as a design's table is read."""

    model: str = "spectrum"
    offsets_hz: tuple[float, ...]
    dbc_hz: tuple[float, ...]
    silent: Band = (0.0, 0.0)
    """Offsets at which there is no noise after all."""

    @classmethod
    def of(cls, oscillator: Oscillator, link: Link) -> Self:
        """Return a table's own points, or enough of a model's to stand for it on this link."""
        if isinstance(oscillator, Table):
            offsets = oscillator.corners_hz(link)
        else:
            lowest, highest = lowest_offset_hz(link), link.sample_rate_hz / 2
            count = math.ceil(_POINTS_PER_DECADE * math.log10(highest / lowest))
            offsets = np.append(lowest * 10 ** (np.arange(count) / _POINTS_PER_DECADE), highest)
            if isinstance(oscillator, SpectralOscillator):
                offsets = np.append(offsets, oscillator.corners_hz(link).clip(lowest, highest))
            offsets = np.unique([float(f"{offset:.5g}") for offset in offsets])
        levels = 10 * np.log10(np.maximum(_density(oscillator, link, offsets), _FLOOR))
        return cls(offsets_hz=tuple(offsets.tolist()), dbc_hz=tuple(levels.tolist()))

    def raised(self, by_db: float) -> Self:
        return self.model_copy(update={"dbc_hz": tuple(level + by_db for level in self.dbc_hz)})

    def level_at(self, offset_hz: FloatArray) -> FloatArray:
        """Return L(f) in dBc/Hz."""
        return np.interp(np.log(offset_hz), np.log(self.offsets_hz), self.dbc_hz)

    def density(self, link: Link, offset_hz: FloatArray) -> FloatArray:
        heard = (offset_hz < self.silent[0]) | (offset_hz >= self.silent[1])
        return np.where(heard, 10 ** (self.level_at(offset_hz) / 10) * self.gain, _FLOOR)

    def phase(self, link: Link, frames: int, rng: np.random.Generator, dtype: DTypeLike) -> FloatArray:
        """Frames start from zero. Otherwise each spectrum would turn the signal into other noise."""
        phase = super().phase(link, frames, rng, np.float64)
        return (phase - phase[:, :1, :1]).astype(dtype)

    def corners_hz(self, link: Link) -> FloatArray:
        return np.array([*self.offsets_hz, *filter(None, self.silent)])

    def as_csv(self, carrier_hz: float | None) -> str:
        """Return the table as `derotate oscillator` reads it. Levels are rounded down."""
        lines = [f"Carrier Frequency (Hz),{carrier_hz:.10g}"] if carrier_hz else []
        points = zip(self.offsets_hz, self.dbc_hz, strict=True)
        rows = (f"{offset:.10g},{math.floor(round(100 * level, 6)) / 100:.2f}" for offset, level in points)
        return "\n".join([*lines, "Offset (Hz),L(f) (dBc/Hz)", *rows, ""])


def lowest_offset_hz(link: Link) -> float:
    """Return the power of ten below which offsets hardly matter to a link."""
    return float(10 ** math.floor(math.log10(_LOWEST_SPACINGS * link.sample_rate_hz / link.fft_size)))


def decades(link: Link) -> list[Band]:
    """Return the decades up to half the sample rate."""
    lowest, highest = lowest_offset_hz(link), link.sample_rate_hz / 2
    edges = [lowest * 10**n for n in range(math.ceil(round(math.log10(highest / lowest), 9)))]
    return list(pairwise([*edges, highest]))


def _density(oscillator: Oscillator, link: Link, offsets_hz: FloatArray) -> FloatArray:
    """A model that is given in time has the spectrum of its steps, over that of taking a step."""
    if isinstance(oscillator, SpectralOscillator):
        return oscillator.density(link, offsets_hz)
    structure = oscillator.structure(link, np.abs(np.arange(-1, _LAGS + 1)))
    covariance, angles = np.diff(structure, 2) / 2, 2 * np.pi * offsets_hz / link.sample_rate_hz
    steps = np.array([2 * covariance @ np.cos(angle * np.arange(_LAGS)) for angle in angles]) - covariance[0]
    return steps / (4 * np.sin(angles / 2) ** 2 * link.sample_rate_hz)

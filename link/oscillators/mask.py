"""The spectral mask of Abhayawardhana and Wassell, eq. 5."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from derotate.common.arrays import FloatArray
from derotate.link.keys import Link
from derotate.link.oscillators.spectral import SpectralOscillator


class Mask(SpectralOscillator):
    """A synthesiser: flat near the carrier, then a straight fall in dB against frequency, over a floor."""

    model: Literal["mask"] = "mask"
    level_dbc_hz: float = Field(default=-80.0, ge=-300, le=0)
    """The density close to the carrier; the paper's -10·a."""
    floor_dbc_hz: float = Field(default=-120.0, ge=-300, le=0)
    """The white floor; the paper's -10·c."""
    fall_db: float = Field(default=40.0, ge=0.1, le=300)
    """How far the density falls from `flat_hz` to `fallen_hz`; the paper's 10·b."""
    flat_hz: float = Field(default=10e3, ge=0, le=1e12)
    """The offset up to which the density is flat, fl."""
    fallen_hz: float = Field(default=100e3, ge=1, le=1e12)
    """The offset at which it has fallen by `fall_db`, fh. It goes on falling beyond."""
    spnr_db: float | None = Field(default=None, ge=-30, le=200)
    """If set, level and floor move together until the phase's variance is this far below 1 rad²."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.fallen_hz <= self.flat_hz:
            raise ValueError(
                f"oscillator.fallen_hz = {self.fallen_hz:g} must be above "
                f"oscillator.flat_hz = {self.flat_hz:g}"
            )
        return self

    def variance(self, link: Link) -> float:
        """Return the phase's variance in rad², over the sampled band.

        >>> round(Mask().variance(Link(sample_rate_hz=20e6)), 7)
        0.0004154
        """
        variance = self._unscaled_variance(link) if self.spnr_db is None else 10 ** (-self.spnr_db / 10)
        return variance * self.gain

    def density(self, link: Link, offset_hz: FloatArray) -> FloatArray:
        skirt = np.exp(-np.maximum(np.abs(offset_hz) - self.flat_hz, 0) / self._decay_hz)
        shape = 10 ** (self.floor_dbc_hz / 10) + 10 ** (self.level_dbc_hz / 10) * skirt
        return shape * self.variance(link) / self._unscaled_variance(link)

    def lowest_offset_hz(self, link: Link) -> float:
        # The mask is flat down to zero, so this leaves out a ten-thousandth of the power at most.
        return 1e-4 * min(self.flat_hz + self._decay_hz, link.sample_rate_hz / 2)

    def corners_hz(self, link: Link) -> FloatArray:
        return self.flat_hz + self._decay_hz * np.array([0, 1, 3, 9, 27])

    @property
    def _decay_hz(self) -> float:
        """The span over which the skirt falls by a factor of e."""
        return (self.fallen_hz - self.flat_hz) / (self.fall_db / 10 * math.log(10))

    def _unscaled_variance(self, link: Link) -> float:
        edge_hz = link.sample_rate_hz / 2
        flat_hz = min(self.flat_hz, edge_hz)
        width_hz = flat_hz - self._decay_hz * math.expm1((flat_hz - edge_hz) / self._decay_hz)
        return 2 * (10 ** (self.floor_dbc_hz / 10) * edge_hz + 10 ** (self.level_dbc_hz / 10) * width_hz)

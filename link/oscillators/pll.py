"""A PLL's phase noise from spot values of its VCO and reference, and sampling jitter of the same shape."""

from functools import lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from derotate.common.arrays import FloatArray
from derotate.link.keys import Link
from derotate.link.oscillators.spectral import SpectralOscillator


class _Loop(SpectralOscillator):
    """The VCO has L(f) = a/f² + b/f³ through its two spots, and the reference c/f² through its one.

    The loop passes the reference below its bandwidth and the VCO above it, by Butterworth responses of the
    second order. The spots' defaults are those of Syrjälä and Valkama.
    """

    loop_bandwidth_hz: float = Field(2e3, ge=1.0, le=1e12)
    """Where the loop passes half of each source's power."""
    vco_flicker_offset_hz: float = Field(30e3, ge=1.0, le=1e12)
    """The offset of the VCO's nearer spot, where flicker noise dominates."""
    vco_flicker_dbc_hz: float = Field(-75.0, ge=-300, le=100)
    """The free VCO's phase noise there."""
    vco_thermal_offset_hz: float = Field(1e6, ge=1.0, le=1e12)
    """The offset of the VCO's farther spot, where thermal noise dominates."""
    vco_thermal_dbc_hz: float = Field(-110.0, ge=-300, le=100)
    """The free VCO's phase noise there."""
    reference_offset_hz: float = Field(100.0, ge=1.0, le=1e12)
    """The offset of the reference's spot. The reference has no flicker noise."""
    reference_dbc_hz: float = Field(-90.0, ge=-300, le=100)
    """The reference's phase noise there, once multiplied up to the carrier."""

    @model_validator(mode="after")
    def _check_spots(self) -> Self:
        decades = np.log10(self.vco_thermal_offset_hz / self.vco_flicker_offset_hz)
        if decades <= 0:
            raise ValueError(
                f"oscillator.vco_thermal_offset_hz = {self.vco_thermal_offset_hz:g} must be above "
                f"oscillator.vco_flicker_offset_hz = {self.vco_flicker_offset_hz:g}"
            )
        slope = (self.vco_flicker_dbc_hz - self.vco_thermal_dbc_hz) / decades
        if not 20 <= round(slope, 6) <= 30:
            raise ValueError(
                f"from oscillator.vco_flicker_dbc_hz to oscillator.vco_thermal_dbc_hz the VCO falls by "
                f"{slope:.4g} dB a decade; thermal and flicker noise give 20 to 30. Change a spot, or give "
                "any other shape as oscillator.model = 'table'"
            )
        return self

    def vco_density(self, offset_hz: FloatArray) -> FloatArray:
        """Return L(f) of the VCO when it runs free.

        >>> (10 * np.log10(Pll().vco_density(np.array([30e3, 1e6])))).round(6)
        array([ -75., -110.])
        """
        near_hz, far_hz = self.vco_flicker_offset_hz, self.vco_thermal_offset_hz
        near = 10 ** (self.vco_flicker_dbc_hz / 10) * near_hz**2
        far = 10 ** (self.vco_thermal_dbc_hz / 10) * far_hz**2
        flicker = max((near - far) / (1 / near_hz - 1 / far_hz), 0)
        return (max(far - flicker / far_hz, 0) + flicker / offset_hz) / offset_hz**2

    def reference_density(self, offset_hz: FloatArray) -> FloatArray:
        return 10 ** (self.reference_dbc_hz / 10) * (self.reference_offset_hz / offset_hz) ** 2

    def density(self, link: Link, offset_hz: FloatArray) -> FloatArray:
        ratio = (offset_hz / self.loop_bandwidth_hz) ** 4
        shape = (self.reference_density(offset_hz) + ratio * self.vco_density(offset_hz)) / (1 + ratio)
        return shape * self.gain


class Pll(_Loop):
    """The local oscillator of a direct-conversion receiver."""

    model: Literal["pll"] = "pll"


class Jitter(_Loop):
    """The clock of a direct-RF receiver, whose timing error ζ is the phase noise 2π·`link.carrier_hz`·ζ.

    The PLL's keys give only the spectrum's shape.
    """

    model: Literal["jitter"] = "jitter"
    loop_bandwidth_hz: float = Field(1e3, ge=1.0, le=1e12)
    """Where the loop passes half of each source's power."""
    rms_ps: float = Field(20.0, ge=0, le=1e6)
    """The timing error's rms in picoseconds, from 1 Hz to half the sample rate."""

    def density(self, link: Link, offset_hz: FloatArray) -> FloatArray:
        variance = (2 * np.pi * link.carrier_hz * self.rms_ps * 1e-12) ** 2
        return super().density(link, offset_hz) * variance / _unscaled_variance(self, link)


@lru_cache(maxsize=16)
def _unscaled_variance(clock: Jitter, link: Link) -> float:
    shape = Pll(**clock.model_dump(exclude={"model", "rms_ps", "offset_db"}))
    # At the lowest sample rates there is no band at all, and then any scale will do.
    return shape.mean_square(link) or 1.0

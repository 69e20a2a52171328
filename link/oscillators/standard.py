"""The oscillators by which 3GPP and IEEE 802.11 judge their links."""

from typing import Literal

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.link.keys import Link
from derotate.link.oscillators.spectral import SpectralOscillator

# Example 1: the carrier, the level at zero offset in dB, and the zeros and poles in hertz.
_POLE_ZERO = {
    "30-ghz": (29.55e9, 32, (3e3, 550e3, 280e6), (1.0, 1.6e6, 30e6)),
    "45-ghz": (45e9, 35.65, (3e3, 451e3, 458e6), (1.0, 1.54e6, 30e6)),
    "70-ghz": (70e9, 39.49, (3e3, 396e3, 754e6), (1.0, 1.55e6, 30e6)),
}
_ZERO_EXPONENTS, _POLE_EXPONENTS = (2.37, 2.7, 2.53), (3.3, 3.3, 1.0)

# Example 2: the reference, the PLL and two terms of the VCO. Each is a figure of merit in dB, a zero in
# hertz, a power in milliwatts and an exponent.
_TERMS = {
    "bs": ((-240, np.inf, 10, 2), (-245, 1e4, 20, 1), (-187, 8e6, 50, 2), (-130, np.inf, 50, 3)),
    "ue": ((-215, np.inf, 10, 2), (-240, 1e4, 20, 1), (-175, 50.3e6, 20, 2), (-130, np.inf, 20, 3)),
}
_LOOP_BANDWIDTH_HZ = {"bs": 112e3, "ue": 187e3}


class Tr38803(SpectralOscillator):
    """The millimetre-wave synthesisers of TR 38.803. Their density grows as `link.carrier_hz` squared."""

    model: Literal["3gpp"] = "3gpp"
    parameters: Literal["30-ghz", "45-ghz", "70-ghz", "bs", "ue"] = "30-ghz"
    """Example 1 as fitted at 29.55, 45 or 70 GHz, or example 2's base station or user equipment."""

    def density(self, link: Link, offset_hz: FloatArray) -> FloatArray:
        if self.parameters in _TERMS:
            reference, pll, thermal, flicker = (
                10 ** (merit_db / 10) / milliwatts * (1 + (offset_hz / zero_hz) ** k) / (1 + offset_hz**k)
                for merit_db, zero_hz, milliwatts, k in _TERMS[self.parameters]
            )
            locked = offset_hz <= _LOOP_BANDWIDTH_HZ[self.parameters]
            return np.where(locked, reference + pll, thermal + flicker) * link.carrier_hz**2 * self.gain
        carrier_hz, level_db, zeros_hz, poles_hz = _POLE_ZERO[self.parameters]
        zeros, poles = (
            np.prod([1 + (offset_hz / hz) ** k for hz, k in zip(corners, exponents, strict=True)], axis=0)
            for corners, exponents in ((zeros_hz, _ZERO_EXPONENTS), (poles_hz, _POLE_EXPONENTS))
        )
        return 10 ** (level_db / 10) * zeros / poles * (link.carrier_hz / carrier_hz) ** 2 * self.gain

    def corners_hz(self, link: Link) -> FloatArray:
        return np.array([_LOOP_BANDWIDTH_HZ[self.parameters]] if self.parameters in _TERMS else [])


class Tgn(SpectralOscillator):
    """IEEE 802.11's model: -100 dBc/Hz, falling from a pole at 250 kHz to a floor of -130 dBc/Hz."""

    model: Literal["tgn"] = "tgn"

    def density(self, link: Link, offset_hz: FloatArray) -> FloatArray:
        return 1e-10 * (1 + (offset_hz / 7905.7e3) ** 2) / (1 + (offset_hz / 250e3) ** 2) * self.gain

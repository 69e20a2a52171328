"""The oscillator of 3GPP TR 38.803, scaled to the link's carrier."""

from typing import Literal

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.link.keys import Link
from derotate.link.oscillators.spectral import SpectralOscillator

REFERENCE_CARRIER_HZ = 29.55e9
_LEVEL_DB = 32
# Corner frequencies in hertz, and their exponents.
_ZEROS = ((3e3, 2.37), (550e3, 2.7), (280e6, 2.53))
_POLES = ((1.0, 3.3), (1.6e6, 3.3), (30e6, 1.0))


class Tr38803(SpectralOscillator):
    """A millimetre-wave synthesiser at 29.55 GHz; `link.carrier_hz` adds 20·log10 of the carriers' ratio."""

    model: Literal["3gpp"] = "3gpp"

    def density(self, link: Link, offset_hz: FloatArray) -> FloatArray:
        zeros, poles = (
            np.prod([1 + (offset_hz / corner_hz) ** exponent for corner_hz, exponent in corners], axis=0)
            for corners in (_ZEROS, _POLES)
        )
        return 10 ** (_LEVEL_DB / 10) * zeros / poles * (link.carrier_hz / REFERENCE_CARRIER_HZ) ** 2

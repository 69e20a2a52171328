"""The numbers that IEEE 802.11n adds, for one stream in 20 MHz. Spectra are in FFT order."""

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.link.standards.wifi.legacy import (
    HALF,
    LONG_TRAINING,
    PILOTS,
    THREE_QUARTERS,
    TWO_THIRDS,
    Rate,
    pilot_values,
)

SHORT_PREFIX = 8
HT_ACTIVE = np.r_[-28:0, 1:29]
HT_TRAINING = LONG_TRAINING.copy()
HT_TRAINING[[-28, -27, 27, 28]] = 1, 1, -1, -1

_DATA = tuple(np.setdiff1d(HT_ACTIVE, PILOTS).tolist())
_FIVE_SIXTHS = (1, 1, 1, 0, 0, 1, 1, 0, 0, 1)
HT_RATES = (
    Rate(6.5, 2, HALF, _DATA, mcs=0),
    Rate(13, 4, HALF, _DATA, mcs=1),
    Rate(19.5, 4, THREE_QUARTERS, _DATA, mcs=2),
    Rate(26, 16, HALF, _DATA, mcs=3),
    Rate(39, 16, THREE_QUARTERS, _DATA, mcs=4),
    Rate(52, 64, TWO_THIRDS, _DATA, mcs=5),
    Rate(58.5, 64, THREE_QUARTERS, _DATA, mcs=6),
    Rate(65, 64, _FIVE_SIXTHS, _DATA, mcs=7),
)


def ht_pilot_values(symbols: int) -> FloatArray:
    """Return the pilots of the first data symbols, (symbols, 4). Their pattern moves on with each symbol.

    >>> ht_pilot_values(2).tolist()
    [[1.0, 1.0, 1.0, -1.0], [-1.0, -1.0, 1.0, -1.0]]
    """
    places = np.add.outer(np.arange(symbols), np.arange(len(PILOTS))) % len(PILOTS)
    # The polarity runs on from SIGNAL and the two symbols of HT-SIG.
    return np.take_along_axis(pilot_values(3 + symbols)[3:], places, axis=1)

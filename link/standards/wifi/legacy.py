"""The numbers of IEEE 802.11a. Spectra are in FFT order, and times are in samples at 20 MS/s."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from derotate.common.arrays import FloatArray, IntArray

SAMPLE_RATE_HZ = 20e6
FFT_SIZE = 64
PREFIX = 16
SYMBOL = PREFIX + FFT_SIZE
SHORT_PERIOD = 16
LONG_START = 192
"""From a frame's first sample to the first of its two long training symbols."""
PREAMBLE = LONG_START + 2 * FFT_SIZE

SERVICE_BITS = 16
TAIL_BITS = 6
MAX_LENGTH = 4095

ACTIVE = np.r_[-26:0, 1:27]
PILOTS = np.array([-21, -7, 7, 21])
DATA = np.setdiff1d(ACTIVE, PILOTS)


def _signs(text: str) -> FloatArray:
    return np.array([1.0 if sign == "+" else -1.0 for sign in text])


LONG_TRAINING = np.zeros(FFT_SIZE)
LONG_TRAINING[ACTIVE] = _signs("++--++-+-++++++--++-+-++++" + "+--++-+-+-----++--+-+-++++")
SHORT_TRAINING = np.zeros(FFT_SIZE, dtype=complex)
SHORT_TRAINING[ACTIVE[ACTIVE % 4 == 0]] = _signs("+-+--+" + "--++++") * (1 + 1j) * np.sqrt(13 / 6)


@dataclass(frozen=True)
class Rate:
    """A constellation and a code rate."""

    mbps: float
    """With the long guard."""
    qam: int
    kept: tuple[int, ...]
    """One period of the puncturing pattern, over the rate-1/2 code's output."""
    subcarriers: tuple[int, ...] = tuple(DATA.tolist())
    """Those that carry data, ascending."""
    mcs: int | None = None
    """Its number in 802.11n."""

    @property
    def coded_bits(self) -> int:
        """In each OFDM symbol."""
        return len(self.subcarriers) * (self.qam.bit_length() - 1)

    @property
    def data_bits(self) -> int:
        """In each OFDM symbol, which lasts 4 µs."""
        return round(4 * self.mbps)

    def data_symbols(self, length: int) -> int:
        """Return the OFDM symbols that carry a PSDU of `length` bytes.

        >>> RATES[36].data_symbols(100)
        6
        """
        return -(-(SERVICE_BITS + 8 * length + TAIL_BITS) // self.data_bits)


HALF, TWO_THIRDS, THREE_QUARTERS = (1, 1), (1, 1, 1, 0), (1, 1, 1, 0, 0, 1)
RATES = {
    int(rate.mbps): rate
    for rate in (
        Rate(6, 2, HALF),
        Rate(9, 2, THREE_QUARTERS),
        Rate(12, 4, HALF),
        Rate(18, 4, THREE_QUARTERS),
        Rate(24, 16, HALF),
        Rate(36, 16, THREE_QUARTERS),
        Rate(48, 64, TWO_THIRDS),
        Rate(54, 64, THREE_QUARTERS),
    )
}
SIGNAL_RATE = RATES[6]
LONGEST_FRAME = PREAMBLE + SYMBOL * (1 + RATES[6].data_symbols(MAX_LENGTH))


@cache
def scrambler_period(state: int) -> IntArray:
    """Return the 127 bits of x⁷ + x⁴ + 1 that follow a seven-bit state, whose oldest bit is the highest.

    >>> scrambler_period(127)[:8].tolist()
    [0, 0, 0, 0, 1, 1, 1, 0]
    """
    bits = []
    for _ in range(127):
        bits.append((state >> 6 ^ state >> 3) & 1)
        state = (state << 1 | bits[-1]) & 127
    return np.array(bits, dtype=np.uint8)


def pilot_values(symbols: int) -> FloatArray:
    """Return the pilots of a frame's first symbols, (symbols, 4), starting with SIGNAL."""
    polarity = 1 - 2.0 * np.resize(scrambler_period(127), symbols)
    return polarity[:, None] * _signs("+++-")

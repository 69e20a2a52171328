"""An 802.11a transmitter, for frames whose content is known."""

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.common.errors import InputError
from derotate.link.ofdm import to_samples
from derotate.link.standards.wifi.coding import checksum, encode_data, encode_signal
from derotate.link.standards.wifi.legacy import (
    DATA,
    FFT_SIZE,
    LONG_TRAINING,
    MAX_LENGTH,
    PILOTS,
    PREAMBLE,
    PREFIX,
    RATES,
    SHORT_TRAINING,
    pilot_values,
)


def with_fcs(body: bytes) -> bytes:
    """Return a PSDU: `body` and its frame check sequence."""
    return body + checksum(body)


def modulate(psdu: bytes, rate_mbps: int, scrambler_state: int = 0b1011101) -> ComplexArray:
    """Return one frame at 20 MS/s, with unit energy on each subcarrier and no windowing.

    >>> len(modulate(with_fcs(bytes(96)), 36))
    880
    """
    if rate_mbps not in RATES:
        raise InputError(f"802.11a has no rate of {rate_mbps} Mb/s. Allowed: {', '.join(map(str, RATES))}.")
    if not 1 <= len(psdu) <= MAX_LENGTH:
        raise InputError(f"the PSDU has {len(psdu)} bytes; 802.11a allows 1 to {MAX_LENGTH}.")
    if not 1 <= scrambler_state <= 127:
        raise InputError(f"scrambler_state is {scrambler_state}; it must be from 1 to 127.")
    rate = RATES[rate_mbps]
    return waveform(np.vstack([encode_signal(rate, len(psdu)), encode_data(psdu, rate, scrambler_state)]))


def waveform(points: ComplexArray) -> ComplexArray:
    """Return the preamble, then a symbol with pilots and prefix for each row of 48 data subcarriers."""
    spectra = np.zeros((len(points), FFT_SIZE), dtype=complex)
    spectra[:, DATA], spectra[:, PILOTS] = points, pilot_values(len(points))
    field = np.arange(PREAMBLE // 2)
    short = to_samples(SHORT_TRAINING).take(field, mode="wrap")
    long = to_samples(LONG_TRAINING).take(field - 2 * PREFIX, mode="wrap")
    return np.concatenate([short, long, to_samples(spectra)[:, np.arange(-PREFIX, FFT_SIZE)].ravel()])

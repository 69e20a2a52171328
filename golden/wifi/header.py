"""Reading a frame's header, after correction of the common phase alone."""

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.golden.wifi.preamble import Preamble
from derotate.link.ofdm import inverse_channel, phasor, power, to_subcarriers
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.legacy import (
    DATA,
    FFT_SIZE,
    LONGEST_FRAME,
    PILOTS,
    PREAMBLE,
    PREFIX,
    SIGNAL_RATE,
    SYMBOL,
    pilot_values,
)
from derotate.link.standards.wifi.signal_fields import decode_ht_signal, decode_signal

# SIGNAL, and the two symbols that tell the later formats apart.
_SYMBOLS = 3
_TIMES = PREAMBLE + PREFIX + SYMBOL * np.arange(_SYMBOLS)[:, None] + np.arange(FFT_SIZE)
# Keeps a weak frame, whose pilots give a poor phase, from being taken for another kind.
_CLEAR_LEAN = 0.25


def read_header(samples: ComplexArray, preamble: Preamble) -> Header | str | None:
    """Return a frame's header, or the name of a kind that is not decoded, or None if it cannot be read."""
    spectra = to_subcarriers(preamble.corrected(samples, _TIMES - preamble.advance))
    matched = spectra * preamble.channel.conj()
    common = np.vecdot(pilot_values(_SYMBOLS), matched[:, PILOTS])
    matched = matched[:, DATA] * phasor(-np.angle(common))[:, None]
    weights = power(preamble.channel[DATA])
    points = matched * inverse_channel(weights.astype(complex))
    # Positive for BPSK on the I axis, and negative on the Q axis.
    lean, margin = (matched**2).real.sum(axis=1), _CLEAR_LEAN * power(matched).sum(axis=1)
    on_i, on_q = lean > margin, lean < -margin

    header = None if on_q[0] else decode_signal(points[0], weights)
    # Every later format begins as a frame at 6 Mb/s.
    if header is None or header.rate != SIGNAL_RATE:
        return header
    if on_q[1:].any() and not on_i[1:].any():
        ht = decode_ht_signal(-1j * points[1:], weights)
        return None if isinstance(ht, Header) and ht.grid.samples > LONGEST_FRAME else ht
    if decode_signal(points[1], weights) == header:
        return "802.11ax or be"
    return "802.11ac" if on_q[2] else header

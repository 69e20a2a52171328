"""Reading a frame's header, after correction of the common phase alone."""

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.golden.wifi.preamble import Preamble
from derotate.link.ofdm import inverse_channel, phasor, power, to_subcarriers
from derotate.link.standards.wifi.frame import HEADER_GRID, SIGNAL, Header
from derotate.link.standards.wifi.legacy import (
    DATA,
    FFT_SIZE,
    LONGEST_FRAME,
    PILOTS,
    SIGNAL_RATE,
    pilot_values,
)
from derotate.link.standards.wifi.signal_fields import decode_ht_signal, decode_signal

_TIMES = HEADER_GRID.starts[SIGNAL:, None] + np.arange(FFT_SIZE)
# Keeps a weak frame, whose pilots give a poor phase, from being taken for another kind.
_CLEAR_LEAN = 0.25

HeaderReading = Header | str | None
"""A frame's header, or the name of a kind that is not decoded, or None if it cannot be read."""


def read_headers(samples: ComplexArray, preambles: list[Preamble]) -> list[HeaderReading]:
    """Read each header with its preamble's channel."""
    return [_read_header(samples, preamble) for preamble in preambles]


def _read_header(samples: ComplexArray, preamble: Preamble) -> HeaderReading:
    spectra = to_subcarriers(preamble.corrected(samples, _TIMES - preamble.advance))
    matched = spectra * preamble.channel.conj()
    common = np.vecdot(pilot_values(len(_TIMES)), matched[:, PILOTS])
    matched = matched[:, DATA] * phasor(-np.angle(common))[:, None]
    weights = power(preamble.channel[DATA])
    return judge_header(matched * inverse_channel(weights.astype(complex)), weights)


def judge_header(points: ComplexArray, weights: FloatArray) -> HeaderReading:
    """Decode the equalised data subcarriers of SIGNAL and the next two symbols, (3, 48), with their |H|²."""
    matched = points * weights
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

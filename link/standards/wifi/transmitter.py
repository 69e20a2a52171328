"""An 802.11a and 802.11n transmitter, for frames whose content is known."""

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.common.errors import InputError
from derotate.link.grid import Grid, ascending_bins
from derotate.link.ofdm import phasor, to_samples
from derotate.link.standards.wifi.coding import checksum, encode_data
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.ht import HT_RATES
from derotate.link.standards.wifi.legacy import FFT_SIZE, LONGEST_FRAME, MAX_LENGTH, RATES, SHORT_TRAINING
from derotate.link.standards.wifi.signal_fields import encode_header

_EXAMPLE_STATE = 0b1011101


def with_fcs(body: bytes) -> bytes:
    """Return a PSDU: the bytes of `body`, and then the four of its frame check sequence."""
    return body + checksum(body)


def modulate(psdu: bytes, rate_mbps: int, scrambler_state: int = _EXAMPLE_STATE) -> ComplexArray:
    """Return one 802.11a frame, (samples,) at 20 MS/s, with unit energy on each subcarrier and no windowing.

    Args:
        psdu: 1 to 4095 bytes, sent as they are; `with_fcs` adds a checksum.
        rate_mbps: 6, 9, 12, 18, 24, 36, 48 or 54.
        scrambler_state: From 1 to 127.

    >>> len(modulate(with_fcs(bytes(96)), 36))
    880
    """
    if rate_mbps not in RATES:
        raise InputError(f"802.11a has no rate of {rate_mbps} Mb/s. Allowed: {', '.join(map(str, RATES))}.")
    if not 1 <= len(psdu) <= MAX_LENGTH:
        raise InputError(f"the PSDU has {len(psdu)} bytes; 802.11a allows 1 to {MAX_LENGTH}.")
    return _frame(Header(RATES[rate_mbps], len(psdu)), psdu, scrambler_state)


def modulate_ht(
    psdu: bytes,
    mcs: int,
    scrambler_state: int = _EXAMPLE_STATE,
    *,
    short_guard: bool = False,
    aggregated: bool = False,
) -> ComplexArray:
    """Return one 802.11n frame in the mixed format, (samples,) at 20 MS/s, scaled as `modulate`'s are.

    Args:
        psdu: At least one byte, and no more than fit in a frame of 5.484 ms.
        mcs: From 0 to 7: one stream in 20 MHz.
        scrambler_state: From 1 to 127.
        short_guard: Give the data symbols a prefix of 400 ns, not 800.
        aggregated: Mark the PSDU as an A-MPDU. It must hold its delimiters already.

    >>> len(modulate_ht(with_fcs(bytes(96)), 7, short_guard=True))
    1008
    """
    if mcs not in range(len(HT_RATES)):
        raise InputError(f"mcs is {mcs}; with one stream it must be from 0 to {len(HT_RATES) - 1}.")
    header = Header(HT_RATES[mcs], len(psdu), short_guard, aggregated)
    if not psdu or header.grid.samples > LONGEST_FRAME:
        raise InputError(f"the PSDU has {len(psdu)} bytes; 802.11n allows 1 to as many as fill 5.484 ms.")
    return _frame(header, psdu, scrambler_state)


def waveform(grid: Grid, *points: ComplexArray) -> ComplexArray:
    """Return a frame's samples. `points` fill the grid's data subcarriers in turn, from the lowest up."""
    assert grid.values is not None and grid.turns is not None
    spectra = grid.values.copy()
    spectra.flat[ascending_bins(grid.data_mask)] = np.concatenate(points, axis=None)
    spectra *= phasor(2 * np.pi * grid.turns)[:, None]
    spectra[~grid.roles.any(axis=1)] = SHORT_TRAINING
    symbol = np.repeat(np.arange(len(grid)), grid.prefixes + FFT_SIZE)
    return to_samples(spectra)[symbol, np.arange(grid.samples) - grid.starts[symbol]]


def _frame(header: Header, psdu: bytes, scrambler_state: int) -> ComplexArray:
    if not 1 <= scrambler_state <= 127:
        raise InputError(f"scrambler_state is {scrambler_state}; it must be from 1 to 127.")
    return waveform(header.grid, encode_header(header), encode_data(psdu, header.rate, scrambler_state))

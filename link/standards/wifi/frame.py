"""What a frame's header says, and the grid of symbols that follows from it."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from derotate.common.arrays import read_only
from derotate.link.grid import Grid, Role
from derotate.link.standards.wifi.ht import HT_TRAINING, SHORT_PREFIX, ht_pilot_values
from derotate.link.standards.wifi.legacy import (
    DATA,
    FFT_SIZE,
    LONG_TRAINING,
    PILOTS,
    PREFIX,
    RATES,
    SIGNAL_RATE,
    SYMBOL,
    Rate,
    pilot_values,
)

_LONG, SIGNAL, _HT_SIGNAL, HT_LONG = slice(2, 4), 4, slice(5, 7), 8


@dataclass(frozen=True)
class Header:
    """The content of SIGNAL, or of HT-SIG in an 802.11n frame."""

    rate: Rate
    length: int
    """Bytes in the PSDU."""
    short_guard: bool = False
    """Data symbols have a prefix of 8 samples, not 16."""
    aggregated: bool = False
    """The PSDU is an A-MPDU."""

    @property
    def is_ht(self) -> bool:
        return self.rate.mcs is not None

    @property
    def rate_mbps(self) -> float:
        """The data rate, which the short guard raises; to a tenth, as the standard names it."""
        if self.short_guard:
            return round(self.rate.mbps * SYMBOL / (SHORT_PREFIX + FFT_SIZE), 1)
        return self.rate.mbps

    @property
    def data_symbols(self) -> int:
        return self.rate.data_symbols(self.length)

    @property
    def grid(self) -> Grid:
        """Every symbol of the frame, from its first sample.

        | Symbols | Field | In the grid |
        |---|---|---|
        | 0, 1 | Short training | Empty, since it serves only the AGC and synchronisation |
        | 2, 3 | Long training | Training, with prefixes of 32 and 0 |
        | 4 | SIGNAL | BPSK |
        | 5, 6 | HT-SIG | BPSK turned onto the Q axis, with pilots turned back |
        | 7 | HT short training | Empty. Gain and channel may change here. |
        | 8 | HT long training | Training on 56 subcarriers |
        | The rest | Data | From symbol 5 in 802.11a |
        """
        return _grid(self.rate, self.data_symbols, self.short_guard)


@lru_cache(maxsize=16)
def _grid(rate: Rate, data_symbols: int, short_guard: bool) -> Grid:
    first = (SIGNAL if rate.mcs is None else HT_LONG) + 1
    count = first + data_symbols
    roles, values = np.zeros((count, FFT_SIZE), dtype=np.uint8), np.zeros((count, FFT_SIZE), dtype=complex)
    prefixes, turns, orders = np.full(count, PREFIX), np.zeros(count), np.full(count, SIGNAL_RATE.qam)

    values[_LONG], prefixes[_LONG] = LONG_TRAINING, (2 * PREFIX, 0)
    roles[SIGNAL, DATA] = roles[first:, rate.subcarriers] = Role.DATA
    orders[first:], prefixes[first:] = rate.qam, SHORT_PREFIX if short_guard else PREFIX
    if rate.mcs is None:
        values[SIGNAL:, PILOTS] = pilot_values(1 + data_symbols)
    else:
        roles[_HT_SIGNAL, DATA], turns[_HT_SIGNAL] = Role.DATA, 0.25
        values[SIGNAL : _HT_SIGNAL.stop, PILOTS] = pilot_values(3) * np.array([[1], [-1j], [-1j]])
        values[HT_LONG], values[first:, PILOTS] = HT_TRAINING, ht_pilot_values(data_symbols)
    known = np.where(roles.any(axis=1, keepdims=True), Role.PILOT, Role.TRAINING)
    roles = np.where(values != 0, known, roles).astype(np.uint8)
    return Grid(*map(read_only, (roles, prefixes, values, turns, orders)), urgent=np.arange(count) < first)


HEADER_GRID = replace(_grid(RATES[12], 2, False), orders=np.full(7, 4), urgent=np.full(7, True))
"""What any frame begins with, before its header is read: SIGNAL, and the two symbols that tell its format.

They are taken as QPSK, whose two soft bits are those of BPSK on either axis.
"""

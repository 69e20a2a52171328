"""The `wifi` table: the data field of IEEE 802.11ax or 802.11be, for one user and one stream."""

from fractions import Fraction
from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from derotate.common.arrays import FloatArray, read_only
from derotate.link.grid import Grid, Role
from derotate.link.standards.base import Standard, shift_register
from derotate.link.standards.wifi.legacy import scrambler_period
from derotate.link.standards.wifi.wide_training import long_training

SEGMENT_MHZ = 80
_SPACING_HZ = 78_125
# Bits in a point, and the code rate.
_MCS = (
    (1, "1/2"), (2, "1/2"), (2, "3/4"), (4, "1/2"), (4, "3/4"), (6, "2/3"), (6, "3/4"),
    (6, "5/6"), (8, "3/4"), (8, "5/6"), (10, "3/4"), (10, "5/6"), (12, "3/4"), (12, "5/6"),
)  # fmt: skip
# For one segment of each width: the lowest and highest active tones, and the pilots. Each has its negative.
_TONES = {
    20: (2, 122, (22, 48, 90, 116)),
    40: (3, 244, (10, 36, 78, 104, 144, 170, 212, 238)),
    80: (3, 500, (24, 92, 158, 226, 266, 334, 400, 468)),
}
_BE_PILOTS = (18, 86, 152, 220, 266, 334, 400, 468)
_PILOT_SIGNS = np.array([1, 1, 1, -1, -1, 1, 1, 1])
# The signal symbols before the data, which use up the pilots' polarity sequence; two are EHT-SIG.
_SIGNAL_SYMBOLS = {"ax": 4, "be": 6}
_MOST_BITS_FOR_SHORTER_CODES = 2592


class Wifi(Standard):
    """A frame is one long training symbol and the data symbols, over the whole channel."""

    table = "wifi"

    amendment: Literal["ax", "be"] = "be"
    """802.11ax is Wi-Fi 6, and 802.11be Wi-Fi 7."""
    bandwidth_mhz: Literal[20, 40, 80, 160, 320] = 80
    """The channel's width, which is also the sample rate."""
    mcs: int = Field(13, ge=0, le=13)
    """Sets the constellation and the code rate."""
    guard_ns: Literal[800, 1600, 3200] = 800
    """The guard interval."""
    data_symbols: int = Field(13, ge=1, le=400)
    """Symbols after the training symbol."""

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.amendment == "ax" and (self.mcs > 11 or self.bandwidth_mhz > 160):
            key = "mcs" if self.mcs > 11 else "bandwidth_mhz"
            raise ValueError(
                f"wifi.{key} = {getattr(self, key)} needs wifi.amendment = 'be'; 802.11ax ends at MCS 11 and "
                "160 MHz"
            )
        symbol_bits = int(_frame(self).data_mask[-1].sum()) * self.modulation[0]
        if self.data_symbols < (fewest := _MOST_BITS_FOR_SHORTER_CODES // symbol_bits + 1):
            raise ValueError(
                f"wifi.data_symbols = {self.data_symbols} is so short that the standard may use codes of "
                f"under 1944 bits, which are not built. Raise it to {fewest}"
            )
        return self

    @property
    def fft_size(self) -> int:
        return self.bandwidth_mhz * 10**6 // _SPACING_HZ

    @property
    def segments(self) -> int:
        """The parts of at most 80 MHz, each with its own pilots and tone mapping."""
        return max(self.bandwidth_mhz // SEGMENT_MHZ, 1)

    @property
    def modulation(self) -> tuple[int, Fraction]:
        """The bits in a point, and the code rate."""
        return _MCS[self.mcs][0], Fraction(_MCS[self.mcs][1])

    @property
    def prefix(self) -> int:
        return self.guard_ns * self.bandwidth_mhz // 1000

    def link_keys(self) -> dict[str, Any]:
        return super().link_keys() | {
            "fft_size": self.fft_size,
            "cyclic_prefix": self.prefix,
            "qam": 1 << self.modulation[0],
            "frame_symbols": 1 + self.data_symbols,
            "training_symbols": 1,
            "sample_rate_hz": self.bandwidth_mhz * 10**6,
        }

    def grid(self, frame: int, carrier_hz: float) -> Grid:
        return _frame(self)

    def training_values(self, tones: int) -> FloatArray:
        """Return the training symbol's active tones, from the lowest up."""
        return long_training(self.bandwidth_mhz, tones)


class WifiVersion1(Wifi):
    """The link of a design of version 1, whose training symbol has pseudo-random signs."""

    def training_values(self, tones: int) -> FloatArray:
        return 1 - 2.0 * shift_register(scrambler_period(127)[:15], (0, 1), tones)


@lru_cache(maxsize=8)
def _frame(wifi: Wifi) -> Grid:
    size, symbols = wifi.fft_size, 1 + wifi.data_symbols
    lowest, highest, upper_pilots = _TONES[min(wifi.bandwidth_mhz, SEGMENT_MHZ)]
    if wifi.amendment == "be" and wifi.bandwidth_mhz >= SEGMENT_MHZ:
        upper_pilots = _BE_PILOTS
    centres = (2 * np.arange(wifi.segments) + 1 - wifi.segments) * size // (2 * wifi.segments)
    active, pilots = (
        np.add.outer(centres, np.r_[-upper[::-1], upper]).ravel()
        for upper in (np.arange(lowest, highest + 1), np.array(upper_pilots))
    )
    roles, values = np.zeros((symbols, size), np.uint8), np.zeros((symbols, size), complex)
    roles[0, active], roles[1:, active], roles[:, pilots] = Role.TRAINING, Role.DATA, Role.PILOT
    values[0, active] = wifi.training_values(len(active))
    count = np.arange(wifi.data_symbols)[:, None]
    polarity = 1 - 2.0 * scrambler_period(127).take(count + _SIGNAL_SYMBOLS[wifi.amendment], mode="wrap")
    values[1:, pilots] = polarity * _PILOT_SIGNS.take(count + np.arange(len(pilots)), mode="wrap")
    return Grid(
        read_only(roles), np.full(symbols, wifi.prefix), read_only(values), fixed_pilots=pilots % size
    )

"""802.11a's decoder as it stands behind a radio core: SIGNAL first, and then the data that it announces."""

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.common.errors import InputError
from derotate.link.grid import Grid
from derotate.link.standards.wifi.coding import decode_soft_bits
from derotate.link.standards.wifi.frame import SIGNAL, Header
from derotate.link.standards.wifi.legacy import DATA, SIGNAL_RATE
from derotate.link.standards.wifi.signal_fields import decode_signal


class SoftDecoder:
    """Decodes one 802.11a frame from soft bits that are positive for 0, lowest subcarrier first."""

    def __init__(self) -> None:
        self._header: Header | None = None

    @property
    def opening_symbols(self) -> int:
        """The symbols that are the same in every frame: the preamble, and SIGNAL."""
        return SIGNAL + 1

    @property
    def grid(self) -> Grid:
        """The frame's symbols. Until SIGNAL has been read, only the opening ones hold."""
        return (self._header or Header(SIGNAL_RATE, 1)).grid

    def read_signal(self, soft_bits: FloatArray) -> bool:
        """Take SIGNAL's 48 `soft_bits`, and return whether the field is valid."""
        self._header = decode_signal(-np.asarray(soft_bits, dtype=complex), np.ones(len(DATA)))
        return self._header is not None

    def read_data(self, soft_bits: FloatArray) -> bytes:
        """Return the PSDU from the data symbols' `soft_bits`, (symbols, 48, at least the bits of a point)."""
        if not (header := self._header):
            raise InputError("the data's rate and length are not known: no valid SIGNAL has been read.")
        used = np.asarray(soft_bits)[..., : header.rate.qam.bit_length() - 1]
        return decode_soft_bits(used.reshape(1, -1), header.rate, header.length)[0][0]

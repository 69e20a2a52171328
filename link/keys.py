"""The `link` and `channel` tables: what is sent, and through what."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from derotate.common.arrays import BoolArray, IntArray
from derotate.common.section import Section

QAM_ORDERS = (2, 4, 16, 64, 256)
_DEFAULT_PILOTS = 8
_CODED_FRAME_SYMBOLS = {"none": 1, "conv": 20, "ldpc": 6}


def _shared(method: "Callable[[Link], IntArray]") -> "Callable[[Link], IntArray]":
    """Work an array out once for each link. A cached property would survive `model_copy`, and go stale."""

    @lru_cache(maxsize=64)
    @wraps(method)
    def read_only(link: "Link") -> IntArray:
        array = method(link)
        array.setflags(write=False)
        return array

    return read_only


class Link(Section):
    fft_size: Literal[16, 32, 64, 128, 256, 512, 1024, 2048, 4096] = 64
    """Subcarriers in a symbol, N."""
    cyclic_prefix: int = Field(16, ge=0, le=4096)
    """Samples of prefix."""
    qam: Literal[2, 4, 16, 64, 256] = 16
    """Points in the constellation; 2 is BPSK."""
    qam_per_symbol: bool = False
    """Each symbol names its own constellation at run time, of at most `qam` points."""
    code: Literal["none", "conv", "ldpc"] = "none"
    """The channel code."""
    pilots: tuple[int, ...] | None = None
    """Pilot subcarriers; -1 is the one below DC. Unless set, eight spread evenly over the active ones."""
    active: tuple[int, ...] | None = None
    """Subcarriers in use, pilots included. Unless set, all."""
    pilot_shift: int = Field(0, ge=0, le=4096)
    """Staggered pilots move by this many active subcarriers for each symbol of a frame."""
    frame_symbols: int | None = Field(None, ge=1, le=10_000)
    """Symbols in a frame, training included. Unless set: 1 uncoded, 20 for `conv`, 6 for `ldpc`."""
    training_symbols: int = Field(0, ge=0, le=100)
    """Wholly known symbols at the start of each frame."""
    sample_rate_hz: float = Field(25e6, ge=1.0, le=1e12)
    """Sets the time scale of oscillators and channels that are given in hertz."""
    carrier_hz: float = Field(5e9, ge=1.0, le=1e13)
    """The carrier frequency."""

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        size = self.fft_size
        for key, indices in (("active", self.active), ("pilots", self.pilots)):
            if outside := [index for index in indices or () if not -size // 2 <= index < size]:
                raise ValueError(
                    f"link.{key} holds {outside[0]}; with link.fft_size = {size} "
                    f"subcarriers run from {-size // 2} to {size - 1}"
                )
            if indices and len({index % size for index in indices}) < len(indices):
                raise ValueError(f"link.{key} names a subcarrier twice")
        if self.active == ():
            raise ValueError("link.active is empty; list the subcarriers in use, or leave it out for all")
        if len(idle := np.setdiff1d(self.pilot_bins, self.active_bins)):
            raise ValueError(f"link.pilots holds subcarrier {idle[0]}, which is not in link.active")
        if len(self.pilot_bins) == len(self.active_bins):
            raise ValueError("link.pilots takes every active subcarrier, which leaves none for data")
        if self.training_symbols >= self.frame_length:
            raise ValueError("link.training_symbols fills the frame; raise link.frame_symbols")
        return self

    @property
    def bits_per_symbol(self) -> int:
        return self.qam.bit_length() - 1

    @property
    def frame_length(self) -> int:
        """Symbols in a frame, training included."""
        return self.frame_symbols or _CODED_FRAME_SYMBOLS[self.code] + self.training_symbols

    @property
    @_shared
    def active_bins(self) -> IntArray:
        """Active subcarriers as ascending FFT bins."""
        if self.active is None:
            return np.arange(self.fft_size)
        return np.sort(np.array(self.active, dtype=int) % self.fft_size)

    @property
    @_shared
    def pilot_bins(self) -> IntArray:
        """The first symbol's pilots as FFT bins, in the order of `pilots`."""
        if self.pilots is not None:
            return np.array(self.pilots, dtype=int) % self.fft_size
        active = self.active_bins
        count = min(_DEFAULT_PILOTS, len(active) // 2)
        return active[np.arange(count) * len(active) // max(count, 1)]

    @property
    @_shared
    def active_mask(self) -> BoolArray:
        return np.isin(np.arange(self.fft_size), self.active_bins)

    @property
    @_shared
    def pilot_mask(self) -> BoolArray:
        return np.isin(np.arange(self.fft_size), self.pilot_bins)

    @property
    def orders(self) -> tuple[int, ...]:
        """The constellations that a symbol may use."""
        return QAM_ORDERS[: QAM_ORDERS.index(self.qam) + 1] if self.qam_per_symbol else (self.qam,)

    def frame_pilot_bins(self) -> IntArray:
        """Return each symbol's pilot bins, (frame_length, P)."""
        active = self.active_bins
        shifts = self.pilot_shift * np.arange(self.frame_length)[:, None]
        return active[(np.searchsorted(active, self.pilot_bins) + shifts) % len(active)]

    def frame_known_mask(self) -> BoolArray:
        """Return where a frame holds pilots and training, (frame_length, N)."""
        mask = np.zeros((self.frame_length, self.fft_size), dtype=bool)
        np.put_along_axis(mask, self.frame_pilot_bins(), True, axis=1)
        mask[: self.training_symbols] = self.active_mask
        return mask

    def frame_data_mask(self) -> BoolArray:
        """Return where a frame holds data, (frame_length, N)."""
        return self.active_mask & ~self.frame_known_mask()


class Channel(Section):
    model: Literal[
        "awgn", "rayleigh", "sui-1", "sui-2", "sui-3", "sui-4", "sui-5", "sui-6", "epa", "eva", "etu"
    ] = "awgn"
    """The delay profile. Fading is drawn afresh for each frame."""
    known: bool = True
    """The receiver is given the channel. Otherwise it must estimate it."""
    doppler: float = Field(0.0, ge=0.0, le=0.5)
    """The largest Doppler shift times the symbol's duration; Jakes' model within a frame."""
    normalise: bool = False
    """Scale each frame's channel to unit power, as a gain control would."""
    directional: bool = False
    """For the SUI models: a 30° antenna in place of an omnidirectional one."""

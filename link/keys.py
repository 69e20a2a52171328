"""The `link` and `channel` tables: what is sent, and through what."""

import re
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from derotate.common.arrays import BoolArray, ComplexArray, IntArray, read_only
from derotate.common.section import Section, later_key
from derotate.link.grid import Grid, Role, ascending_bins
from derotate.link.standards.base import Standard

QAM_ORDERS = (2, 4, 16, 64, 256, 1024, 4096)
_DEFAULT_PILOTS = 8
_MOST_TAPS = 64
_CODED_FRAME_SYMBOLS = {"none": 1, "conv": 20, "ldpc": 6}
_RANGE = re.compile(r"\s*([-+]?\d{1,4})(?:\s*\.\.\s*([-+]?\d{1,4}))?\s*")


class Link(Section):
    fft_size: Literal[16, 32, 64, 128, 256, 512, 1024, 2048, 4096] = 64
    """Subcarriers in a symbol, N."""
    cyclic_prefix: int = Field(16, ge=0, le=4096)
    """Samples of prefix."""
    qam: Literal[2, 4, 16, 64, 256, 1024, 4096] = 16
    """Points in the constellation; 2 is BPSK."""
    qam_per_symbol: bool = False
    """Each symbol names its own constellation at run time, of at most `qam` points."""
    code: Literal["none", "conv", "ldpc"] = "none"
    """The channel code."""
    pilots: tuple[int, ...] | None = None
    """Pilot subcarriers; -1 is the one below DC. Unless set, eight spread evenly over the active ones."""
    active: tuple[int, ...] | None = None
    """Subcarriers in use, pilots included, such as `["-26..-1", "1..26"]`. Unless set, all."""
    pilot_shift: int = Field(0, ge=0, le=4096)
    """Staggered pilots move by this many active subcarriers for each symbol of a frame."""
    frame_symbols: int | None = Field(None, ge=1, le=10_000)
    """Symbols in a frame, training included. Unless set: 1 uncoded, 20 for `conv`, 6 for `ldpc`."""
    training_symbols: int = Field(0, ge=0, le=100)
    """Wholly known symbols at the start of each frame."""
    sample_rate_hz: float = Field(25e6, ge=1.0, le=1e12)
    """Sets the time scale of oscillators and channels that are given in hertz."""
    carrier_hz: float = Field(5e9, ge=0.0, le=1e13)
    """The carrier frequency. With `[nr]` it also sets each symbol's known phase, and may then be 0."""
    window_advance: int | None = Field(None, ge=0, le=4096)
    """Samples by which the receiver's window starts early. Unless set, 0; with a standard, 6 in 1024."""
    antennas: Literal[1, 2, 4] = later_key(1)
    """Receive antennas. They share one oscillator."""
    standard: SkipJsonSchema[InstanceOf[Standard] | None] = Field(None, exclude=True)
    """No key: the design's `[nr]` or `[wifi]`, from which the keys of the frame's layout then follow."""

    @model_validator(mode="before")
    @classmethod
    def _follow_standard(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or not isinstance(standard := keys.get("standard"), Standard):
            return keys
        derived = standard.link_keys()
        for key, value in derived.items():
            if keys.get(key, value) != value:
                follows = "follows" if value is None else f"is {value!r}, which follows"
                raise ValueError(
                    f"link.{key} {follows} from [{standard.table}]. Leave it out, and change the keys there"
                )
        return keys | derived

    @field_validator("pilots", "active", mode="before")
    @classmethod
    def _expand_ranges(cls, items: Any) -> Any:
        items = items.strip("[]").split(",") if isinstance(items, str) else items
        if not isinstance(items, list | tuple):
            return items
        return [index for item in items for index in (_range(item) if isinstance(item, str) else [item])]

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if self.advance > self.cyclic_prefix:
            raise ValueError(
                f"link.window_advance = {self.advance} exceeds the {self.cyclic_prefix} samples of prefix"
            )
        if self.carrier_hz < 1 and not (self.standard and self.standard.turns_symbols):
            raise ValueError(f"link.carrier_hz = {self.carrier_hz:g}: must be at least 1, except with [nr]")
        if self.layers > self.antennas:
            raise ValueError(
                f"nr.layers = {self.layers} needs as many antennas, and link.antennas is {self.antennas}"
            )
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
        active, pilots = _bins(self)
        if len(idle := np.setdiff1d(pilots, active)):
            raise ValueError(f"link.pilots holds subcarrier {idle[0]}, which is not in link.active")
        if len(pilots) == len(active):
            raise ValueError("link.pilots takes every active subcarrier, which leaves none for data")
        if self.training_symbols >= self.frame_length:
            raise ValueError("link.training_symbols fills the frame; raise link.frame_symbols")
        return self

    @property
    def bits_per_symbol(self) -> int:
        return self.qam.bit_length() - 1

    @property
    def layers(self) -> int:
        """The streams that are sent at once, on the same elements."""
        return self.standard.layer_count if self.standard else 1

    @property
    def layer_axis(self) -> tuple[int, ...]:
        """What follows (M, N) in the shape of symbols: nothing, or (L,)."""
        return (self.layers,) if self.layers > 1 else ()

    @property
    def antenna_axis(self) -> tuple[int, ...]:
        """What follows (M, N) in the shape of samples: nothing, or (A,)."""
        return (self.antennas,) if self.antennas > 1 else ()

    @property
    def channel_axes(self) -> tuple[int, ...]:
        """What follows (M, N) in the shape of a channel: nothing, or (A, L)."""
        return (self.antennas, self.layers) if self.antennas > 1 else ()

    @property
    def symbol_seconds(self) -> float:
        """A symbol's duration with its usual prefix."""
        return (self.fft_size + self.cyclic_prefix) / self.sample_rate_hz

    @property
    def frame_length(self) -> int:
        """Symbols in a frame, training included."""
        return self.frame_symbols or _CODED_FRAME_SYMBOLS[self.code] + self.training_symbols

    @property
    def grid(self) -> Grid:
        """What each subcarrier of the first frame holds, without the elements that some frames reserve."""
        return self.standard.common_grid(self.carrier_hz) if self.standard else _grid(self)

    def grid_of(self, frame: int) -> Grid:
        """Return a frame's own grid. Its roles are those of `grid`, unless only some frames reserve."""
        return self.standard.grid(frame, self.carrier_hz) if self.standard else _grid(self)

    def known_values(self, frames: range) -> ComplexArray:
        """Return the pilots and training of frames, (M, N) or (M, N, L); zeros if no standard fixes them."""
        values = np.zeros((len(frames), self.frame_length, self.fft_size, *self.layer_axis), dtype=complex)
        for row, frame in zip(values, frames, strict=True):
            if (fixed := self.grid_of(frame).values) is not None:
                row[:] = fixed
        return values.reshape(-1, *values.shape[2:])

    def roles_of(self, frames: range) -> IntArray:
        """Return the roles in frames, (M, N)."""
        roles = np.array([self.grid_of(frame).roles for frame in frames], np.uint8)
        return roles.reshape(-1, self.fft_size)

    def batch_grids(self, frames: range) -> tuple[Grid, ...] | None:
        """Return `Batch.grids` for frames without their known phase: None unless their roles vary."""
        return self.standard.batch_grids(frames, self.carrier_hz) if self.standard else None

    @property
    def advance(self) -> int:
        """The samples by which the receiver's window starts before the prefix ends."""
        if self.window_advance is not None:
            return self.window_advance
        return -(-6 * self.fft_size // 1024) if self.standard else 0

    @property
    def active_bins(self) -> IntArray:
        """Active subcarriers as ascending FFT bins."""
        return np.flatnonzero(self.active_mask)

    @property
    def active_mask(self) -> BoolArray:
        return self.grid.active_mask

    @property
    def pilot_bins(self) -> IntArray:
        """The first symbol's pilots as FFT bins, in the order of `pilots`."""
        return _bins(self)[1]

    @property
    def pilot_mask(self) -> BoolArray:
        return np.isin(np.arange(self.fft_size), self.pilot_bins)

    @property
    def orders(self) -> tuple[int, ...]:
        """The constellations that a symbol may use."""
        return QAM_ORDERS[: QAM_ORDERS.index(self.qam) + 1] if self.qam_per_symbol else (self.qam,)

    def frame_pilot_bins(self) -> IntArray:
        """Return each symbol's pilot bins in the order of `pilots`, (frame_length, P)."""
        active, pilots = _bins(self)
        shifts = self.pilot_shift * np.arange(self.frame_length)[:, None]
        return active[(np.searchsorted(active, pilots) + shifts) % len(active)]

    def frame_known_mask(self) -> BoolArray:
        return self.grid.known_mask

    def frame_data_mask(self) -> BoolArray:
        return self.grid.data_mask


def _range(text: str) -> range:
    """Return the subcarriers of "3", or of "-26..-1" with both ends."""
    if not (match := _RANGE.fullmatch(text)) or int(match[1]) > int(match[2] or match[1]):
        raise ValueError('must be a list of subcarriers or ascending ranges, such as [0, 8, "10..26"]')
    return range(int(match[1]), int(match[2] or match[1]) + 1)


# Cached out here, because a cached property would survive `model_copy` and go stale.
@lru_cache(maxsize=64)
def _bins(link: Link) -> tuple[IntArray, IntArray]:
    """Return the active subcarriers and the first symbol's pilots."""
    size = link.fft_size
    if link.standard:
        piloted = np.any(link.grid.roles == Role.PILOT, axis=0)
        return link.active_bins, read_only(ascending_bins(piloted))
    active = np.arange(size) if link.active is None else np.sort(np.array(link.active, dtype=int) % size)
    count = min(_DEFAULT_PILOTS, len(active) // 2)
    spread = active[np.arange(count) * len(active) // max(count, 1)]
    return active, read_only(spread if link.pilots is None else np.array(link.pilots, dtype=int) % size)


@lru_cache(maxsize=64)
def _grid(link: Link) -> Grid:
    active, pilots = _bins(link)
    roles = np.zeros((link.frame_length, link.fft_size), dtype=np.uint8)
    roles[:, active] = Role.DATA
    roles[: link.training_symbols, active] = Role.TRAINING
    np.put_along_axis(roles, link.frame_pilot_bins(), Role.PILOT, axis=1)
    prefixes = np.full(link.frame_length, link.cyclic_prefix)
    return Grid(roles, prefixes, fixed_pilots=None if link.pilot_shift else pilots)


class Channel(Section):
    model: Literal[
        "awgn", "rayleigh", "sui-1", "sui-2", "sui-3", "sui-4", "sui-5", "sui-6", "epa", "eva", "etu",
        "tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdla30", "tdlb100", "tdlc60", "tdlc300", "tdld30",
        "tgn-b", "tgn-d", "taps",
    ] = "awgn"  # fmt: skip
    """The delay profile. With `taps` it is `delays_ns` and `powers_db`."""
    known: bool = True
    """The receiver is given the channel. Otherwise it must estimate it."""
    doppler: float = Field(0.0, ge=0.0, le=0.5)
    """The largest Doppler shift times the symbol's duration; Jakes' model. At 0 each frame fades anew."""
    doppler_hz: float = later_key(0.0, ge=0.0, le=1e9)
    """The largest Doppler shift in hertz, in place of `doppler`. Neither moves `awgn`."""
    normalise: bool = False
    """Scale each frame's channel to unit power, as a gain control would."""
    directional: bool = False
    """For the SUI models: a 30° antenna in place of an omnidirectional one."""
    delay_spread_ns: float = Field(30.0, ge=0.0, le=1e5)
    """For `tdl-a` to `tdl-d`: the rms delay spread."""
    delays_ns: tuple[Annotated[float, Field(ge=0, le=1e9)], ...] | None = Field(None, max_length=_MOST_TAPS)
    """For `taps`: each tap's delay."""
    powers_db: tuple[Annotated[float, Field(ge=-200, le=200)], ...] | None = None
    """For `taps`: each tap's mean power. They are scaled to a sum of one."""
    fading: bool = later_key(True)
    """The taps fade. Otherwise each keeps its power, and only its phase is drawn for each frame."""
    correlation: Literal["low", "medium", "high"] = later_key("low")
    """Of the fading between antennas, as in TS 38.101-4. `low` is none."""
    frequency_offset_hz: float = Field(0.0, ge=-1e9, le=1e9)
    """The CFO that synchronisation leaves; positive if the signal lies too high."""
    timing_offset: float = Field(0.0, ge=-4096, le=4096)
    """The samples by which each frame arrives later than the receiver expects; not necessarily whole."""
    timing_spread: float = later_key(0.0, ge=0, le=4096)
    """Each frame is later still, by a uniform draw from 0 to this many samples."""
    clock_offset_ppm: float = Field(0.0, ge=-1000, le=1000)
    """The SFO: how much faster the receiver samples than the sender. Each frame drifts afresh."""

    @field_validator("delays_ns", "powers_db", mode="before")
    @classmethod
    def _one_tap_as_list(cls, value: Any) -> Any:
        return [value] if type(value) in (int, float) else value

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.doppler and self.doppler_hz:
            raise ValueError(
                f"channel.doppler = {self.doppler:g} and channel.doppler_hz = {self.doppler_hz:g} are both "
                "set, and say the same thing. Set one of them to 0"
            )
        if not self.fading and (self.doppler or self.doppler_hz):
            raise ValueError("Doppler moves only taps that fade. Set it to 0, or channel.fading to true")
        delays, powers = len(self.delays_ns or ()), len(self.powers_db or ())
        if self.model != "taps" and (delays or powers):
            raise ValueError(
                f"channel.delays_ns and channel.powers_db need channel.model = 'taps', not {self.model!r}"
            )
        if self.model == "taps" and not delays == powers > 0:
            raise ValueError(
                "channel.model = 'taps' needs one entry for each tap in channel.delays_ns and in "
                f"channel.powers_db, and they have {delays} and {powers}"
            )
        return self

    def normalised_doppler(self, link: Link) -> float:
        """Return the largest Doppler shift times the symbol's duration, whichever key gave it."""
        return self.doppler or self.doppler_hz * link.symbol_seconds

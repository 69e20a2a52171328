"""What each subcarrier of each symbol of a frame holds. A standard is a function from its keys to this."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray, read_only


class Role(IntEnum):
    """What a subcarrier of a symbol holds: `EMPTY`, `DATA`, `PILOT` or `TRAINING`."""

    EMPTY = 0
    DATA = 1
    PILOT = 2
    """Known, and there to give the phase."""
    TRAINING = 3
    """Known, and there to give the channel."""


def is_known(roles: IntArray) -> BoolArray:
    """Return which of some roles are pilots or training."""
    return np.asarray(roles >= Role.PILOT)


@dataclass(frozen=True, eq=False)
class Grid:
    """One frame of S symbols with N subcarriers, in FFT order."""

    roles: IntArray
    """(S, N), of `Role`."""
    prefixes: IntArray
    """(S,): the samples before each symbol."""
    values: ComplexArray | None = None
    """(S, N): what pilots and training hold, and zero elsewhere. None where the sender chooses them."""
    turns: FloatArray | None = None
    """(S,): a known phase by which the sender turns each symbol, in whole turns."""
    orders: IntArray | None = None
    """(S,): each symbol's constellation, where that varies within the frame."""
    fixed_pilots: IntArray | None = field(default=None, kw_only=True)
    """The bins that hold a pilot in every symbol, which hardware may build in. None where pilots may move."""
    urgent: BoolArray | None = field(default=None, kw_only=True)
    """(S,): symbols such as headers, whose result cannot wait for a refinement."""

    def __len__(self) -> int:
        return len(self.roles)

    @property
    def fft_size(self) -> int:
        return int(self.roles.shape[1])

    @cached_property
    def known_mask(self) -> BoolArray:
        """(S, N): pilots and training."""
        return read_only(is_known(self.roles))

    @cached_property
    def data_mask(self) -> BoolArray:
        """(S, N)."""
        return read_only(self.roles == Role.DATA)

    @cached_property
    def active_mask(self) -> BoolArray:
        """(N,): the subcarriers that any symbol uses."""
        return read_only(np.any(self.roles != Role.EMPTY, axis=0))

    @cached_property
    def fixed_mask(self) -> BoolArray:
        """(N,): `fixed_pilots`."""
        return read_only(np.isin(np.arange(self.fft_size), self.fixed_bins))

    @property
    def fixed_bins(self) -> IntArray:
        """`fixed_pilots`, and none where pilots may move."""
        return np.zeros(0, dtype=int) if self.fixed_pilots is None else self.fixed_pilots

    @cached_property
    def pilot_count(self) -> int:
        """The most pilots in one symbol."""
        return int((self.roles == Role.PILOT).sum(axis=1).max())

    @cached_property
    def trains(self) -> BoolArray:
        """(S,): the symbols that hold training."""
        return read_only(np.any(self.roles == Role.TRAINING, axis=1))

    @cached_property
    def preamble_symbols(self) -> int:
        """The wholly known symbols that the frame begins with."""
        return int(np.argmin(self.trains & ~self.data_mask.any(axis=1)))

    @property
    def varies(self) -> bool:
        """Whether a receiver must follow each symbol's marks to find what is known."""
        return self.fixed_pilots is None or bool(self.trains.any())

    @cached_property
    def starts(self) -> IntArray:
        """(S,): each symbol's first sample after its prefix, counted from the frame's first."""
        return read_only(np.cumsum(self.prefixes + self.fft_size) - self.fft_size)

    @property
    def samples(self) -> int:
        """The frame's length, prefixes included."""
        return int(self.starts[-1]) + self.fft_size


def ascending_bins(mask: BoolArray) -> IntArray:
    """Return where a mask, (N,) or (S, N), is set: lowest frequency first, then symbol by symbol."""
    positions = np.arange(mask.size).reshape(mask.shape)
    return np.fft.fftshift(positions, axes=-1)[np.fft.fftshift(mask, axes=-1)]

"""What a standard offers the link, and the shift register that all of them scramble with."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from derotate.common.arrays import IntArray
from derotate.common.section import Section
from derotate.link.grid import Grid


class Standard(Section):
    """A table of a design from which the frame's layout, its constellation and its code follow."""

    table: ClassVar[str]
    frame_name: ClassVar[str] = "frame"
    turns_symbols: ClassVar[bool] = False
    """The sender turns each symbol by a phase that follows from the carrier."""
    latest_training: ClassVar[int] = 0
    """The most symbols that may come before a frame's first training."""

    @property
    def sequence_origin(self) -> int | None:
        """If known values are pairs of bits of a Gold sequence: its first subcarrier, from the lowest."""
        return None

    @property
    def carrier_width_hz(self) -> float | None:
        """The band that a recording must hold, if it may be much narrower than the sample rate."""
        return None

    @property
    def layer_count(self) -> int:
        """The layers that are sent at once. With more than one, a grid's values have a last axis for them."""
        return 1

    @property
    def transmissions(self) -> int:
        """The successive frames that carry the same information bits: one HARQ round."""
        return 1

    @property
    def roles_vary(self) -> bool:
        """Whether the roles differ from frame to frame."""
        return False

    @property
    def coding_varies(self) -> bool:
        """Whether frames differ in the coded bits that they take from a block."""
        return self.roles_vary or self.transmissions > 1

    def common_grid(self, carrier_hz: float) -> Grid:
        """Return the first frame's grid, without the elements that some frames leave empty."""
        return self.grid(0, carrier_hz)

    def batch_grids(self, frames: range, carrier_hz: float) -> tuple[Grid, ...] | None:
        """Return `Batch.grids` for windows whose known phase was removed: None unless the roles vary."""
        if not self.roles_vary:
            return None
        return tuple(replace(self.grid(frame, carrier_hz), turns=None) for frame in frames)

    @abstractmethod
    def grid(self, frame: int, carrier_hz: float) -> Grid:
        """Return a frame's grid, with its known values."""

    @abstractmethod
    def link_keys(self) -> dict[str, Any]:
        """Return the keys of `[link]` that this standard decides. Each adds its own to these."""
        return {"code": "ldpc", "pilots": None, "active": None, "pilot_shift": 0, "training_symbols": 0}


def shift_register(first: Sequence[int] | IntArray, taps: Sequence[int], length: int) -> IntArray:
    """Return `length` bits that begin with the D bits `first`, and go on as x[n + D] = Σ x[n + tap] mod 2.

    >>> shift_register([1, 0, 0], (0, 1), 8).tolist()
    [1, 0, 0, 1, 0, 1, 1, 1]
    """
    degree = filled = len(first)
    bits = np.zeros(max(length, degree), dtype=np.uint8)
    bits[:degree] = first
    while filled < length:
        # Squaring the polynomial doubles every distance, so each step can make more bits than the last.
        stride = 1 << (filled // degree).bit_length() - 1
        count = min((degree - max(taps)) * stride, length - filled)
        for tap in taps:
            bits[filled : filled + count] ^= bits[filled - (degree - tap) * stride :][:count]
        filled += count
    return bits[:length]

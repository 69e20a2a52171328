"""What the full receiver is told of each symbol. It follows from the frames' grids alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from typing import Self

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.link.grid import Grid, Role

TURN_BITS = 16


class Use(IntEnum):
    """What a symbol does to the channel estimate."""

    KEEP = 0
    REPLACE = 1
    AVERAGE = 2


@dataclass(frozen=True)
class Layout:
    """The symbols that are not empty, in the order in which they are worked on.

    Within each frame that is the first training symbol, and then the others as they came.
    """

    rows: IntArray
    """(M,): where each symbol is among the received ones."""
    roles: IntArray
    """(M, N), of `Role`."""
    first: BoolArray
    """(M,): a frame begins."""
    uses: IntArray
    """(M,), of `Use`."""
    boosts: IntArray
    """(M,): the power of the training, in whole octaves."""
    upper: BoolArray
    """(M, N): the half of the known subcarriers that lies higher in frequency."""
    baselines: IntArray
    """(M,): how far the two halves lie apart, in whole octaves of subcarriers."""
    turns: IntArray
    """(M,): the known phase that is still in the samples, in 2^-`TURN_BITS` of a turn."""
    passes: IntArray
    """(M,): the most passes of refinement that each symbol may have."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: IntArray | BoolArray | slice) -> Self:
        return replace(self, **{name: values[rows] for name, values in vars(self).items()})

    @classmethod
    def of(cls, grids: Sequence[Grid], passes: int, retrains: bool, trained: bool = True) -> "Layout":
        """Return the layout of frames in a row.

        Training among data sets the channel only once in a frame, unless the receiver `retrains`.
        One that is not `trained` takes the symbols as they came.
        """
        frames = [_frame(grid, passes, retrains, trained) for grid in grids]
        starts = np.cumsum([0, *map(len, grids)])
        frames = [
            replace(frame, rows=frame.rows + start) for frame, start in zip(frames, starts, strict=False)
        ]
        return cls(**{name: np.concatenate([vars(f)[name] for f in frames]) for name in vars(frames[0])})

    @property
    def carries_data(self) -> BoolArray:
        return np.any(self.roles == Role.DATA, axis=1)


def count_since(marks: BoolArray) -> IntArray:
    """Return how far each item lies after the latest mark, or after the first item.

    >>> count_since(np.array([False, False, True, False, False]))
    array([0, 1, 0, 1, 2])
    """
    index = np.arange(len(marks))
    return index - np.maximum.accumulate(index * marks)


def run_starts(marks: BoolArray, kept: BoolArray | IntArray) -> BoolArray:
    """Return which of the `kept` items are the first since a mark, whether or not the marked one is kept."""
    return np.diff(np.cumsum(marks)[kept], prepend=-1) > 0


@lru_cache(maxsize=64)
def _frame(grid: Grid, passes: int, retrains: bool, trained: bool) -> Layout:
    has_data, trains = grid.data_mask.any(axis=1), grid.trains & trained
    leader = np.arange(len(grid)) == np.argmax(trains)
    rows = np.argsort(~(leader & trains), kind="stable")
    rows = rows[grid.roles[rows].any(axis=1)]
    preamble = trains & ~has_data
    uses = np.where(trains & (leader | preamble | retrains), Use.REPLACE, Use.KEEP)
    uses[1:][preamble[1:] & preamble[:-1]] = Use.AVERAGE

    training = grid.roles == Role.TRAINING
    values = np.ones(grid.roles.shape) if grid.values is None else np.atleast_3d(grid.values)[..., 0]
    powers = np.abs(values * training).max(axis=1) ** 2
    frequency = np.fft.fftfreq(grid.fft_size, 1 / grid.fft_size)
    known = np.fft.fftshift(grid.known_mask, axes=1)
    upper = np.fft.ifftshift(known & (known.cumsum(axis=1) > known.sum(axis=1, keepdims=True) // 2), axes=1)
    high, low = (
        half @ frequency / np.maximum(half.sum(axis=1), 1) for half in (upper, grid.known_mask & ~upper)
    )
    return Layout(
        np.arange(len(grid)),
        grid.roles,
        np.arange(len(grid)) == rows[:1],
        uses,
        (powers > 2**0.5).astype(int),
        upper,
        np.rint(np.log2(np.maximum(high - low, 1))).astype(int),
        np.rint(np.broadcast_to(0 if grid.turns is None else grid.turns, len(grid)) * 2**TURN_BITS).astype(
            int
        )
        % 2**TURN_BITS,
        np.full(len(grid), passes) if grid.urgent is None else passes * ~grid.urgent,
    )[rows]

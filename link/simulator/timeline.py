"""Where the symbols of successive frames lie in their waveform."""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from derotate.common.arrays import Array, ComplexArray, IntArray
from derotate.link.keys import Link


@dataclass(frozen=True)
class Timeline:
    """M symbols of whole frames, by the receiver's clock."""

    link: Link
    starts: IntArray
    """(M,): each symbol's first sample after its prefix."""
    prefixes: IntArray
    """(M,)."""
    turns: ComplexArray
    """(M,): the known phasor by which the sender turns each symbol."""

    @classmethod
    def of(cls, link: Link, frames: int) -> Self:
        grids = [link.grid_of(frame) for frame in range(frames)] if link.standard else [link.grid] * frames
        prefixes = np.concatenate([grid.prefixes for grid in grids])
        turns = np.concatenate([np.zeros(len(grid)) if grid.turns is None else grid.turns for grid in grids])
        starts = np.cumsum(prefixes + link.fft_size) - link.fft_size
        return cls(link, starts, prefixes, np.exp(2j * np.pi * turns))

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def frames(self) -> int:
        return len(self) // self.link.frame_length

    @property
    def frame_of_symbol(self) -> IntArray:
        return np.arange(len(self)) // self.link.frame_length

    @property
    def samples(self) -> int:
        return int(self.starts[-1]) + self.link.fft_size

    @property
    def frame_starts(self) -> IntArray:
        return (self.starts - self.prefixes)[:: self.link.frame_length]

    @property
    def frame_samples(self) -> IntArray:
        return np.diff(self.frame_starts, append=self.samples)

    @property
    def window_starts(self) -> IntArray:
        return self.starts - self.link.advance

    def cut(self, samples: Array, starts: IntArray | None = None) -> Array:
        """Return the windows, (..., M, N), of (..., samples): the receiver's, or those at `starts`."""
        windows = sliding_window_view(samples, self.link.fft_size, axis=-1)
        return cast(Array, windows[..., self.window_starts if starts is None else starts, :])

    def unturned(self, samples: ComplexArray) -> ComplexArray:
        """Return the receiver's windows without each symbol's known phase."""
        windows: ComplexArray = self.cut(samples)
        windows *= self.turns.conj().astype(samples.dtype)[:, None]
        return windows

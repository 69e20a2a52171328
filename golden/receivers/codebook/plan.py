"""The codebook of phase trajectories (Negusse, Zetterberg and Händel, section III)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.special import ndtri

from derotate.common.arrays import BoolArray, FloatArray, IntArray, read_only
from derotate.design.best_match import Codebook
from derotate.design.schema import Design
from derotate.link.keys import Link
from derotate.link.oscillators import Oscillator
from derotate.link.oscillators.base import segment_of_sample


def step_levels(levels: int, step_std: float) -> FloatArray:
    """Return the centroids of `levels` equally likely regions of a zero-mean Gaussian.

    >>> step_levels(2, 1.0).round(3)
    array([-0.798,  0.798])
    """
    density = np.exp(-(ndtri(np.linspace(0, 1, levels + 1)) ** 2) / 2) / np.sqrt(2 * np.pi)
    centroids = step_std * levels * (density[:-1] - density[1:])
    return (centroids - centroids[::-1]) / 2  # Exactly odd, so that the middle step is exactly zero.


@dataclass(frozen=True)
class Search:
    """All that decides a search."""

    link: Link
    book: Codebook
    oscillator: Oscillator
    marked: bool
    """It follows each symbol's known marks, and not one fixed set of pilots."""
    lanes: int | None = None
    samples_per_clock: int = 1
    clocks: int | None = None
    """The clocks that a folded core has for each symbol."""

    @classmethod
    def of(cls, design: Design) -> Self:
        oscillator, lanes = design.assumed_oscillator, design.hardware.lanes
        return cls(design.link, design.codebook, oscillator, design.searches_marked, lanes)

    @classmethod
    def flat(cls, design: Design) -> Self:
        """Return the search that finds the common phase alone: one flat trajectory."""
        book = Codebook(levels=1, segments=1, known=design.codebook.known)
        return cls(design.link, book, design.assumed_oscillator, design.searches_marked)

    @property
    def segments(self) -> int:
        """J, or one where the only trajectory is flat."""
        return self.book.segments if self.book.levels > 1 else 1

    @property
    def phases(self) -> FloatArray:
        """Each trajectory's phase on each segment in radians, (K, `segments`)."""
        return _phases(self)[:, : self.segments]

    @property
    def undecided(self) -> BoolArray:
        """The subcarriers that metric `decisions` leaves out, unless the search follows marks, (N,)."""
        return self.link.grid.fixed_mask | ~self.link.active_mask

    @property
    def owners(self) -> IntArray:
        """The segment that each sample belongs to, (N,)."""
        return segment_of_sample(self.link.fft_size, self.segments)


def trajectories(design: Design) -> FloatArray:
    """Return the phase in radians of each trajectory of `design` on each segment, (K, J).

    The last step varies fastest.
    """
    return _phases(Search.of(design))


@lru_cache(maxsize=8)
def _phases(search: Search) -> FloatArray:
    levels, segments = search.book.levels, search.book.segments
    step_std = search.oscillator.step_variance(search.link, segments) ** 0.5
    digits = np.arange(search.book.size)[:, None] // levels ** np.arange(segments - 2, -1, -1) % levels
    return read_only(np.pad(step_levels(levels, step_std)[digits].cumsum(axis=1), ((0, 0), (1, 0))))

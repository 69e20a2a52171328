"""The series, its windows and the pilots' spline."""

from dataclasses import dataclass
from enum import Enum
from functools import lru_cache

import numpy as np

from derotate.common.arrays import BoolArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.design.ici import Ici
from derotate.link.keys import Link


class Ends(Enum):
    """What is done about a symbol's ends."""

    KEPT = None
    SHIFTED = "shift_samples"
    INTERPOLATED = "interpolation_samples"


@dataclass(frozen=True)
class Series:
    """All that decides a fit. It `estimates` the channel where that is not given."""

    link: Link
    settings: Ici
    ends: Ends
    estimates: bool

    def __post_init__(self) -> None:
        harmonics, active, size = self.settings.harmonics, len(self.link.active_bins), self.link.fft_size
        if 2 * harmonics + 1 > active:
            raise InputError(
                f"ici.harmonics = {harmonics} gives {2 * harmonics + 1} unknowns, and the link has {active} "
                f"active subcarriers. Lower it to at most {(active - 1) // 2}."
            )
        if self.edge > size // 2:
            raise InputError(
                f"ici.{self.ends.value} = {self.edge} is more than half of the symbol's {size} samples. "
                f"Lower it to at most {size // 2}."
            )

    @property
    def edge(self) -> int:
        """The samples at each end whose estimate is replaced. The paper gives them for 1024 samples."""
        chosen, papers = {
            Ends.KEPT: (0, 0),
            Ends.SHIFTED: (self.settings.shift_samples, 70),
            Ends.INTERPOLATED: (self.settings.interpolation_samples, 155),
        }[self.ends]
        return round(papers / 1024 * self.link.fft_size) if chosen is None else chosen

    def edge_masks(self) -> tuple[BoolArray, BoolArray]:
        """Return which samples are a symbol's head, and which its tail."""
        head = np.arange(self.link.fft_size) < self.edge
        return head, head[::-1]

    def runs(self, count: int) -> IntArray:
        """Return the first symbol of each symbol's run, within which the phase is taken as continuous.

        A run is a frame, or the part of one that shares a `separated` channel estimate.
        """
        index, frame = np.arange(count), self.link.frame_length
        shared = self.estimates and self.settings.channel == "separated"
        return index - index % frame % ((shared and self.settings.channel_symbols) or frame)

    def neighbours(self, count: int) -> tuple[IntArray, IntArray]:
        """Return each symbol's predecessor and successor, or the symbol itself at the ends of its run."""
        own, run = np.arange(count), self.runs(count)
        return np.maximum(own - 1, run), np.minimum(own + 1, np.searchsorted(run, run, side="right") - 1)


def harmonic_orders(harmonics: int) -> IntArray:
    """Return 0, 1, …, u, -u, …, -1, so that an order indexes its own entry."""
    return np.r_[0 : harmonics + 1, -harmonics:0]


@lru_cache(maxsize=8)
def pilot_spline(link: Link) -> FloatArray:
    """Return the matrix (N, P) of the natural cubic spline through the pilots, held beyond the outer ones."""
    from scipy.interpolate import CubicSpline  # Slow to load, and a known channel does not need it.

    if not len(link.grid.fixed_bins):
        raise InputError(
            "with channel.known = false, this receiver needs pilots on the same subcarriers of every symbol. "
            "List some in link.pilots and set link.pilot_shift to 0, or use receiver joint."
        )
    offsets = np.fft.fftfreq(link.fft_size)
    pilots = offsets[link.grid.fixed_bins]
    if len(pilots) == 1:
        return link.active_mask[:, None].astype(float)
    order = np.argsort(pilots)
    spline = CubicSpline(pilots[order], np.eye(len(pilots))[order], bc_type="natural")
    weights = spline(np.clip(offsets, pilots.min(), pilots.max())) * link.active_mask[:, None]
    return np.where(np.abs(weights) > 1e-9, weights, 0)  # Subnormal numbers are slow.

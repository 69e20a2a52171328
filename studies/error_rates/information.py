"""The information in soft bits, gathered block by block and read at one scale for them all."""

from dataclasses import dataclass, field
from functools import cache
from typing import Self

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.link.codes import frame_code
from derotate.link.keys import Link
from derotate.link.soft_bits import margins_of

_SCALES = 2 ** np.arange(-8, 4, 1 / 8, dtype=np.float32)
# A ratio is binned by the top bits of its float: the sign, the exponent and four more.
_DROPPED_BITS = 19
# A good code works where the soft bits carry about this much more than its rate.
_CODE_MARGIN = 0.035
_UNKNOWN_CODE_RATE = 5 / 6


def needed_information(link: Link) -> float:
    """Return the information for each bit at which the link's code works; with none, Wi-Fi's weakest."""
    return (_UNKNOWN_CODE_RATE if link.code == "none" else frame_code(link).rate) + _CODE_MARGIN


@dataclass(eq=False)
class Missing:
    """The bits that soft bits leave unknown. They stand for errors wherever a `Tally` would."""

    per_frame: int
    group_frames: IntArray
    group_missing: FloatArray
    """At each block's own best scale, which serves for the scatter."""
    at_scales: FloatArray = field(default_factory=lambda: np.zeros(len(_SCALES)))
    run: int = 1

    def count(self, first_frame: int, llrs: FloatArray, bits: IntArray) -> None:
        """Add consecutive frames' ratios and the bits that were sent, both (frames, ...)."""
        margins = margins_of(llrs, bits).reshape(len(llrs), -1)
        bins = (margins.view(np.uint32) >> _DROPPED_BITS).astype(np.intp)
        counts = np.bincount(bins.ravel())
        used = np.flatnonzero(counts)
        totals = counts[used] @ _penalties()[used]
        each = _penalties()[:, totals.argmin()].take(bins).sum(axis=1, dtype=float)
        size = len(self.group_frames)
        groups = np.arange(first_frame, first_frame + len(llrs)) // self.run % size
        self.group_frames += np.bincount(groups, minlength=size)
        self.group_missing += np.bincount(groups, each, size)
        self.at_scales += totals

    def merge(self, other: Self) -> None:
        self.group_frames += other.group_frames
        self.group_missing += other.group_missing
        self.at_scales += other.at_scales

    @property
    def frames(self) -> int:
        return int(self.group_frames.sum())

    @property
    def errors(self) -> float:
        return min(float(self.at_scales.min()), self.frames * self.per_frame)

    @property
    def rate(self) -> float:
        return self.errors / (self.frames * self.per_frame)

    def influence(self) -> FloatArray:
        """Return each group's share in the error of the rate's logarithm."""
        return self.group_missing / max(self.group_missing.sum(), 1e-300) - self.group_frames / self.frames


@cache
def _penalties() -> FloatArray:
    """Return log2(1 + exp(-c·margin)) for the middle of each bin and for each scale c."""
    middles = (2 * np.arange(1 << 32 - _DROPPED_BITS, dtype=np.uint32) + 1) << _DROPPED_BITS - 1
    margins = np.nan_to_num(middles.view(np.float32)).clip(-1e6, 1e6)
    margins[np.abs(margins) < 1e-9] = 0  # Subnormal numbers are slow.
    scaled = np.outer(margins, _SCALES)
    return (np.maximum(-scaled, 0) + np.log1p(np.exp(-np.abs(scaled).clip(0, 60)))) / np.float32(np.log(2))

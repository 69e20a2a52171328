"""Number formats: width, fraction bits, rounding and overflow."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from derotate.common.arrays import FloatArray, IntArray
from derotate.design.hardware import Overflow, Rounding, parse_dtype


@dataclass(frozen=True)
class Format:
    """A value is its raw integer times 2^-`fraction`. The integer has `width` bits, with the sign if
    `signed`.

    `rounding` is `half-up`, `half-even` or `truncate`, which drops bits and so rounds towards minus infinity;
    fxpmath calls that `floor`. `overflow` is `saturate` or `wrap`.

    >>> Format.parse("fxp-s4/2").round([0.125, -0.125, 9.0])
    array([1, 0, 7])
    """

    width: int
    fraction: int
    signed: bool = True
    rounding: Rounding = "half-up"
    overflow: Overflow = "saturate"

    @classmethod
    def parse(cls, dtype: str, rounding: Rounding = "half-up", overflow: Overflow = "saturate") -> Self:
        """Return the format that fxpmath writes as `dtype`."""
        signed, width, fraction = parse_dtype(dtype)
        return cls(width, fraction, signed, rounding, overflow)

    @property
    def dtype(self) -> str:
        return f"fxp-{'s' if self.signed else 'u'}{self.width}/{self.fraction}"

    @property
    def integer_bits(self) -> int:
        """The sign bit included."""
        return self.width - self.fraction

    @property
    def lowest(self) -> int:
        return -(1 << self.width - 1) if self.signed else 0

    @property
    def highest(self) -> int:
        return self.lowest + (1 << self.width) - 1

    @property
    def step(self) -> float:
        return 2.0**-self.fraction

    def round(self, values: ArrayLike) -> IntArray:
        """Return the raw integers of real values."""
        scaled = np.asarray(values, dtype=float) / self.step
        below = np.floor(scaled)
        whole = {"truncate": below, "half-up": below + (scaled - below >= 0.5), "half-even": np.rint(scaled)}
        if self.overflow == "saturate":
            return np.clip(whole[self.rounding], self.lowest, self.highest).astype(np.int64)
        raw = np.mod(whole[self.rounding], 2.0**self.width).astype(np.int64)
        return np.where(raw > self.highest, raw - (1 << self.width), raw)

    def addressed_values(self) -> FloatArray:
        """Return the middle of the interval that each table address stands for; negative ones come last.

        >>> Format(2, 1, rounding="truncate").addressed_values()
        array([ 0.25,  0.75, -0.75, -0.25])
        """
        raw = np.roll(np.arange(self.lowest, self.highest + 1), self.lowest)
        return (raw + 0.5 * (self.rounding == "truncate")) * self.step

    def for_table(self) -> Self:
        """Return this format for ROM entries, which are always rounded to nearest and never wrapped."""
        return replace(self, rounding="half-even", overflow="saturate")


class Unflagged(Format):
    """The format of a node that is meant to saturate at times, so that hardware raises no flag for it."""

"""What is counted, and how sure the counts are."""

from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

from derotate.common.arrays import FloatArray, IntArray
from derotate.link.transmission import to_snr_db
from derotate.studies.error_rates.curves import Curve
from derotate.studies.error_rates.information import Missing

# Frames are dealt in turn into this many groups. Groups are independent, and group g holds the same draws at
# every point, which gives the covariance between points in constant memory.
GROUPS = 256
TAIL = 0.025
"""The probability beyond each end of an interval."""
NORMAL_FACTOR = float(ndtri(1 - TAIL))
"""The standard errors on each side of an interval, where they are known well."""
Rate = Literal["ber", "ser", "bler"]
Score = Rate | Literal["missing"]
"""A rate of errors, or one minus the information in the soft bits."""


def _no_counts() -> IntArray:
    return np.zeros(GROUPS, dtype=np.int64)


@dataclass(eq=False)
class Tally:
    """Errors among bits or symbols. Runs of frames are independent; the errors within one need not be."""

    per_frame: int
    """Chances of an error in one frame."""
    group_frames: IntArray = field(default_factory=_no_counts)
    """Frames in each of the groups whose scatter gives the interval of a gap."""
    group_errors: IntArray = field(default_factory=_no_counts)
    """Errors in each of those groups."""
    squares: int = 0
    """The sum over runs of the squared error count."""
    worst: int = 0
    """The most errors in one run."""
    bad_frames: int = 0
    """Frames with an error."""
    run: int = 1
    """Successive frames that depend on each other, as they do in fading that moves."""

    def count(self, first_frame: int, errors: IntArray) -> None:
        """Add the error counts of consecutive frames, from the first of a run."""
        groups = np.arange(first_frame, first_frame + len(errors)) // self.run % GROUPS
        runs = np.add.reduceat(errors, np.arange(0, len(errors), self.run)) if self.run > 1 else errors
        self.group_frames += np.bincount(groups, minlength=GROUPS)
        self.group_errors += np.bincount(groups, errors, GROUPS).astype(np.int64)
        self.squares += int(np.square(runs, dtype=np.int64).sum())
        self.worst = max(self.worst, int(runs.max()))
        self.bad_frames += int(np.count_nonzero(errors))

    def merge(self, other: Self) -> None:
        self.group_frames += other.group_frames
        self.group_errors += other.group_errors
        self.squares += other.squares
        self.worst = max(self.worst, other.worst)
        self.bad_frames += other.bad_frames

    @property
    def frames(self) -> int:
        return int(self.group_frames.sum())

    @property
    def runs(self) -> int:
        return -(-self.frames // self.run)

    @property
    def errors(self) -> int:
        return int(self.group_errors.sum())

    @property
    def trials(self) -> int:
        return self.frames * self.per_frame

    @property
    def rate(self) -> float:
        return self.errors / self.trials

    @property
    def variance(self) -> float:
        """Of the error count, from the scatter between runs, and never less than without bursts."""
        runs, errors = self.runs, self.errors
        if runs < 2:
            return float(errors**2)
        scatter = (runs * self.squares - errors**2) / (runs - 1)
        return max(scatter * student_factor(runs) ** 2 / ndtri(TAIL) ** 2, errors * (1 - self.rate))

    @property
    def independent_errors(self) -> float:
        """How many independent errors would give the rate as precisely: the errors over the burst size."""
        return min(self.errors**2 / max(self.variance, 1), self.errors)

    def interval(self) -> tuple[float, float]:
        """Return a 95 % interval for the rate: a gamma interval with the count's own mean and variance.

        The upper end allows for one more run as bad as the worst. Where no error was seen nothing is known
        of the bursts, and that run is taken to be half wrong. Frames that are simply right or wrong get
        Clopper and Pearson's interval, for as many independent frames as would scatter alike.
        """
        if self.per_frame == 1:
            binomial = self.errors * (1 - self.rate)
            share = binomial / self.variance if binomial and self.run > 1 else 0.0
            share = max(share, self.runs / self.frames)
            wrong, right = share * self.errors, share * (self.frames - self.errors)
            return (
                float(betaincinv(wrong, right + 1, TAIL)) if wrong else 0.0,
                float(betaincinv(wrong + 1, right, 1 - TAIL)) if right else 1.0,
            )
        errors, variance = self.errors, max(self.variance, 1e-9)
        burst = self.worst or self.run * self.per_frame / 2
        low = _gamma_quantile(errors, variance, TAIL) if errors else 0.0
        high = _gamma_quantile(errors + burst, variance + burst**2, 1 - TAIL)
        return low / self.trials, min(high / self.trials, 1.0)

    def influence(self) -> FloatArray:
        """Return each group's share in the error of the rate's logarithm."""
        return self.group_errors / self.errors - self.group_frames / self.frames


@dataclass(eq=False)
class Point:
    """The counts of one `curve` at an Eb/N0 of `ebn0_db`."""

    curve: Curve
    ebn0_db: float
    bit_errors: Tally
    """Among information bits."""
    symbol_errors: Tally
    """Among data subcarriers, before any decoder."""
    squared_error: float = 0.0
    """The sum behind the EVM, over the data subcarriers, each times its weight."""
    overflows: int = 0
    """OFDM symbols in which a fixed-point node overflowed."""
    block_errors: Tally = field(default_factory=lambda: Tally(1))
    """Frames with a wrong information bit, or with a checksum that fails."""
    weight: float = 0.0
    """The sum of the weights in `squared_error`."""
    missing: Missing = field(init=False)
    """What the soft bits leave unknown."""

    def __post_init__(self) -> None:
        bits = self.symbol_errors.per_frame * self.curve.design.link.bits_per_symbol
        self.missing = Missing(bits, _no_counts(), np.zeros(GROUPS), run=self.symbol_errors.run)

    def tally(self, rate: Rate) -> Tally:
        """Return the errors among bits, symbols or blocks."""
        return {"ber": self.bit_errors, "ser": self.symbol_errors, "bler": self.block_errors}[rate]

    @property
    def snr_db(self) -> float:
        """On each active subcarrier."""
        return round(to_snr_db(self.curve.design.link, self.ebn0_db), 9)

    @property
    def symbols(self) -> int:
        """OFDM symbols simulated."""
        return self.bit_errors.frames * self.curve.design.link.frame_length

    @property
    def bits(self) -> int:
        return self.bit_errors.trials

    @property
    def errors(self) -> int:
        return self.bit_errors.errors

    @property
    def ber(self) -> float:
        return self.bit_errors.rate

    @property
    def ser(self) -> float:
        return self.symbol_errors.rate

    @property
    def bler(self) -> float:
        return self.block_errors.rate

    @property
    def throughput(self) -> float:
        """As a share of the largest. With HARQ, each transmission that fails is one of `block_errors`."""
        return 1 - self.bler

    @property
    def information(self) -> float:
        """In each soft bit, from 0 to 1: 1 - mean log2(1 + exp(∓c·LLR)) at the best single scale c."""
        return 1 - self.missing.rate

    @property
    def evm_db(self) -> float:
        """Of the equalised data subcarriers against the sent ones, weighted by the receiver's |H|²."""
        return float(10 * np.log10(max(self.squared_error / self.weight, 1e-20))) if self.weight else np.nan


def student_factor(samples: int) -> float:
    """Return the standard errors on each side of a 95 % interval."""
    return float(stdtrit(max(samples - 1, 1), 1 - TAIL))


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    return float(gammaincinv(mean**2 / variance, probability) * variance / mean)

"""The `cpec` table."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from derotate.common.section import Section

MAX_WINDOW = 64


def pole_radius(window: int, gain: float = 1.0, leak: float = 0.0) -> float:
    """Return the factor by which the feedback loop's slowest error grows with each symbol.

    The loop is φ[m + 1] = (1 - leak)·(φ[m] + gain × the mean of the last `window` values of θ - φ).

    >>> [round(pole_radius(window), 3) for window in range(1, 6)]
    [0.0, 0.707, 0.89, 0.968, 1.007]
    """
    taps = np.full(window, gain / window)
    taps[0] -= 1
    return float(np.abs(np.roots([1, *(1 - leak) * taps])).max())


class Cpec(Section):
    cpese: bool = True
    """Correct each symbol by its own estimate of the common phase error."""
    fbcf: bool = True
    """Feed past estimates back into the equaliser's phase. With neither, the symbols are only equalised."""
    window: int = Field(default=2, ge=1)
    """Estimates in the feedback's moving average, Nw. The paper's loop is unstable from 5 up."""
    gain: float = Field(default=1.0, ge=0.01, le=1.9)
    """A factor on that average. Above 1, the feedback runs ahead of a phase that moves smoothly."""
    leak: float = Field(default=0.0, ge=0, le=1)
    """The part of the fed-back phase that is forgotten with each symbol, so that a cycle slip heals."""
    threshold: float = Field(default=1.0, ge=-8, le=8)
    """A subcarrier is strong if its |H| is at least this many standard deviations above the mean."""

    @property
    def tracks(self) -> bool:
        """Whether any phase is estimated."""
        return self.cpese or self.fbcf

    def _is_stable(self, window: int) -> bool:
        # The margin counts a pole on the unit circle as unstable, whichever way it was rounded.
        return window <= MAX_WINDOW and pole_radius(window, self.gain, self.leak) < 1 - 1e-9

    @model_validator(mode="after")
    def _check_stability(self) -> Self:
        if self._is_stable(self.window):
            return self
        longest = next(window for window in range(1, MAX_WINDOW + 1) if not self._is_stable(window + 1))
        if longest == MAX_WINDOW:
            raise ValueError(f"cpec.window = {self.window} is too long. Use 1 to {MAX_WINDOW}")
        raise ValueError(
            f"cpec.window = {self.window} makes the feedback loop unstable: the average goes on correcting "
            "an error that is already gone, so the phase swings ever wider (a pole leaves the unit circle "
            f"at a window of {longest + 1}). Use 1 to {longest}, or lower cpec.gain"
        )

"""What follows for a core from its clock and the link's sample rate."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor
from typing import Self

from derotate.common.errors import InputError
from derotate.link.keys import Link

MOST_SAMPLES_PER_CLOCK = 8
# The buffers need these to hand a symbol over.
_FEWEST_CLOCKS_IN_A_SYMBOL = 8


@dataclass(frozen=True)
class Pace:
    """How fast a core must be.

    >>> Pace.of(Link(), clock_hz=125e6)
    Pace(symbol_clocks=400, samples_per_clock=1, symbol_rate_hz=312500.0)
    """

    symbol_clocks: int
    """The whole clocks in a symbol with the shortest prefix."""
    samples_per_clock: int
    """A power of two."""
    symbol_rate_hz: float
    """With the shortest prefix."""

    @classmethod
    def of(cls, link: Link, clock_hz: float) -> Self:
        # Through the decimals that were typed, so that a whole ratio stays whole.
        clocks_per_sample = Fraction(str(clock_hz)) / Fraction(str(link.sample_rate_hz))
        width = 1 << (ceil(1 / clocks_per_sample) - 1).bit_length()
        if width > (most := min(MOST_SAMPLES_PER_CLOCK, link.fft_size // _FEWEST_CLOCKS_IN_A_SYMBOL)):
            raise _too_slow(
                f"at link.sample_rate_hz = {link.sample_rate_hz:g} a core would need more than "
                f"{most} samples on each clock, the most for {link.fft_size} subcarriers",
                link.sample_rate_hz / most,
            )
        samples = link.fft_size + int(link.grid.prefixes.min())
        return cls(floor(samples * clocks_per_sample), width, link.sample_rate_hz / samples)

    def check(self, period: int) -> None:
        """Refuse a core that takes `period` clocks for each symbol, if that is too long."""
        if period > self.symbol_clocks:
            raise _too_slow(
                f"this core takes {period} clocks for a symbol, and one comes every {self.symbol_clocks}",
                period * self.symbol_rate_hz,
            )


def _too_slow(reason: str, enough_hz: float) -> InputError:
    return InputError(f"hardware.clock_hz is too low: {reason}. A clock of {ceil(enough_hz)} Hz would do")

"""The `ici` table."""

from typing import Literal

from pydantic import Field

from derotate.common.section import Section

MAX_HARMONICS = 15


class Ici(Section):
    estimator: Literal["mmse", "least-squares"] = "mmse"
    """How `petrovic` estimates the Fourier coefficients. `bittner` and `li-te` always use least squares."""
    harmonics: int = Field(3, ge=0, le=MAX_HARMONICS)
    """Fourier coefficients of exp(iθ) estimated on each side of DC, u."""
    iterations: int = Field(2, ge=0, le=1000)
    """Rounds of deciding, estimating and correcting; 0 corrects the common phase alone."""
    interpolation_samples: int | None = Field(None, ge=0, le=2047)
    """`li-te` interpolates over this many samples on each side of a boundary, L. Unless set, 155 in 1024."""
    shift_samples: int | None = Field(None, ge=0, le=2047)
    """`bittner` shifts its windows by this many samples. Unless set, 70 in 1024."""
    channel: Literal["one-shot", "separated"] = "separated"
    """An unknown channel is estimated from each symbol alone, or from several with their CPE taken out."""
    channel_symbols: int | None = Field(None, ge=1, le=10_000)
    """Symbols that share one `separated` estimate, K. Unless set, the whole frame."""

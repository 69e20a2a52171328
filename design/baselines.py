"""The `baselines` table."""

from typing import Literal

from pydantic import Field, field_validator

from derotate.common.section import Section
from derotate.design.joint import MAX_CHANNEL_SYMBOLS, MAX_ITERATIONS


class Baselines(Section):
    iterations: int = Field(3, ge=0, le=MAX_ITERATIONS)
    """Rounds of decision feedback, through the decoder on a coded link."""
    order: int = Field(6, ge=0, le=15)
    """The degree of the polynomial that `power-series` fits to the phase."""
    coefficients: int | Literal["all"] = 3
    """Fourier coefficients that `fourier-ls` solves for: an odd number up to 15, or `all`."""
    channel: Literal["mmse", "interpolate"] | None = None
    """How an unknown channel is estimated. Unless set, only `fourier-ls` interpolates."""
    symbols: int = Field(3, ge=1, le=MAX_CHANNEL_SYMBOLS)
    """Symbols in an `mmse` channel estimate: the current one and those before it."""
    taps: int | None = Field(None, ge=1, le=63)
    """Of the filter of `de-ici`: an odd number. Unless set, about the root of the number of pilots."""

    @field_validator("taps")
    @classmethod
    def _check_odd(cls, taps: int | None) -> int | None:
        if taps is not None and not taps % 2:
            raise ValueError("they are centred on the subcarrier, so it must be an odd number")
        return taps

    @field_validator("coefficients", mode="before")
    @classmethod
    def _check_centred(cls, coefficients: object) -> object:
        if coefficients not in ("all", *range(1, 16, 2)):
            raise ValueError("they are centred on DC, so it must be an odd number from 1 to 15, or 'all'")
        return coefficients

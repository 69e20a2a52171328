"""The `formats`, `cordic` and `hardware` tables."""

import re
from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from derotate.common.section import Section, later_key

Rounding = Literal["truncate", "half-up", "half-even"]
Overflow = Literal["wrap", "saturate"]

_FXP = re.compile(r"fxp-([su])(\d{1,4})/(-?\d{1,4})(?:-complex)?", re.IGNORECASE | re.ASCII)
_Q = re.compile(r"(s|q|u|uq|qu)(-?\d{1,4})\.(-?\d{1,4})", re.IGNORECASE | re.ASCII)


def parse_dtype(dtype: str) -> tuple[bool, int, int]:
    """Return (signed, width, fraction bits) from either of fxpmath's notations.

    >>> parse_dtype("fxp-s12/9"), parse_dtype("Q3.9")
    ((True, 12, 9), (True, 12, 9))
    """
    if match := _FXP.fullmatch(dtype.strip()):
        return match[1].lower() == "s", int(match[2]), int(match[3])
    if match := _Q.fullmatch(dtype.strip()):
        return "u" not in match[1].lower(), int(match[2]) + int(match[3]), int(match[3])
    raise ValueError('write a format as fxpmath does: "fxp-s12/9" is signed, 12 bits, 9 of them fraction')


class FormatChoice(Section):
    """What a design sets of one node's format. A bare string is its `dtype`."""

    dtype: str | None = None
    """Width and fraction bits, such as `fxp-s12/9`."""
    rounding: Rounding | None = None
    """How low bits are dropped."""
    overflow: Overflow | None = None
    """What happens to a value that does not fit."""

    @model_validator(mode="before")
    @classmethod
    def _from_string(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {"dtype": value}

    @field_validator("dtype", mode="before")
    @classmethod
    def _check_dtype(cls, dtype: Any) -> Any:
        if dtype is not None:
            parse_dtype(str(dtype))
        return dtype


class Cordic(Section):
    rotate_iterations: int = Field(10, ge=2, le=24)
    """Micro-rotations in each rotating unit. Unless set, 12 for 1024-QAM and 13 for 4096-QAM."""
    vector_iterations: int = Field(10, ge=2, le=24)
    """Micro-rotations in each vectoring unit. Its default rises likewise."""
    guard_bits: int = Field(1, ge=0, le=8)
    """Extra fraction bits inside the units."""

    @staticmethod
    def usual(qam: int) -> dict[str, int]:
        """Return the keys' values, unless set, for a constellation of `qam` points."""
        iterations = {1024: 12, 4096: 13}.get(qam)
        dense = {"rotate_iterations": iterations, "vector_iterations": iterations} if iterations else {}
        return Cordic().model_dump() | dense


class Hardware(Section):
    clock_hz: float | None = Field(None, ge=1.0, le=1e13)
    """With `link.sample_rate_hz`, folds or widens the core. Unless set, it takes one sample per clock."""
    pipeline_hz: float | None = Field(None, ge=1.0, le=1e13)
    """The clock for which registers are placed; unless set, `clock_hz`. Raise it for a slow part, or if
    routing misses the clock. From 167 MHz up, or with no clock, every step has its register."""
    most_dsps: int | None = Field(None, ge=0)
    """A folded core builds its narrowest multipliers of LUTs, until only so many of 18 bits are left.
    `generate` warns if more are."""
    core: Literal["stream", "radio"] = "stream"
    """The middle of a receiver, which is given the channel; or the whole, from samples to soft bits."""
    input: Literal["samples", "grid", "equalised"] = later_key("samples")
    """What the radio core is given: samples, the resource elements after an FFT, or the symbols and weights
    after an equaliser."""
    back_pressure: bool = True
    """A radio core's `m_axis` may stall at will, which takes memory for all symbols under way. If false, it
    holds a symbol or two, and drops any that finds no room."""
    lanes: int | None = Field(None, ge=1)
    """Trajectories judged side by side, 1 to K. Unless set, the fewest that keep up."""
    accepted_evm_loss_db: float | None = Field(None, ge=0, le=200)
    """The EVM that tuned formats lose on `verify`'s stimulus. `wordlength` sets it; `verify` allows it."""

    @property
    def logic_hz(self) -> float | None:
        """The clock that the logic between registers must meet."""
        return self.pipeline_hz or self.clock_hz

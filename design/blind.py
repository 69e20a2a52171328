"""The `blind` table."""

from typing import Literal

from pydantic import Field, field_validator

from derotate.common.section import Section

MAX_PHASES = 65


class Blind(Section):
    search: Literal["grid", "ascent"] = "grid"
    """Try a grid of phases side by side, or run the paper's likelihood ascent search, which has no RTL."""
    phases: int | None = Field(default=None, ge=1, le=MAX_PHASES)
    """Points in the grid, an odd number. Unless set, 9, or more where the constellation needs finer steps."""
    span: float = Field(default=4.0, gt=0, le=100)
    """The grid reaches this many standard deviations of the common phase each way, and stays within 45°."""
    trusted: int = Field(default=8, ge=0, le=4096)
    """Subcarriers whose decisions the ascent search takes as right from the start, l0."""
    cpe_std_deg: float | None = Field(default=None, ge=0, le=180)
    """The common phase's standard deviation that the receivers assume. Unless set, the oscillator's."""
    design_ebn0_db: float = Field(default=25.0, ge=-10, le=80)
    """The noise level assumed for the prior's weight and the reliabilities."""

    @field_validator("phases")
    @classmethod
    def _check_odd(cls, phases: int | None) -> int | None:
        if phases is not None and phases % 2 == 0:
            raise ValueError("must be odd, so that the grid holds zero and is symmetric")
        return phases

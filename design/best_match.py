"""The `codebook` and `refine` tables."""

from typing import Literal, Self

from pydantic import Field, model_validator

from derotate.common.section import Section

MAX_TRAJECTORIES = 300_000
MAX_PASSES = 32
_ADAPTIVE_STARTS = ("none", "cpe", "codebook")


class Codebook(Section):
    levels: int = Field(3, ge=1, le=4096)
    """Steps to choose from at each segment boundary, Q."""
    segments: int = Field(4, ge=1, le=64)
    """Pieces of constant phase in a symbol, J."""
    metric: Literal["paper", "pilots", "decisions"] = "pilots"
    """How a trajectory is judged."""
    known: Literal["pilots", "any"] = "pilots"
    """The search uses the fixed pilots, or any subcarrier marked known (a larger core)."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.size > MAX_TRAJECTORIES:
            raise ValueError(self.too_large(f"the golden model takes at most {MAX_TRAJECTORIES}"))
        return self

    @property
    def size(self) -> int:
        """The number of trajectories, K."""
        return int(self.levels ** (self.segments - 1))

    def too_large(self, limit: str) -> str:
        """Return the message for a codebook that is beyond `limit`."""
        size = self.size if self.size < 10**12 else f"{self.levels}^{self.segments - 1}"
        return (
            f"codebook.segments = {self.segments} with {self.levels} levels gives {size} trajectories; "
            f"{limit}. Lower codebook.segments or codebook.levels"
        )


class Refine(Section):
    passes: int = Field(2, ge=0, le=MAX_PASSES)
    """Rounds of refinement; 0 leaves the stage out."""
    start: str = "codebook"
    """The receiver whose output the first pass decides on."""
    decisions: Literal["soft", "hard"] = "soft"
    """Each axis's posterior mean, or the nearest point."""
    overshoot: float = Field(0.4, ge=0, le=1)
    """Push each decision past itself by this part of its distance from the symbol, to converge sooner."""
    window: int | None = Field(None, ge=1, le=8191)
    """Samples in a moving sum, which is cut off at the symbol's edges. Derived unless set."""
    sums: Literal[1, 2] = 2
    """Moving sums in a row: one is a flat window and two are a triangle."""
    design_ebn0_db: float | None = Field(None, ge=-10, le=80)
    """The noise level assumed for soft decisions and the window. Unless set, it follows the constellation."""
    adaptive: bool = False
    """Derive the overshoot and the window from each symbol's error, in place of the five keys above."""

    @model_validator(mode="after")
    def _check_adaptive(self) -> Self:
        if not self.adaptive:
            return self
        from derotate.design.receivers import BUILT_IN  # Its records name this table.

        if self.start not in _ADAPTIVE_STARTS and any(spec.name == self.start for spec in BUILT_IN):
            raise ValueError(
                f"refine.start = {self.start!r} cannot start the adaptive refinement, which needs "
                f"de-rotated samples. Use one of: {', '.join(_ADAPTIVE_STARTS)}"
            )
        for key in ("decisions", "overshoot", "window", "sums", "design_ebn0_db"):
            if getattr(self, key) != Refine.model_fields[key].default:
                raise ValueError(
                    f"refine.{key} is set, and refine.adaptive has no use for it. Leave one of them out"
                )
        return self

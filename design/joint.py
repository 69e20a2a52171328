"""The `joint` table."""

from typing import Literal

from pydantic import Field

from derotate.common.section import Section
from derotate.design.best_match import MAX_PASSES

MAX_ITERATIONS = 100
MAX_CHANNEL_SYMBOLS = 20


class Joint(Section):
    form: Literal["best", "paper"] = "best"
    """One channel estimate for the frame with refinement, or Algorithm 2 as printed."""
    iterations: int | None = Field(None, ge=0, le=MAX_ITERATIONS)
    """Rounds of decoder feedback. Unless set, 2 on a coded link and 0 on an uncoded one."""
    symbols: int = Field(3, ge=1, le=MAX_CHANNEL_SYMBOLS)
    """In form `paper`, the symbols in a channel estimate, D: the current one and those before it."""
    passes: int = Field(4, ge=0, le=MAX_PASSES)
    """In form `best`, rounds of refinement before the decoder first runs."""

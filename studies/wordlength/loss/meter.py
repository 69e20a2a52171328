"""What the ways of measuring a loss have in common.

A loss is always the extra signal-to-noise ratio that the bit-true model needs to do as well as golden.
What "as well" means follows from what can be known: errors, the information in soft bits, or the EVM.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from derotate.common.jobs.runner import Runner
from derotate.common.progress import Tell
from derotate.design.schema import Design
from derotate.studies.error_rates import Estimate
from derotate.studies.wordlength.loss.conditions import Condition

FEWEST_FRAMES = 8
LARGEST_LOSS_DB = 6.0
RELATIVE_RESOLUTION = 0.1
"""A large loss is known well enough once its interval is this part of it, on each side."""


@dataclass(frozen=True)
class Loss(Estimate):
    lost_frames: int | None = None
    """Of a capture's frames that golden decodes."""
    confirmed: bool = True
    """Golden had no more to spare on any of those than this loss, and a margin for luck."""


def worst_of(losses: Sequence[Loss | None]) -> Loss | None:
    """Return the largest loss, with an interval that holds whichever is truly the largest."""
    if len(losses) == 1:
        return losses[0]
    found = [(loss.value, loss.low, loss.high) for loss in losses if loss]
    return Loss(*np.max(found, axis=0).tolist()) if len(found) == len(losses) else None


@dataclass(frozen=True)
class Draws:
    """How a study draws its links, and where it works. `Bench` explains each member."""

    symbols: int
    spread_db: float
    seed: int
    runner: Runner
    tell: Tell

    def seed_for(self, purpose: int) -> int:
        """Return a seed whose draws no other purpose sees."""
        return int(np.random.SeedSequence([self.seed, purpose]).generate_state(1)[0])


class Meter(ABC):
    """Measures the loss at one corner."""

    @property
    @abstractmethod
    def measure(self) -> str:
        """The loss, in words."""

    @property
    @abstractmethod
    def operating_point(self) -> str:
        """Where the loss is read, in words."""

    @property
    @abstractmethod
    def own(self) -> Condition:
        """The link as it is given, or the whole recording."""

    @property
    @abstractmethod
    def conditions(self) -> Sequence[Condition]:
        """What a search must meet."""

    @property
    def judged(self) -> Sequence[Condition]:
        """The conditions whose worst loss is reported."""
        return [self.own]

    @property
    def unconfirmed(self) -> Sequence[Condition]:
        """Those of `conditions` that `loss` does not measure again."""
        return []

    @abstractmethod
    def loss(self, design: Design, resolution_db: float, back_off_db: float, attempt: int) -> Loss | None:
        """Return the loss of the formats of `design`, as `Bench.loss` does."""

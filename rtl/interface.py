"""What a stage is given and gives back, as wires with bursts of N beats.

Samples come in time order. Everything that belongs to a subcarrier comes, and leaves, in bit-reversed order.
"""

from dataclasses import dataclass
from math import ceil
from typing import Protocol

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.numbers.splits import Formats
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire

_USUAL = Wire.constant(0)


@dataclass(frozen=True)
class Inputs:
    samples: Wire
    channel: Wire
    """Zero on inactive subcarriers."""
    known: Wire
    known_mask: Wire
    constellation: Wire
    """An index into `link.orders`."""
    strength: Wire = _USUAL
    """The half octaves by which the phase noise exceeds the design's."""


@dataclass(frozen=True)
class Outputs:
    symbols: Wire
    weights: Wire
    trajectory: Wire
    """Like `common_phase`, it is taken on the burst's last beat."""
    common_phase: Wire
    inverse: Wire | None = None
    """The equaliser's taps, for a refinement that follows."""
    rotated: Wire | None = None
    """The samples that gave `symbols`, for an adaptive refinement."""
    noise: Wire | None = None
    """log2 of the error that an adaptive refinement measured, taken on the burst's last beat."""


class Stage(Protocol):
    """A receiver's datapath."""

    def period(self) -> int:
        """Return the fewest clocks from one symbol's burst to the next."""

    def build(self, p: Pipeline, formats: Formats, inputs: Inputs) -> Outputs:
        """Add its logic to the pipeline."""


def check_one_sample_per_clock(design: Design, receiver: str) -> None:
    if design.samples_per_clock > 1:
        raise InputError(
            f"hardware.clock_hz is too low: receiver {receiver} takes only one sample on each clock. "
            f"A clock of {ceil(design.link.sample_rate_hz)} Hz would do, or receiver cpe or codebook."
        )

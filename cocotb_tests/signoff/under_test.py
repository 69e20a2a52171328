"""All that the soak, the planted faults, coverage and the proofs need to know about a kind of core."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from derotate.cocotb_tests.signoff.netlist import Netlist
from derotate.cocotb_tests.signoff.proofs import Claim
from derotate.cocotb_tests.simulators.fast import Program
from derotate.design.schema import Design
from derotate.rtl.tools.export import ExportedCore

AIMED_NAMES = ("aimed", "reset_phases")
Trial = Any
"""A stimulus with what the bit-true model expects of it, in a form of the core's own. It has a `name`."""


@dataclass(frozen=True)
class Verdict:
    symbols: int
    bits: int
    """Output bits that were compared, without padding."""
    mismatches: int = 0
    """Beats that are wrong, missing or extra; a hang or a broken handshake counts as at least one."""
    failure: str | None = None
    where: tuple[int, int] = (0, 0)
    """The resets before the failure, and the symbols since the last of them."""
    timing: tuple[int, ...] = ()
    """When results came, if nothing was stalled. A core that is early or late fails `verify` too."""


class CoreUnderTest(Protocol):
    design: Design
    core: ExportedCore

    @property
    def driver(self) -> bytes:
        """The C++ that drives a `Vtop`."""

    def claims(self, netlist: Netlist) -> list[Claim]:
        """Return what is to be proved."""

    def aimed(self, symbols: int, rng: np.random.Generator) -> Iterator[Trial]:
        """Yield plain `verify`'s trials, of about `symbols` in all and named as in `AIMED_NAMES`.

        Short ones come first, since most planted faults need no more.
        """

    def random(self, symbols: int, rng: np.random.Generator) -> Trial:
        """Return one trial of the soak, which gives at least `symbols`."""

    def run(self, program: Program, trial: Trial) -> Verdict:
        """Run a trial, and hold what comes out to the bit-true model."""

    def shorter(self, trial: Trial, verdict: Verdict) -> Iterator[Trial]:
        """Yield parts of a trial that may still fail as it did, the shortest first."""

    def to_arrays(self, trial: Trial) -> dict[str, np.ndarray]:
        """Return a trial for a file."""

    def from_arrays(self, arrays: Mapping[str, np.ndarray]) -> Trial:
        """Return the trial of `to_arrays`."""


def phases(count: int, most: int, rng: np.random.Generator) -> list[int]:
    """Return every phase of `count` clocks, or `most` of them with the first and last few."""
    ends = {*range(min(most // 8, count)), *range(max(count - most // 8, 0), count)}
    others = rng.permutation(sorted(set(range(count)) - ends))
    return sorted(ends | set(others[: most - len(ends)].tolist()))

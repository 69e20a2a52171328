"""All that `verify`, its sign-off and the simulated receiver need to know about a kind of core."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from derotate.cocotb_tests.benches.interface import Interface, Stream
from derotate.cocotb_tests.benches.scenario import Run, Scenario
from derotate.cocotb_tests.benches.scoreboard import Outcome
from derotate.cocotb_tests.signoff.netlist import Netlist
from derotate.cocotb_tests.signoff.proofs import Claim
from derotate.cocotb_tests.simulators.builds import Sources
from derotate.cocotb_tests.simulators.runner import run_core, timeout
from derotate.common.errors import InputError
from derotate.common.progress import reporting
from derotate.design.schema import Design
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.link.grid import Grid
from derotate.rtl.tools.export import ExportedCore, Tell, export_core, silent

AIMED_NAMES = ("aimed", "reset_phases")
# A few hundred symbols of this length take hours under cocotb, and their stalls take gigabytes.
_MOST_SYMBOL_CLOCKS = 500_000
Grids = Sequence[Grid] | None
"""Those of the frames, if they are not the link's own."""


class Trial(NamedTuple):
    """Scenarios that count towards one check."""

    name: str
    scenarios: Sequence[Scenario]
    progress: float = 0.0
    """Roughly, the share of its series that is done with it."""


class Timing(NamedTuple):
    latencies: list[int]
    """With each number of passes, in a core that can leave them out."""
    period: int | None

    def __str__(self) -> str:
        return f"a latency of {' or '.join(map(str, self.latencies))} and {self.period} cycles per symbol"


class CoreUnderTest(ABC):
    scenario_names: ClassVar[tuple[str, ...]]
    takes_frames: ClassVar[bool]
    """Whether it is sent whole frames with their training, and not symbols with their channel."""
    counters: ClassVar[tuple[str, ...]] = ()

    def __init__(self, design: Design, tell: Tell = silent) -> None:
        if (pace := design.pace) and pace.symbol_clocks > _MOST_SYMBOL_CLOCKS:
            raise InputError(
                f"hardware.clock_hz gives {pace.symbol_clocks:,} clocks for each symbol, and a simulation "
                f"takes at most {_MOST_SYMBOL_CLOCKS:,}. A clock of "
                f"{int(_MOST_SYMBOL_CLOCKS * pace.symbol_rate_hz)} Hz or less would do, with the same bits."
            )
        self.design, self.model, self._tell = design, FixedReceiver(design), tell

    @cached_property
    def core(self) -> ExportedCore:
        with reporting("Generating Verilog", self._tell):
            return export_core(self.design, tell=self._tell)

    @property
    def sources(self) -> Sources:
        return Sources.of_text(self.core.top, self.core.verilog)

    @cached_property
    def interface(self) -> Interface:
        ports, core = vars(self.ports), self.core
        inputs, outputs = (
            {name: Stream.of(port) for name, port in ports.items() if port.is_input == is_input}
            for is_input in (True, False)
        )
        return Interface(inputs, outputs, self.counters, core.latency, core.period, timeout(core))

    @property
    def stated_timing(self) -> Timing:
        return Timing(self.core.latencies or [self.core.latency], self.core.period)

    def simulate(
        self,
        scenarios: Sequence[Scenario],
        simulator: str = "verilator",
        sources: Sources | None = None,
        waveform: Path | None = None,
    ) -> list[Outcome]:
        """Put the core, or `sources` in its place, through each scenario under cocotb."""
        interface = replace(self.interface, is_wrapped=sources is not None)
        return run_core(interface, sources or self.sources, scenarios, simulator, waveform, self._tell)

    @property
    @abstractmethod
    def ports(self) -> Any:
        """A dataclass of `Port`s. The first is `samples`."""

    @abstractmethod
    def stimulus(self, inputs: Inputs, grids: Grids) -> Scenario:
        """Return `inputs` unstalled, with expected beats of the right number and no content."""

    @abstractmethod
    def outputs(self, inputs: Inputs, run: Run) -> Outputs | None:
        """Return what a run of `inputs` gave, as far as that can be read."""

    @abstractmethod
    def scenarios(self, inputs: Inputs, grids: Grids, rng: np.random.Generator) -> list[Scenario]:
        """Return `inputs` unstalled, and then the rest of `scenario_names`."""

    @abstractmethod
    def timing(self, scenario: Scenario, run: Run) -> Timing | None:
        """Return what a run shows of latency and period, if its scenario is fit for that."""

    @abstractmethod
    def aimed(self, symbols: int, rng: np.random.Generator) -> Iterator[Trial]:
        """Yield plain `verify`'s trials, of about `symbols` in all and named as in `AIMED_NAMES`.

        Short ones come first, since most planted faults need no more.
        """

    @abstractmethod
    def random(self, symbols: int, rng: np.random.Generator) -> Trial:
        """Return one trial of the soak, which gives at least `symbols`."""

    @abstractmethod
    def shorter(self, scenario: Scenario, outcome: Outcome) -> Iterator[Scenario]:
        """Yield parts of a scenario that may still fail as it did, the shortest first."""

    @abstractmethod
    def symbols_in(self, run: Run) -> int:
        """Return how many whole symbols came out."""

    @abstractmethod
    def claims(self, netlist: Netlist) -> list[Claim]:
        """Return what is to be proved."""


def phases(count: int, most: int, rng: np.random.Generator) -> list[int]:
    """Return every phase of `count` clocks, or `most` of them with the first and last few."""
    ends = {*range(min(most // 8, count)), *range(max(count - most // 8, 0), count)}
    others = rng.permutation(sorted(set(range(count)) - ends))
    return sorted(ends | set(others[: most - len(ends)].tolist()))

"""What a design costs on an FPGA, without running synthesis."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Literal

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Runner
from derotate.design.schema import Design
from derotate.studies.wordlength.cost.operations import operations_cost
from derotate.studies.wordlength.cost.resources import WEIGHTS, Resources, check_target


@dataclass(frozen=True)
class Cost:
    target: str
    basis: Literal["netlist", "operations"]
    """The core's netlist, which is checked against Yosys, or else the bit-true model's arithmetic."""
    luts: int
    ffs: int
    dsps: int
    brams: int

    @property
    def total(self) -> int:
        """The weighted sum, in LUTs."""
        return round(Resources(self.luts, self.ffs, self.dsps, self.brams).cost)


def estimate_cost(design: Design, target: str = "ecp5", block: str | None = None) -> Cost:
    """Return the cost of the design's core, or of one of the blocks that `synthesise` takes."""
    # Amaranth is slow to load.
    from derotate.rtl.core.standalone import Standalone, design_block
    from derotate.rtl.core.stream import Core, hardware_formats
    from derotate.studies.wordlength.cost.circuit import Circuit, elaborate
    from derotate.studies.wordlength.cost.mapping import count_resources

    check_target(target)
    basis: Literal["netlist", "operations"] = "netlist"
    try:
        hardware_formats(design)
    except InputError:
        if block:
            raise
        # A fault of the design itself is raised again here; only the lack of a core is forgiven.
        basis, resources = "operations", operations_cost(design, target)
    else:
        with _collector_paused():
            component = Standalone(design_block(design, block)) if block else Core(design)
            resources = count_resources(Circuit(elaborate(component)), target)
    return Cost(target, basis, *(round(getattr(resources, name)) for name in WEIGHTS))


def estimate_costs(designs: Sequence[Design], target: str, runner: Runner) -> list[Cost]:
    return [Cost(**fields) for fields in runner.map(_cost_fields, [(design, target) for design in designs])]


def _cost_fields(task: tuple[Design, str]) -> dict[str, object]:
    return asdict(estimate_cost(*task))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A netlist is millions of live objects, and looking for cycles among them doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()

# amaranth: UnusedElaboratable=no
"""What a design costs on an FPGA, without running synthesis."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, astuple, dataclass
from typing import Literal

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Progress, Runner
from derotate.design.devices import Family, find_family
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.rtl.core.standalone import BLOCKS, design_block
from derotate.rtl.core.stream import Core
from derotate.rtl.tools.area import block_area, core_area
from derotate.rtl.tools.resources import Resources, multiplier_area

# What a receiver with no RTL is charged for, where it has the nodes: these blocks of the cores, ...
_SHARED_BLOCKS = ("cordic-rotate", "cordic-vector", "fft", "ifft", "equaliser")
# ... and one complex product for each of these pairs.
_PRODUCTS = (
    ("known", "channel"),
    ("sample", "segment_twiddle"),
    ("segment", "segment"),
    ("gram", "lane_coefficient"),
    ("decision", "channel"),
    ("sample", "ifft"),
    ("rotated", "blind_phasor"),
    ("rotated", "blind_weighted"),
    ("ascent_term", "ascent_phase"),
    ("ici_product", "ici_basis"),
    ("solver", "solver"),
    ("sample", "ici_rotation"),
    ("observed", "estimator_table"),
    ("amplitude", "estimator_table"),
    ("candidate", "inverse"),
    ("candidate_symbol", "known"),
    ("estimate", "common_gain"),
    ("channel", "reference"),
    ("held", "centre"),
    ("decision_error", "coarse_channel"),
    ("levelled", "extrinsic"),
    ("decision_error", "decided"),
    ("tracker_update", "held"),
    ("tracked", "tracker_share"),
    ("position", "reliability"),
)
# Each bit of a node passes a few adders and registers.
_NODE_BIT = Resources(luts=4, ffs=8)


@dataclass(frozen=True)
class Cost:
    """The resources of a design on the FPGA family `target`."""

    target: str
    basis: Literal["netlist", "operations"]
    """The core's circuit, which is checked against Yosys, or else a rough count of the arithmetic."""
    luts: int
    ffs: int
    dsps: int
    brams: int
    """In blocks of 18 kbit."""

    @property
    def total(self) -> int:
        """The weighted sum, in LUTs."""
        return round(Resources(self.luts, self.ffs, self.dsps, self.brams).cost)


def estimate_cost(design: Design, target: str = "ecp5", block: str | None = None) -> Cost:
    """Return the LUTs, flip-flops, DSP blocks and 18-kbit block RAMs that Yosys would give, nearly.

    Args:
        design: The receiver and its formats. For one with no RTL the counts only compare formats.
        target: `ecp5` or `xilinx7`.
        block: One of the blocks that `synthesise` takes, in place of the whole core.
    """
    family = find_family(target)
    basis: Literal["netlist", "operations"] = "netlist"
    with _collector_paused():
        try:
            area = (
                block_area(design_block(design, block), family) if block else core_area(Core(design), family)
            )
        except InputError:
            if block:
                raise
            basis, area = "operations", _operations(design, family)
    return Cost(target, basis, *map(round, astuple(area)))


def estimate_costs(
    designs: Sequence[Design], target: str, runner: Runner, progress: Progress | None = None
) -> list[Cost]:
    tasks = [(design, target) for design in designs]
    return [Cost(**fields) for fields in runner.map(_cost_fields, tasks, progress)]


def _cost_fields(task: tuple[Design, str]) -> dict[str, object]:
    return asdict(estimate_cost(*task))


def _operations(design: Design, family: Family) -> Resources:
    model = FixedReceiver(design)
    model.check_exact()  # A fault of the design itself is raised again; only the lack of a core is forgiven.
    formats = model.quantiser(0).formats
    total = _NODE_BIT * sum(fmt.width for fmt in formats.values())
    for build, needs in map(BLOCKS.__getitem__, _SHARED_BLOCKS):
        if needs in formats:
            total += block_area(build(design, formats), family)
    for a, b in ((formats[a].width, formats[b].width) for a, b in _PRODUCTS if {a, b} <= formats.keys()):
        total += (multiplier_area(a + 1, b + 1, family) + Resources(luts=a + b, ffs=4 * (a + b))) * 3
    return total


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A circuit is many small live objects, and looking for cycles among them takes a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()

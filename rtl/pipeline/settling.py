"""How long logic takes to settle, and so which registers a slow clock can do without.

The figures are for an ECP5 of speed grade 8, with the routes of a well-filled part.
"""

from derotate.rtl.pipeline.circuit import Memory
from derotate.rtl.pipeline.logic import Logic, Net

LUT_NS = 1.1
_ADDER_NS, _CARRY_NS = 1.6, 0.03
_LUT_INPUTS = 4
# Any one step of a pipeline fits in this, with its registers.
_SLOWEST_STEP_NS = 6.0
EVERY_REGISTER_HZ = 170e6
"""A clock that leaves nothing to spare."""
# Beyond this, little is left to save.
MOST_SPARE_NS = 4.0
LARGEST_LOGIC_ROM_BITS = 1024
"""A larger memory may land in block RAM, which is slow to read."""


def spare_ns(clock_hz: float | None) -> float:
    """Return what a clock leaves for logic before any one step. With no clock, nothing is spare.

    >>> spare_ns(None), spare_ns(EVERY_REGISTER_HZ), spare_ns(125e6), spare_ns(20e6)
    (0.0, 0.0, 2.0, 4.0)
    """
    return min(max(1e9 / clock_hz - _SLOWEST_STEP_NS, 0.0), MOST_SPARE_NS) if clock_hz else 0.0


def settles_ns(logic: Logic) -> float:
    """Return how long after the clock a word has its value."""
    if logic.columns:
        return max(map(settles_ns, logic.columns))
    if isinstance(logic, Net):
        source = logic.source
        if isinstance(source, Memory):
            return MOST_SPARE_NS * (source.width * source.depth > LARGEST_LOGIC_ROM_BITS)
        if logic.settles_ns is None:
            logic.settles_ns = settles_ns(source) if isinstance(source, Logic) and not logic.clocked else 0.0
        return logic.settles_ns
    if logic.kind in ("gate", "mux"):
        leaves = _leaves(logic)
        return _lut_levels(len(leaves)) * LUT_NS + max(map(settles_ns, leaves), default=0.0)
    latest = max(map(settles_ns, logic.operands), default=0.0)
    if logic.kind == "reduce":
        return latest + _lut_levels(sum(x.varying.bit_count() for x in logic.operands)) * LUT_NS
    if logic.kind == "product":
        return latest + _SLOWEST_STEP_NS
    if logic.kind in ("add", "subtract", "compare"):
        return latest + _ADDER_NS + _CARRY_NS * max(x.width for x in logic.operands)
    return latest


def _leaves(logic: Logic) -> set[Logic]:
    """Return the inputs of gates and multiplexers that feed one another, and so share LUTs."""
    if logic.kind not in ("gate", "mux"):
        return set() if logic.kind == "constant" else {logic}
    return set().union(*map(_leaves, logic.operands))


def _lut_levels(inputs: int) -> int:
    return 1 + _lut_levels(-(-inputs // _LUT_INPUTS)) if inputs > _LUT_INPUTS else 1

"""Every receiver that has hardware."""

from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.golden.receivers.chain.plan import Chain
from derotate.rtl.interface import Stage
from derotate.rtl.receivers.blind import stage as blind
from derotate.rtl.receivers.chain import stage as chain
from derotate.rtl.receivers.codebook import stage as codebook
from derotate.rtl.receivers.cpe import stage as cpe
from derotate.rtl.receivers.cpec import stage as cpec

FAMILIES = {"cpe": cpe, "codebook": codebook, "chain": chain, "blind": blind, "cpec": cpec}


def make_stage(design: Design) -> Stage:
    return stage_of(design, design.receiver)


def make_start(design: Design) -> Stage | None:
    """Return what the full receiver hands its channel to, or None for its own common phase."""
    start = Chain.of(design).start
    return stage_of(design, start) if start else None


def stage_of(design: Design, name: str) -> Stage:
    """Return the stage of the receiver `name`, which is given the channel."""
    return BuildContext[Stage](design, "rtl", FAMILIES).build(name)

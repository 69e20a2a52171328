"""Every receiver in floating point. A stage here is a `Receiver`: from a batch to its reception."""

from functools import partial

from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.golden.receivers.baselines import stage as baselines
from derotate.golden.receivers.blind import stage as blind
from derotate.golden.receivers.codebook import stage as codebook
from derotate.golden.receivers.cpe import stage as cpe
from derotate.golden.receivers.cpec import stage as cpec
from derotate.golden.receivers.ici import stage as ici
from derotate.golden.receivers.joint import stage as joint
from derotate.golden.receivers.radio import stage as radio
from derotate.golden.receivers.radio.plan import Whole, start_of
from derotate.golden.receivers.refine import stage as refine
from derotate.link.batch import Receiver

FAMILIES = {
    "cpe": cpe,
    "codebook": codebook,
    "refine": refine,
    "joint": joint,
    "baselines": baselines,
    "blind": blind,
    "cpec": cpec,
    "ici": ici,
}


def make_stage(design: Design) -> Receiver:
    if design.is_whole:
        start = start_of(design)
        return partial(radio.receive, Whole.of(design), stage_of(design, start) if start else None)
    return stage_of(design, design.receiver, estimates=not design.channel.known)


def stage_of(design: Design, name: str, estimates: bool = False) -> Receiver:
    """Return the stage of the receiver `name`. Unless it `estimates` the channel, it is given it."""
    return BuildContext[Receiver](design, "golden", FAMILIES, estimates).build(name)

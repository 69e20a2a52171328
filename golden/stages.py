"""Every receiver in floating point. A stage here is a `Receiver`: from a batch to its reception."""

from functools import partial

from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.golden.receivers.baselines import stage as baselines
from derotate.golden.receivers.blind import stage as blind
from derotate.golden.receivers.chain import stage as chain
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.codebook import stage as codebook
from derotate.golden.receivers.cpe import stage as cpe
from derotate.golden.receivers.cpec import stage as cpec
from derotate.golden.receivers.ici import stage as ici
from derotate.golden.receivers.joint import stage as joint
from derotate.link.batch import Receiver

FAMILIES = {
    "cpe": cpe,
    "codebook": codebook,
    "chain": chain,
    "joint": joint,
    "baselines": baselines,
    "blind": blind,
    "cpec": cpec,
    "ici": ici,
}


def make_stage(design: Design) -> Receiver:
    if (plan := Chain.of(design)).demaps:
        return partial(chain.full, plan, stage_of(design, plan.start) if plan.start else None)
    return stage_of(design, design.receiver, estimates=not design.channel.known)


def stage_of(design: Design, name: str, estimates: bool = False) -> Receiver:
    """Return the stage of the receiver `name`. Unless it `estimates` the channel, it is given it."""
    return BuildContext[Receiver](design, "golden", FAMILIES, estimates).build(name)

"""Every bit-true receiver, and the table of its nodes."""

from dataclasses import replace
from functools import lru_cache

from derotate.common.errors import InputError, suggest
from derotate.design.building import BuildContext
from derotate.design.node_names import ByNode
from derotate.design.receivers import RECEIVERS
from derotate.design.schema import Design
from derotate.fixedpoint.interface import Stage
from derotate.fixedpoint.numbers.nodes import Nodes, chosen
from derotate.fixedpoint.receivers.blind import stage as blind
from derotate.fixedpoint.receivers.chain import stage as chain
from derotate.fixedpoint.receivers.codebook import stage as codebook
from derotate.fixedpoint.receivers.cpe import stage as cpe
from derotate.fixedpoint.receivers.cpec import stage as cpec
from derotate.fixedpoint.receivers.ici import stage as ici
from derotate.fixedpoint.receivers.joint import stage as joint
from derotate.golden.receivers.chain.plan import Chain

FAMILIES = {
    "cpe": cpe,
    "codebook": codebook,
    "chain": chain,
    "joint": joint,
    "blind": blind,
    "cpec": cpec,
    "ici": ici,
}


def make_stage(design: Design) -> Stage:
    if (plan := Chain.of(design)).demaps:
        return chain.Full(plan, stage_of(design, plan.start) if plan.start else None)
    return stage_of(design, design.receiver, estimates=not design.channel.known)


def stage_of(design: Design, name: str, estimates: bool = False) -> Stage:
    """Return the stage of the receiver `name`. Unless it `estimates` the channel, it is given it."""
    return BuildContext[Stage](design, "fixed", FAMILIES, estimates).build(name)


def node_names() -> list[str]:
    """Return the name of every node that any receiver can have."""
    own = [name for family in FAMILIES.values() for name in getattr(family, "NODE_NAMES", ())]
    return list(dict.fromkeys(own + [name for spec in RECEIVERS.values() for name in spec.nodes]))


@lru_cache(maxsize=256)
def node_table(design: Design) -> Nodes:
    """Return the nodes of `design.receiver`, in signal order, with the design's `formats` applied.

    Each has its `meaning`, its `format` and its `kind`.
    """
    return ByNode(
        (name, node)
        for name, node in possible_nodes(design).items()
        if not node.split_from or name in design.formats
    )


@lru_cache(maxsize=256)
def possible_nodes(design: Design) -> Nodes:
    """Return `node_table` and the other optional nodes. One without a `dtype` starts from its parent's."""
    nodes: Nodes = dict(make_stage(design).nodes())
    check_node_names(design)
    for name, node in nodes.items():
        choice = design.formats.get(name)
        parent = None if choice and choice.dtype else node.split_from
        start = replace(node, format=nodes[parent].format) if parent else node
        nodes[name] = chosen(name, start, choice)
    return nodes


def check_node_names(design: Design) -> None:
    """Refuse a format for a node that no receiver has. Another receiver's nodes are allowed, and unused."""
    names = node_names()
    for name in design.formats:
        if name not in names:
            raise InputError(f"formats.{name} is not a node. {suggest(name, names)}")

"""Every bit-true receiver, and the table of its nodes."""

from dataclasses import replace
from functools import lru_cache
from typing import assert_never

from derotate.common.errors import InputError, suggest
from derotate.design.receivers import Name
from derotate.design.schema import Design
from derotate.fixedpoint.interface import Stage
from derotate.fixedpoint.numbers.nodes import Nodes, chosen
from derotate.fixedpoint.receivers.blind import stage as blind
from derotate.fixedpoint.receivers.codebook import stage as codebook
from derotate.fixedpoint.receivers.cpe import stage as cpe
from derotate.fixedpoint.receivers.cpec import stage as cpec
from derotate.fixedpoint.receivers.ici import stage as ici
from derotate.fixedpoint.receivers.joint import stage as joint
from derotate.fixedpoint.receivers.radio import tables as radio_tables
from derotate.fixedpoint.receivers.radio.stage import Radio
from derotate.fixedpoint.receivers.refine import stage as refine
from derotate.golden.receivers.blind.plan import CPE_MAP, DD_MAP, DD_ML, Method
from derotate.golden.receivers.codebook.plan import Search
from derotate.golden.receivers.ici.plan import Ends, Series
from derotate.golden.receivers.joint import plan as joint_plan
from derotate.golden.receivers.radio.plan import Whole, start_of
from derotate.golden.receivers.refine.plan import Refinement

NODE_NAMES = dict.fromkeys(
    [
        *codebook.NODE_NAMES,
        *refine.NODE_NAMES,
        *joint.NODE_NAMES,
        *blind.NODE_NAMES,
        *cpec.NODE_NAMES,
        *ici.NODE_NAMES,
        *radio_tables.NODE_NAMES,
    ]
)


def make_stage(design: Design) -> Stage:
    if design.is_whole:
        start = start_of(design)
        return Radio(Whole.of(design), _stage(design, start) if start else None)
    return _stage(design, Name(design.receiver), estimates=not design.channel.known)


def _stage(design: Design, name: Name, estimates: bool = False) -> Stage:
    def series(ends: Ends) -> Stage:
        return ici.Fourier(Series(design.link, design.ici, ends, estimates), _stage(design, Name.CPE))

    match name:
        case Name.IDEAL | Name.NONE:
            return cpe.Uncorrected(design.link)
        case Name.CPE:
            return codebook.Codebook(Search.flat(design))
        case Name.CODEBOOK:
            return codebook.Codebook(Search.of(design))
        case Name.REFINED:
            return refine.Refine(Refinement.of(design), _stage(design, Name(design.refine.start)))
        case Name.JOINT:
            start = _stage(design, joint_plan.start(design) if design.joint.form == "best" else Name.NONE)
            return joint.Joint(design, refine.Refine(joint_plan.refinement(design), start))
        case Name.CPE_MAP:
            return blind.Blind(design, CPE_MAP)
        case Name.DD_ML:
            return blind.Blind(design, DD_ML)
        case Name.DD_MAP:
            return blind.Blind(design, DD_MAP)
        case Name.BLIND:
            return blind.Blind(design, Method(design.blind.search))
        case Name.CPEC:
            passes = design.joint.passes if design.receiver == Name.JOINT else design.refine.passes
            return cpec.Cpec(design, estimates, refined=design.refine.start == name and passes > 0)
        case Name.PETROVIC if design.ici.estimator == "mmse":
            raise InputError(
                "receiver petrovic has only a golden model with ici.estimator = 'mmse'. "
                "Set ici.estimator = 'least-squares' for the fixed model, or use golden."
            )
        case Name.PETROVIC:
            return series(Ends.KEPT)
        case Name.BITTNER:
            return series(Ends.SHIFTED)
        case Name.LI_TE:
            return series(Ends.INTERPOLATED)
        case Name.POWER_SERIES | Name.FOURIER_LS | Name.DE_ICI | Name.TRUE_CPE:
            raise name.lacks("fixed")
        case _:
            assert_never(name)


@lru_cache(maxsize=256)
def node_table(design: Design) -> Nodes:
    """Return the nodes of `design.receiver`, in signal order, with the design's `formats` applied.

    Each has its `meaning`, its `format` and its `kind`.
    """
    return {
        name: node
        for name, node in possible_nodes(design).items()
        if not node.split_from or name in design.formats
    }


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
    for name in design.formats:
        if name not in NODE_NAMES:
            raise InputError(f"formats.{name} is not a node. {suggest(name, NODE_NAMES)}")

"""Receiver `joint`. All is in integers but the decoder, which is software outside the core."""

from dataclasses import dataclass, replace

import numpy as np

from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks.equaliser import invert_channel
from derotate.fixedpoint.interface import Inputs, Outputs, Stage
from derotate.fixedpoint.numbers.nodes import Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, select
from derotate.fixedpoint.receivers.chain.stage import Stream
from derotate.fixedpoint.receivers.joint import channel as joint_channel
from derotate.fixedpoint.receivers.joint import paper as joint_paper
from derotate.fixedpoint.receivers.refine import stage as refine
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.joint.plan import (
    check_frames,
    check_training,
    checked_iterations,
    refinement,
    start_of,
)
from derotate.link.decoding import decoded_symbols
from derotate.link.keys import QAM_ORDERS

NODE_NAMES = (
    *joint_channel.estimator_nodes(Design()),
    *joint_channel.frame_nodes(Design()),
    *joint_paper.search_nodes(Design()),
)


@dataclass(frozen=True)
class Joint:
    design: Design
    inner: Stream

    def nodes(self) -> Nodes:
        rounds = checked_iterations(self.design)
        estimator = {} if self.design.channel.known else joint_channel.estimator_nodes(self.design)
        if self.design.joint.form == "paper":
            return defaults.common_nodes(self.design.link) | joint_paper.search_nodes(self.design) | estimator
        table = self.inner.nodes() | estimator
        if rounds and not self.design.joint.passes:
            table |= {
                n: node
                for n, node in defaults.refine_nodes(self.design.link).items()
                if not n.startswith("decision")
            }
        if estimator:
            table |= {
                n: node
                for n, node in joint_channel.frame_nodes(self.design).items()
                if rounds or n != "innovation"
            }
        return table

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        rounds = checked_iterations(self.design)
        check_frames(self.design, len(inputs), np.array(QAM_ORDERS)[inputs.constellation], decodes=rounds > 0)
        if not self.design.channel.known:
            check_training(self.design, inputs.known_mask.T)
        inputs = replace(inputs, known=inputs.known.with_raw(inputs.known.raw * inputs.known_mask))
        if self.design.joint.form == "paper":
            return _as_printed(self.design, q, inputs, rounds)
        return _best(self.design, self.inner, q, inputs, rounds)


def _best(design: Design, inner: Stream, q: Quantiser, inputs: Inputs, rounds: int) -> Outputs:
    if not design.channel.known:
        inputs = replace(inputs, channel=joint_channel.from_pilots(design, q, inputs))
    outputs = inner.receive(q, inputs)
    inverse, weights = outputs.inverse, outputs.weights
    if inverse is None:
        inverse, weights = invert_channel(q, inputs.channel)
    for _ in range(rounds):
        decided = _decode(design, q, inputs, outputs)
        symbols = refine.track(inner.plan.refinement, q, inputs, decided, inverse)
        if not design.channel.known:
            channel = joint_channel.from_decisions(design, q, inputs.channel, symbols, decided)
            inputs = replace(inputs, channel=channel)
            inverse, weights = invert_channel(q, channel)
            symbols = refine.track(inner.plan.refinement, q, inputs, decided, inverse)
        outputs = replace(outputs, symbols=symbols, weights=weights, inverse=inverse)
    return outputs


def _as_printed(design: Design, q: Quantiser, inputs: Inputs, rounds: int) -> Outputs:
    partial = joint_paper.partial_spectra(design, q, inputs)
    outputs = joint_paper.search(design, q, inputs, partial, decided=False)
    for _ in range(rounds):
        known = _decode(design, q, inputs, outputs)
        fed_back = replace(inputs, known=known, known_mask=design.link.active_mask[:, None])
        outputs = joint_paper.search(design, q, fed_back, partial, decided=True)
    return outputs


def _decode(design: Design, q: Quantiser, inputs: Inputs, outputs: Outputs) -> Fixed:
    """Hand the outputs to the software decoder, and take its symbols in at node `known`."""
    symbols, weights = outputs.symbols.to_complex().T, outputs.weights.to_float().T
    decoded = decoded_symbols(design.link, symbols.astype(np.complex64, "C"), weights.astype(np.float32))
    return select(inputs.known_mask, inputs.known, q.sample("known", decoded))


def build(context: BuildContext[Stage]) -> Stage:
    design = context.design
    start = context.stage(start_of(design) if context.keys.form == "best" else "none")
    return Joint(design, Stream(Chain.stream(refinement(design)), start))

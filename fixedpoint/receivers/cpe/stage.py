"""Receivers `ideal` and `none`. Receiver `cpe` is the codebook's search with one flat trajectory."""

from dataclasses import dataclass

import numpy as np

from derotate.design.building import BuildContext
from derotate.fixedpoint.blocks.equaliser import derotated, equalise, invert_channel
from derotate.fixedpoint.blocks.fft import fft
from derotate.fixedpoint.defaults import common_nodes
from derotate.fixedpoint.interface import Inputs, Outputs, Stage
from derotate.fixedpoint.numbers.nodes import Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.codebook.stage import Codebook
from derotate.golden.receivers.codebook.plan import Search
from derotate.link.keys import Link


@dataclass(frozen=True)
class Uncorrected:
    link: Link

    def nodes(self) -> Nodes:
        return common_nodes(self.link)

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        inverse, weights = invert_channel(q, inputs.channel)
        zeros = np.zeros(len(inputs), dtype=np.int32)
        phase = Fixed.of(zeros, q.format("angle"))
        rotated = derotated(q, inputs.samples, phase)
        return Outputs(equalise(q, fft(q, rotated), inverse), weights, zeros, phase, inverse, rotated=rotated)


def build(context: BuildContext[Stage]) -> Stage:
    """The common phase is the search over a codebook of one flat trajectory."""
    return Codebook(Search.flat(context.design))


def build_uncorrected(context: BuildContext[Stage]) -> Stage:
    return Uncorrected(context.design.link)

"""Receivers `ideal`, `none` and `cpe`."""

import numpy as np

from derotate.design.schema import Design
from derotate.fixedpoint.blocks.equaliser import chain_gain, demodulate, invert_channel
from derotate.fixedpoint.defaults import common_nodes
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.numbers.nodes import Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.codebook import stage as codebook

NODE_NAMES = codebook.NODE_NAMES


def as_codebook(design: Design) -> Design:
    """Return the design whose search is `cpe`: one flat trajectory."""
    book = design.codebook.model_copy(update={"levels": 1, "segments": 1, "metric": "pilots"})
    hardware = design.hardware.model_copy(update={"lanes": None})
    return design.model_copy(update={"receiver": "codebook", "codebook": book, "hardware": hardware})


def nodes(design: Design) -> Nodes:
    return codebook.nodes(as_codebook(design)) if design.receiver == "cpe" else common_nodes(design)


def receive(design: Design, q: Quantiser, inputs: Inputs) -> Outputs:
    if design.receiver == "cpe":
        return codebook.receive(as_codebook(design), q, inputs)
    inverse, weights = invert_channel(q, inputs.channel, chain_gain(design))
    zeros = np.zeros(len(inputs), dtype=np.int32)
    phase = Fixed.of(zeros, q.format("angle"))
    return Outputs(demodulate(design, q, inputs.samples, phase, inverse), weights, zeros, phase, inverse)

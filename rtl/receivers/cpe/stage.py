"""Receivers `ideal`, `none` and `cpe`."""

from derotate.design.schema import Design
from derotate.fixedpoint.receivers.cpe.stage import as_codebook
from derotate.rtl.blocks.equaliser import demodulate, invert_channel
from derotate.rtl.interface import Inputs, Outputs
from derotate.rtl.pipeline.arithmetic import Formats
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.codebook import stage as codebook


def period(design: Design) -> int:
    return design.link.fft_size


def build(p: Pipeline, design: Design, formats: Formats, inputs: Inputs) -> Outputs:
    if design.receiver == "cpe":
        return codebook.build(p, as_codebook(design), formats, inputs)
    inverse, weights = invert_channel(p, design, formats, inputs.channel)
    phase = Wire.constant(0, fraction=formats["angle"].fraction)
    symbols = demodulate(p, design, formats, inputs.samples, phase, inverse)
    return Outputs(symbols, weights, Wire.constant(0), phase, inverse)

"""Receivers `ideal`, `none` and `cpe`."""

from derotate.fixedpoint.cpe import as_codebook
from derotate.golden.design.schema import Design
from derotate.rtl import codebook
from derotate.rtl.arithmetic import Formats
from derotate.rtl.equaliser import demodulate, invert_channel
from derotate.rtl.interface import Inputs, Outputs
from derotate.rtl.pipeline import Pipeline
from derotate.rtl.wire import Wire


def period(design: Design) -> int:
    return design.link.fft_size


def build(p: Pipeline, design: Design, formats: Formats, inputs: Inputs) -> Outputs:
    if design.receiver == "cpe":
        return codebook.build(p, as_codebook(design), formats, inputs)
    inverse, weights = invert_channel(p, design, formats, inputs.channel)
    phase = Wire.constant(0, fraction=formats["angle"].fraction)
    symbols = demodulate(p, design, formats, inputs.samples, phase, inverse)
    return Outputs(symbols, weights, Wire.constant(0), phase, inverse)

"""Receivers `ideal` and `none`. Receiver `cpe` is the codebook's search with one flat trajectory."""

from dataclasses import dataclass

from derotate.design.building import BuildContext
from derotate.fixedpoint.numbers.splits import Formats
from derotate.golden.receivers.codebook.plan import Search
from derotate.rtl.blocks.cordic import turned_back
from derotate.rtl.blocks.equaliser import equalise, invert_channel, transform
from derotate.rtl.interface import Inputs, Outputs, Stage
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.codebook.stage import searching


@dataclass(frozen=True)
class Uncorrected:
    clocks: int
    """That a symbol takes to pass."""

    def period(self) -> int:
        return self.clocks

    def build(self, p: Pipeline, formats: Formats, inputs: Inputs) -> Outputs:
        inverse, weights = invert_channel(p, formats, inputs.channel)
        phase = Wire.constant(0, fraction=formats["angle"].fraction)
        rotated = turned_back(p, formats, inputs.samples, phase, "rotated")
        symbols = equalise(p, formats, transform(p, p.beats, formats, rotated), inverse)
        return Outputs(symbols, weights, Wire.constant(0), phase, inverse, rotated)


def build(context: BuildContext[Stage]) -> Stage:
    """The common phase is the search over a codebook of one flat trajectory."""
    return searching(context.design, Search.flat(context.design))


def build_uncorrected(context: BuildContext[Stage]) -> Stage:
    return Uncorrected(context.design.symbol_beats)

"""The start and the passes, as a stream core has them."""

from dataclasses import dataclass, replace

from derotate.design.building import BuildContext
from derotate.fixedpoint.numbers.splits import Formats, stand_ins
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.refine.plan import Refinement
from derotate.rtl.interface import Inputs, Outputs, Stage
from derotate.rtl.pipeline.arithmetic import cast, masked
from derotate.rtl.pipeline.modules import own_module
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.chain.passes import Layer, refined
from derotate.rtl.receivers.refine import adaptive
from derotate.rtl.receivers.refine.stage import staged


def build(context: BuildContext[Stage]) -> Stage:
    """Return the receiver `refined`, which is given its channel."""
    return Stream(Chain.stream(Refinement.of(context.design)), context.stage(context.keys.start))


@dataclass(frozen=True)
class Stream:
    plan: Chain
    start: Stage

    def period(self) -> int:
        return self.start.period()

    def build(self, p: Pipeline, formats: Formats, inputs: Inputs) -> Outputs:
        used = Wire.constant(1)
        if self.plan.refinement.adapts:
            inputs, used = adaptive.filled(p, formats, inputs)
        first = _started(p, self.start, formats, inputs)
        if not self.plan.passes:
            return first
        if "angle" in stand_ins(formats, "start"):
            first = replace(first, common_phase=cast(p, first.common_phase, formats["angle"], flagged=False))
        return after_start(p, self.plan, formats, inputs, used, first)


@own_module("start", "Gives the first symbols, which the passes then refine.")
def _started(p: Pipeline, start: Stage, formats: Formats, inputs: Inputs) -> Outputs:
    return start.build(p, *staged(p, "start", formats, inputs))


def after_start(
    p: Pipeline, plan: Chain, formats: Formats, inputs: Inputs, used: Wire, first: Outputs
) -> Outputs:
    """Give every symbol all the passes."""
    weights = masked(p, first.weights, used)
    started = replace(Layer.after(inputs, Wire.constant(1), first), weights=weights)
    *_, ((layer,), noise) = refined(p, plan, formats, [started], first.common_phase, adaptive.Recall())
    return replace(first, symbols=masked(p, layer.symbols, used), weights=weights, noise=noise)

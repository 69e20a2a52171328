"""Receiver `refined`: a start, then one copy of the refinement for each pass."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from amaranth import Shape

from derotate.fixedpoint.numbers.splits import Early, Formats, stand_ins
from derotate.fixedpoint.receivers.refine.tables import decision_table, smoothing_exponent, weight_thresholds
from derotate.golden.receivers.refine.plan import Refinement, reaches
from derotate.rtl.blocks.cordic import polar
from derotate.rtl.blocks.decisions import as_decided, look_up
from derotate.rtl.blocks.equaliser import demodulate
from derotate.rtl.blocks.fft import Fft
from derotate.rtl.blocks.smoothing import moving_sum
from derotate.rtl.interface import Inputs, Outputs, Stage
from derotate.rtl.pipeline.arithmetic import cast, complex_product
from derotate.rtl.pipeline.logic import Mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


@dataclass(frozen=True)
class Refine:
    plan: Refinement
    start: Stage

    def period(self) -> int:
        return self.start.period()

    def build(self, p: Pipeline, formats: Formats, inputs: Inputs) -> Outputs:
        plan, passes = self.plan, self.plan.settings.passes
        first = self.start.build(p, *staged(p, "start", formats, inputs))
        if not passes:
            return first
        assert first.inverse is not None
        symbols, strength = first.symbols, weight_class(p, formats, first.weights)
        drafts = [staged(p, "draft", formats, inputs)] if passes > 1 else []
        for stage in [*drafts * (passes - 1), (formats, inputs)]:
            symbols = track(p, plan, *stage, decide(p, plan, *stage, symbols, strength), first.inverse)
        phase = first.common_phase
        if "angle" in stand_ins(formats, "start"):
            phase = cast(p, phase, formats["angle"], flagged=False)
        return replace(first, symbols=symbols, common_phase=phase)


def staged(p: Pipeline, stage: Early, formats: Formats, inputs: Inputs) -> tuple[Formats, Inputs]:
    """Return the formats and the samples of a stage before the last pass."""
    if own := stand_ins(formats, stage).get("sample"):
        inputs = replace(inputs, samples=cast(p, inputs.samples, formats[own]))
    return formats.in_stage(stage), inputs


def weight_class(p: Pipeline, formats: Formats, weights: Wire) -> Wire:
    thresholds = weight_thresholds(formats["weight"]).tolist()
    above = [p.step("above", lambda weight, least=least: weight >= least, weights) for least in thresholds]
    return p.step(
        "weight_class", lambda low, middle, high: Mux(middle, 2 + high, low), *above, shape=Shape(2)
    )


def decide(
    p: Pipeline, plan: Refinement, formats: Formats, inputs: Inputs, symbols: Wire, strength: Wire
) -> Wire:
    """Return decisions on equalised symbols, with the known ones put back."""
    table = decision_table(plan, formats["decision_input"], formats["decision"])
    address = cast(p, symbols, formats["decision_input"], flagged=False)
    axes = (look_up(p, table, part, strength, inputs.constellation) for part in (address.re, address.im))
    return as_decided(p, plan.link, inputs, *axes)


def inverse_fft(size: int, formats: Formats, make: Callable[..., Fft] = Fft.shared) -> Fft:
    """Its result only ever serves an estimate, so it has the drafts' twiddle factors in every pass."""
    twiddle = formats.in_stage("draft")["twiddle"]
    return make(size, formats["rebuilt"], twiddle, formats["ifft"], formats["ifft"], inverse=True)


def track(
    p: Pipeline, plan: Refinement, formats: Formats, inputs: Inputs, decided: Wire, inverse: Wire
) -> Wire:
    """De-rotate y by the angle of the smoothed y·conj(x̂), x̂ = IFFT(H·decided), and equalise again."""
    spectrum = cast(p, complex_product(p, decided, inputs.channel), formats["rebuilt"])
    rebuilt = inverse_fft(p.beats, formats).within(p, "ifft", value=spectrum)["value"]
    smoothed = cast(p, complex_product(p, inputs.samples, rebuilt, conjugate=True), formats["product"])
    for before, after in reaches(plan):
        smoothed = moving_sum(p, smoothed, before, after)
    _, phase = polar(p, formats, cast(p, smoothed.scaled(smoothing_exponent(plan)), formats["smoothed"]))
    return demodulate(p, p.beats, formats, inputs.samples, phase, inverse)

"""Receiver `refined`: a start, then one copy of the refinement for each pass."""

from dataclasses import dataclass, replace

from amaranth import Shape

from derotate.design.building import BuildContext
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Early, Formats, stand_ins
from derotate.fixedpoint.receivers.refine.tables import decision_table, smoothing_exponent, weight_thresholds
from derotate.golden.receivers.refine.plan import Refinement, reaches
from derotate.rtl.blocks.cordic import polar
from derotate.rtl.blocks.decisions import as_decided, look_up
from derotate.rtl.blocks.equaliser import demodulate, equalise, inverse_fft, rounded_product, transform
from derotate.rtl.blocks.octaves import octaves
from derotate.rtl.blocks.smoothing import moving_sum
from derotate.rtl.folding.regions import begins_pass, reusable
from derotate.rtl.interface import Inputs, Outputs, Stage
from derotate.rtl.pipeline.arithmetic import cast, masked, running_sum
from derotate.rtl.pipeline.logic import mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.refine import adaptive


@dataclass(frozen=True)
class Refine:
    plan: Refinement
    start: Stage

    def period(self) -> int:
        return self.start.period()

    def build(self, p: Pipeline, formats: Formats, inputs: Inputs) -> Outputs:
        plan, passes = self.plan, self.plan.settings.passes
        if plan.adapts:
            inputs, used = adaptive.filled(p, formats, inputs)
        result = self.start.build(p, *staged(p, "start", formats, inputs))
        if not passes:
            return result
        inverse = result.inverse
        assert inverse is not None
        if "angle" in stand_ins(formats, "start"):
            result = replace(
                result, common_phase=cast(p, result.common_phase, formats["angle"], flagged=False)
            )
        drafts = [staged(p, "draft", formats, inputs)] if passes > 1 else []
        stages = [*drafts * (passes - 1), (formats, inputs)]
        if plan.adapts:
            return adapting(p, plan, stages, result, used)
        symbols, strength = result.symbols, weight_class(p, formats, result.weights)
        for stage in stages:
            symbols = track(p, plan, *stage, decide(p, plan, *stage, symbols, strength), inverse)
        return replace(result, symbols=symbols)


def adapting(
    p: Pipeline, plan: Refinement, stages: list[tuple[Formats, Inputs]], first: Outputs, used: Wire
) -> Outputs:
    assert first.rotated is not None and first.inverse is not None
    weights = masked(p, first.weights, used)
    signal, rotated, symbols = p.hold(octaves(p, running_sum(p, weights))), first.rotated, first.symbols
    verdict: adaptive.Verdict | adaptive.Recall = adaptive.Recall()
    channel = cast(p, stages[-1][1].channel, stages[-1][0]["pull_channel"])
    for formats, given in stages:
        inputs = replace(given, channel=channel)
        rotated, noise, verdict = adaptive.refine_once(
            p, plan, formats, inputs, signal, rotated, symbols, verdict
        )
        symbols = equalise(p, formats, transform(p, p.beats, formats, rotated), first.inverse)
    return replace(first, symbols=masked(p, symbols, used), weights=weights, noise=noise)


def staged(p: Pipeline, stage: Early, formats: Formats, inputs: Inputs) -> tuple[Formats, Inputs]:
    """Return the formats and the samples of a stage before the last pass."""
    if own := stand_ins(formats, stage).get("sample"):
        inputs = replace(inputs, samples=cast(p, inputs.samples, formats[own]))
    return formats.in_stage(stage), inputs


def weight_class(p: Pipeline, formats: Formats, weights: Wire) -> Wire:
    thresholds = weight_thresholds(formats["weight"]).tolist()
    above = [p.step("above", lambda weight, least=least: weight >= least, weights) for least in thresholds]
    return p.step(
        "weight_class", lambda low, middle, high: mux(middle, 2 + high, low), *above, shape=Shape(2)
    )


@begins_pass
def decide(
    p: Pipeline, plan: Refinement, formats: Formats, inputs: Inputs, symbols: Wire, strength: Wire
) -> Wire:
    """Return decisions on equalised symbols, with the known ones put back."""
    table = decision_table(plan, formats["decision_input"], formats["decision"])
    address = cast(p, symbols, formats["decision_input"], flagged=False)
    axes = (look_up(p, table, part, strength, inputs.constellation) for part in (address.re, address.im))
    return as_decided(p, plan.link, inputs, *axes)


def track(
    p: Pipeline, plan: Refinement, formats: Formats, inputs: Inputs, decided: Wire, inverse: Wire
) -> Wire:
    """De-rotate y by the angle of the smoothed y·conj(x̂), x̂ = IFFT(H·decided), and equalise again."""
    spectrum = rounded_product(p, decided, inputs.channel, formats["rebuilt"])
    rebuilt = inverse_fft(p, formats).within(p, "ifft", value=spectrum)["value"]
    product = rounded_product(p, inputs.samples, rebuilt, formats["product"], conjugate=True)
    _, phase = polar(p, formats, _smoothed(p, plan, product, formats["smoothed"]))
    return demodulate(p, p.beats, formats, inputs.samples, phase, inverse)


@reusable
def _smoothed(p: Pipeline, plan: Refinement, wire: Wire, fmt: Format) -> Wire:
    for before, after in reaches(plan):
        wire = moving_sum(p, wire, before, after)
    return cast(p, wire.scaled(smoothing_exponent(plan)), fmt)


def build(context: BuildContext[Stage]) -> Stage:
    return Refine(Refinement.of(context.design), context.stage(context.keys.start))

"""A pass with fixed settings: decide, rebuild the symbol, and track the phase against it."""

from dataclasses import replace

from amaranth import Shape

from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Early, Formats, stand_ins
from derotate.fixedpoint.receivers.refine.tables import decision_table, smoothing_exponent, weight_thresholds
from derotate.golden.receivers.refine.plan import Refinement, reaches
from derotate.rtl.blocks.cordic import polar
from derotate.rtl.blocks.decisions import as_decided, look_up
from derotate.rtl.blocks.equaliser import demodulate, inverse_fft, rounded_product
from derotate.rtl.blocks.smoothing import moving_sum
from derotate.rtl.folding.regions import begins_pass, reusable
from derotate.rtl.interface import Inputs
from derotate.rtl.pipeline.arithmetic import cast
from derotate.rtl.pipeline.logic import mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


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

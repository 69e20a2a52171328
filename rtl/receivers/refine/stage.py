"""Receiver `refined`: the receiver `refine.start`, then one copy of the refinement for each pass."""

from dataclasses import replace

import numpy as np
from amaranth import Mux, Shape

from derotate.design.receivers import stage_module
from derotate.design.schema import Design
from derotate.fixedpoint.blocks.decisions import decision_table, weight_thresholds
from derotate.fixedpoint.numbers import splits
from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.fixedpoint.receivers.refine.stage import smoothing_exponent
from derotate.golden.receivers.refine.stage import reaches
from derotate.rtl.blocks.cordic import Vector
from derotate.rtl.blocks.decisions import look_up
from derotate.rtl.blocks.equaliser import demodulate
from derotate.rtl.blocks.fft import Fft
from derotate.rtl.interface import Inputs, Outputs
from derotate.rtl.pipeline.arithmetic import (
    Formats,
    accumulate,
    cast,
    complex_product,
    masked,
    select,
    subtract,
)
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


def period(design: Design) -> int:
    start = design.refine.start
    return int(stage_module(start, "rtl").period(design.with_receiver(start)))


def build(p: Pipeline, design: Design, formats: Formats, inputs: Inputs) -> Outputs:
    start, passes = design.refine.start, design.refine.passes
    stage = staged(p, "start", design.with_receiver(start), formats, inputs)
    first: Outputs = stage_module(start, "rtl").build(p, *stage)
    if not passes:
        return first
    assert first.inverse is not None
    symbols, strength = first.symbols, weight_class(p, formats, first.weights)
    drafts = [staged(p, "draft", design, formats, inputs)] if passes > 1 else []
    for stage in [*drafts * (passes - 1), (design, formats, inputs)]:
        symbols = track(p, *stage, decide(p, *stage, symbols, strength), first.inverse)
    phase = first.common_phase
    if "angle" in splits.stand_ins(formats, "start"):
        phase = cast(p, phase, formats["angle"], flagged=False)
    return replace(first, symbols=symbols, common_phase=phase)


def in_stage(formats: Formats, stage: splits.Stage) -> Formats:
    """Return the formats with a stage's own nodes in their parents' places."""
    return formats | {name: formats[own] for name, own in splits.stand_ins(formats, stage).items()}


def staged(
    p: Pipeline, stage: splits.Stage, design: Design, formats: Formats, inputs: Inputs
) -> tuple[Design, Formats, Inputs]:
    """Return the CORDIC settings, the formats and the samples of a stage before the last pass."""
    if own := splits.stand_ins(formats, stage).get("sample"):
        inputs = replace(inputs, samples=cast(p, inputs.samples, formats[own]))
    return splits.design_in(design, formats, stage), in_stage(formats, stage), inputs


def weight_class(p: Pipeline, formats: Formats, weights: Wire) -> Wire:
    thresholds = weight_thresholds(formats["weight"]).tolist()
    above = [p.step("above", lambda weight, least=least: weight >= least, weights) for least in thresholds]
    return p.step(
        "weight_class", lambda low, middle, high: Mux(middle, 2 + high, low), *above, shape=Shape(2)
    )


def decide(
    p: Pipeline, design: Design, formats: Formats, inputs: Inputs, symbols: Wire, strength: Wire
) -> Wire:
    """Return decisions on equalised symbols, with the known ones put back."""
    table = decision_table(design, formats["decision_input"], formats["decision"])
    address = cast(p, symbols, formats["decision_input"], flagged=False)
    real, imaginary = (
        look_up(p, table, part, strength, inputs.constellation) for part in (address.re, address.im)
    )
    if design.link.orders[0] == 2:  # BPSK has no quadrature part.
        has_both = (
            inputs.constellation.map(lambda code: code.any())
            if len(design.link.orders) > 1
            else Wire.constant(0)
        )
        imaginary = masked(p, imaginary, has_both)
    return select(p, inputs.known_mask, inputs.known, Wire.complex(*p.align(real, imaginary)))


def track(
    p: Pipeline, design: Design, formats: Formats, inputs: Inputs, decided: Wire, inverse: Wire
) -> Wire:
    """De-rotate y by the angle of the smoothed y·conj(x̂), x̂ = IFFT(H·decided), and equalise again."""
    spectrum = cast(p, complex_product(p, decided, inputs.channel), formats["rebuilt"])
    ifft = Fft(
        design.link.fft_size,
        spectrum.format,
        in_stage(formats, "draft")["twiddle"],
        formats["ifft"],
        formats["ifft"],
        inverse=True,
    )
    rebuilt = ifft.within(p, "ifft", value=spectrum)["value"]
    smoothed = cast(p, complex_product(p, inputs.samples, rebuilt, conjugate=True), formats["product"])
    for before, after in reaches(design):
        smoothed = moving_sum(p, smoothed, before, after)
    smoothed = cast(p, smoothed.scaled(smoothing_exponent(design)), formats["smoothed"])
    settings = design.cordic
    vector = Vector(smoothed.format, formats["angle"], settings.vector_iterations, settings.guard_bits)
    phase = vector.within(p, "vector", value=smoothed)["angle"]
    return demodulate(p, design, formats, inputs.samples, phase, inverse)


def moving_sum(p: Pipeline, wire: Wire, before: int, after: int) -> Wire:
    """Return the sums from n - before to n + after, cut off at the burst's ends.

    Each is the difference of two running sums. Those may wrap, since their difference always fits.
    """
    beats = np.arange(p.beats)
    growth = bits_to_count(min(before + after + 1, p.beats))
    running = accumulate(p, wire, p.schedule(beats == 0, wire.start), growth)
    time = running.start + after
    inside = p.schedule(beats + after < p.beats, time)
    leading = select(p, inside, running.retimed(time), p.hold(running).retimed(time))
    started = p.schedule(beats > before, time)
    if started.is_zero:
        return leading
    trailing = masked(p, p.at(running, time + before + 1).retimed(time), started)
    return subtract(p, leading, trailing, running.shape)

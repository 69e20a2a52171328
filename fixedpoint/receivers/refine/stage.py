"""Receiver `refined`: the receiver `refine.start`, then passes that track the phase against decisions."""

from dataclasses import replace

import numpy as np

from derotate.common.errors import InputError
from derotate.design.receivers import stage_module
from derotate.design.schema import Design
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks import cordic
from derotate.fixedpoint.blocks.decisions import decision_table, look_up, weight_thresholds
from derotate.fixedpoint.blocks.equaliser import demodulate
from derotate.fixedpoint.blocks.fft import ifft
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.numbers import splits
from derotate.fixedpoint.numbers.nodes import Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count, complex_product, select
from derotate.fixedpoint.receivers.codebook import stage as codebook
from derotate.golden.receivers.refine.stage import moving_sum, reaches

NODE_NAMES = (*codebook.NODE_NAMES, *defaults.refine_nodes(Design()), *splits.NODE_NAMES)


def nodes(design: Design) -> Nodes:
    start = design.refine.start
    first: Nodes = stage_module(start, "fixed").nodes(design.with_receiver(start))
    if not design.refine.passes:
        return first
    table = first | defaults.refine_nodes(design)
    return table | splits.split_nodes(table, design.refine.passes)


def receive(design: Design, q: Quantiser, inputs: Inputs) -> Outputs:
    start, passes = design.refine.start, design.refine.passes
    first: Outputs = stage_module(start, "fixed").receive(
        *staged("start", design.with_receiver(start), q, inputs)
    )
    if not passes:
        return replace(first, bits=None)
    if first.inverse is None:
        raise InputError(f"refine.start = {start!r} cannot start the bit-true refinement; use golden.")
    symbols, drafts = first.symbols, [staged("draft", design, q, inputs)] if passes > 1 else []
    for stage in [*drafts * (passes - 1), (design, q, inputs)]:
        symbols = track(*stage, decide(*stage, symbols, first.weights), first.inverse)
    phase = first.common_phase
    if "angle" in q.in_stage("start").stand_ins:
        phase = q.cast("angle", phase)
    return replace(first, symbols=symbols, common_phase=phase, bits=None)


def staged(
    stage: splits.Stage, design: Design, q: Quantiser, inputs: Inputs
) -> tuple[Design, Quantiser, Inputs]:
    """Return the CORDIC settings, the formats and the samples of a stage before the last pass."""
    design = splits.design_in(design, {name: node.format for name, node in q.nodes.items()}, stage)
    q = q.in_stage(stage)
    if "sample" in q.stand_ins:
        inputs = replace(inputs, samples=q.cast("sample", inputs.samples))
    return design, q, inputs


def decide(design: Design, q: Quantiser, inputs: Inputs, symbols: Fixed, weights: Fixed) -> Fixed:
    """Return decisions on equalised symbols, with the known ones put back."""
    table = decision_table(design, q.format("decision_input"), q.format("decision"))
    weight_class = np.searchsorted(weight_thresholds(q.format("weight")), weights.raw, side="right")
    decided = look_up(design, table, inputs.constellation, weight_class, q.cast("decision_input", symbols))
    decided.raw[1] *= inputs.constellation > 0  # BPSK has no quadrature part.
    return select(inputs.known_mask, inputs.known, decided)


def smoothing_exponent(design: Design) -> int:
    """Return the power of two that brings the moving sums down to at most their mean."""
    size = design.link.fft_size
    return -bits_to_count(int(np.prod([min(before + after + 1, size) for before, after in reaches(design)])))


def track(design: Design, q: Quantiser, inputs: Inputs, decided: Fixed, inverse: Fixed) -> Fixed:
    """De-rotate y by the angle of the smoothed y·conj(x̂), x̂ = IFFT(H·decided), and equalise again."""
    rebuilt = ifft(q, q.cast("rebuilt", complex_product(decided, inputs.channel)))
    smoothed = q.cast("product", complex_product(inputs.samples, rebuilt, conjugate=True))
    for before, after in reaches(design):
        total = moving_sum(smoothed.wide(), before, after, axis=1)
        smoothed = smoothed.with_raw(total, bits_to_count(before + after + 1))
    smoothed = q.cast("smoothed", smoothed.scaled(smoothing_exponent(design)))
    settings = design.cordic
    _, phase = cordic.vector(
        smoothed, q.format("angle").width, settings.vector_iterations, settings.guard_bits
    )
    return demodulate(design, q, inputs.samples, q.cast("angle", phase), inverse)

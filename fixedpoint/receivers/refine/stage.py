"""A pass with fixed settings: decide, rebuild the symbol, and track the phase against it."""

from dataclasses import replace

import numpy as np

from derotate.fixedpoint.blocks import cordic, decisions
from derotate.fixedpoint.blocks.equaliser import demodulate
from derotate.fixedpoint.blocks.fft import ifft
from derotate.fixedpoint.blocks.smoothing import moving_sum
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers import splits
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, complex_product
from derotate.fixedpoint.receivers.refine.tables import decision_table, smoothing_exponent, weight_thresholds
from derotate.golden.receivers.refine.plan import Refinement, reaches


def staged(stage: splits.Early, q: Quantiser, inputs: Inputs) -> tuple[Quantiser, Inputs]:
    """Return the formats and the samples of a stage before the last pass."""
    q = q.in_stage(stage)
    return q, replace(inputs, samples=q.cast("sample", inputs.samples)) if "sample" in q.stand_ins else inputs


def decide(plan: Refinement, q: Quantiser, inputs: Inputs, symbols: Fixed, weights: Fixed) -> Fixed:
    """Return decisions on equalised symbols, with the known ones put back."""
    table = decision_table(plan, q.format("decision_input"), q.format("decision"))
    weight_class = (weights.raw >= weight_thresholds(q.format("weight"))[:, None, None]).sum(
        axis=0, dtype=np.int32
    )
    return decisions.decide(plan.link, table, inputs, q.cast("decision_input", symbols), weight_class)


def track(plan: Refinement, q: Quantiser, inputs: Inputs, decided: Fixed, inverse: Fixed) -> Fixed:
    """De-rotate y by the angle of the smoothed y·conj(x̂), x̂ = IFFT(H·decided), and equalise again."""
    rebuilt = ifft(q, q.cast("rebuilt", complex_product(decided, inputs.channel)))
    smoothed = q.cast("product", complex_product(inputs.samples, rebuilt, conjugate=True))
    for before, after in reaches(plan):
        smoothed = moving_sum(smoothed, before, after)
    _, phase = cordic.polar(q, q.cast("smoothed", smoothed.scaled(smoothing_exponent(plan))))
    return demodulate(q, inputs.samples, phase, inverse)

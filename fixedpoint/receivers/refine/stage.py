"""Receiver `refined`: a start, then passes that track the phase against decisions."""

from dataclasses import dataclass, replace

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.common.errors import InputError
from derotate.design.building import BuildContext
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks import cordic, decisions
from derotate.fixedpoint.blocks.equaliser import demodulate, equalise
from derotate.fixedpoint.blocks.fft import fft, ifft
from derotate.fixedpoint.blocks.octaves import octaves
from derotate.fixedpoint.blocks.smoothing import moving_sum
from derotate.fixedpoint.interface import Inputs, Outputs, Stage
from derotate.fixedpoint.numbers import splits
from derotate.fixedpoint.numbers.nodes import Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, complex_product, total
from derotate.fixedpoint.receivers.refine import adaptive
from derotate.fixedpoint.receivers.refine.tables import decision_table, smoothing_exponent, weight_thresholds
from derotate.golden.receivers.refine.plan import Refinement, reaches
from derotate.link.keys import Link

NODE_NAMES = (*defaults.refine_nodes(Link()), *defaults.adaptive_nodes(Link()), *splits.NODE_NAMES)


@dataclass(frozen=True)
class Refine:
    plan: Refinement
    start: Stage

    def nodes(self) -> Nodes:
        if not (passes := self.plan.settings.passes):
            return self.start.nodes()
        table = self.start.nodes() | (defaults.adaptive_nodes if self.plan.adapts else defaults.refine_nodes)(
            self.plan.link
        )
        return table | splits.split_nodes(table, passes)

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        plan, passes = self.plan, self.plan.settings.passes
        if plan.adapts:
            inputs, empty = adaptive.filled(q, inputs)
        result = replace(self.start.receive(*staged("start", q, inputs)), bits=None)
        if not passes:
            return result
        if (inverse := result.inverse) is None:
            start = plan.settings.start
            raise InputError(f"refine.start = {start!r} cannot start the bit-true refinement; use golden.")
        if "angle" in q.in_stage("start").stand_ins:
            result = replace(result, common_phase=q.cast("angle", result.common_phase))
        drafts = [staged("draft", q, inputs)] if passes > 1 else []
        stages, symbols = [*drafts * (passes - 1), (q, inputs)], result.symbols
        if plan.adapts:
            return adapting(plan, stages, result, empty)
        for stage in stages:
            symbols = track(plan, *stage, decide(plan, *stage, symbols, result.weights), inverse)
        return replace(result, symbols=symbols)


def adapting(
    plan: Refinement, stages: list[tuple[Quantiser, Inputs]], first: Outputs, empty: BoolArray
) -> Outputs:
    assert first.rotated is not None and first.inverse is not None
    weights = first.weights.with_raw(first.weights.raw * ~empty)
    signal, rotated, symbols = octaves(total(weights)), first.rotated, first.symbols
    verdict: adaptive.Verdict | IntArray = np.arange(len(first.trajectory))
    channel = stages[-1][0].cast("pull_channel", stages[-1][1].channel)
    for q, given in stages:
        inputs = replace(given, channel=channel)
        rotated, noise, verdict = adaptive.refine_once(plan, q, inputs, signal, rotated, symbols, verdict)
        symbols = equalise(q, fft(q, rotated), first.inverse)
    if empty.any():
        symbols = symbols.with_raw(symbols.raw * ~empty)
    return replace(first, symbols=symbols, weights=weights, noise=noise)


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


def build(context: BuildContext[Stage]) -> Stage:
    return Refine(Refinement.of(context.design), context.stage(context.keys.start))

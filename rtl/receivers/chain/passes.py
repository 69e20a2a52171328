"""The loop over the passes, and the tracker between two of them. Each pass has logic of its own."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

from derotate.fixedpoint.numbers.splits import Formats
from derotate.golden.receivers.chain.plan import Chain
from derotate.rtl.blocks.cordic import turned_back
from derotate.rtl.blocks.equaliser import equalise, invert_channel, transform
from derotate.rtl.blocks.octaves import octaves
from derotate.rtl.folding.pipeline import after_next, latency_critical
from derotate.rtl.interface import Inputs, Outputs
from derotate.rtl.pipeline.arithmetic import add, cast, complex_product, masked, running_sum, total
from derotate.rtl.pipeline.modules import own_module
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.estimator.training import channel_lead
from derotate.rtl.receivers.refine import adaptive
from derotate.rtl.receivers.refine.stage import decide, staged, track, weight_class

Track = Callable[[int, Wire, Wire, Wire, int], Wire]
"""From a layer, its (d - e)·conj(d), its decisions' slope, whether they count and a time, to the channel."""


@dataclass(frozen=True)
class Layer:
    """One layer between two passes."""

    inputs: Inputs
    """Filled, if the passes adapt."""
    used: Wire
    """Where it has a channel. Symbols and weights are yet to be masked by this."""
    symbols: Wire
    weights: Wire
    inverse: Wire | None
    rotated: Wire | None
    coarse_channel: Wire | None = None

    @classmethod
    def after(cls, inputs: Inputs, used: Wire, first: Outputs) -> "Layer":
        return cls(inputs, used, first.symbols, first.weights, first.inverse, first.rotated)


class Refined(NamedTuple):
    layers: list[Layer]
    noise: Wire | None


def refined(
    p: Pipeline,
    plan: Chain,
    formats: Formats,
    layers: list[Layer],
    common_phase: Wire,
    history: adaptive.Oscillator | adaptive.Recall,
    ours: Wire | None = None,
    tracker: Track | None = None,
) -> Iterator[Refined]:
    """Yield the result of each pass. `ours` marks our subcarriers, if all others are zero."""
    refinement, noise = plan.refinement, None
    drafts = [staged(p, "draft", formats, x.inputs) for x in layers if plan.passes > 1]
    if not refinement.adapts:
        strength = weight_class(p, formats, layers[0].weights)
    else:
        weights = total(p, [masked(p, x.weights, x.used) for x in layers])
        signal = p.hold(octaves(p, running_sum(p, weights)))
        given = adaptive.Given(
            signal, common_phase, *adaptive.sparsity_of(p, formats, ours), bool(plan.tracker)
        )
    for number in range(plan.passes):
        own = [inputs for _, inputs in drafts] if number + 1 < plan.passes else [x.inputs for x in layers]
        stage = drafts[0][0] if number + 1 < plan.passes else formats
        if not refinement.adapts:
            layers = [_fixed_pass(p, plan, stage, own[0], layers[0], strength)]
        else:
            follower = tracker if plan.tracker and number == plan.tracker.follows else None
            layers, noise, history = _adaptive_pass(p, plan, stage, own, layers, given, history, follower)
        yield Refined(layers, noise)


@own_module("pass", "Estimates each sample's phase from decisions, and takes it out.", "layer")
def _fixed_pass(
    p: Pipeline, plan: Chain, formats: Formats, own: Inputs, layer: Layer, strength: Wire
) -> Layer:
    assert layer.inverse is not None
    decided = decide(p, plan.refinement, formats, own, layer.symbols, strength)
    return replace(layer, symbols=track(p, plan.refinement, formats, own, decided, layer.inverse))


@own_module(
    "pass", "Estimates each sample's phase from decisions, and takes it out.", "layers noise oscillator"
)
def _adaptive_pass(
    p: Pipeline,
    plan: Chain,
    formats: Formats,
    own: list[Inputs],
    layers: list[Layer],
    given: adaptive.Given,
    history: adaptive.Oscillator | adaptive.Recall,
    tracker: Track | None,
) -> tuple[list[Layer], Wire, adaptive.Oscillator | adaptive.Recall]:
    """`own` has each layer's samples in this pass's formats."""

    def critical() -> AbstractContextManager[None]:
        # A radio's answer waits for these blocks. A stream core would rather share them.
        return latency_critical(p) if plan.demaps else nullcontext()

    before = []
    for layer, inputs in zip(layers, own, strict=True):
        rotated = layer.rotated or turned_back(p, formats, inputs.samples, given.common_phase, "rotated")
        coarse = layer.coarse_channel or cast(p, layer.inputs.channel, formats["coarse_channel"])
        before.append(
            adaptive.Before(
                replace(layer.inputs, samples=inputs.samples, channel=coarse), rotated, layer.symbols
            )
        )
    with critical():
        result = adaptive.refine_once(p, plan.refinement, formats, before, given, history)
        spectra = [transform(p, p.beats, formats, each) for each in result.rotated]
    after = []
    for index, (layer, spectrum) in enumerate(zip(layers, spectra, strict=True)):
        layer = replace(layer, rotated=result.rotated[index], coarse_channel=before[index].inputs.channel)
        if tracker:
            layer = _tracked(p, plan, formats, layer, spectrum, given, result.works, index, tracker)
        assert layer.inverse is not None
        with critical():
            after.append(replace(layer, symbols=equalise(p, formats, spectrum, layer.inverse)))
    return after, result.noise, result.oscillator


@own_module("tracker", "Improves the channel from this pass's decisions.", "layer")
def _tracked(
    p: Pipeline,
    plan: Chain,
    formats: Formats,
    layer: Layer,
    spectrum: Wire,
    given: adaptive.Given,
    works: Wire,
    index: int,
    tracker: Track,
) -> Layer:
    """Return the layer with the channel that the tracker makes of this pass's `spectrum`."""
    assert plan.tracker is not None and layer.inverse is not None
    # With a lag, it can leave the blocks to the passes, until the next symbol's pass is under way.
    later = after_next(p, layer.symbols.start + channel_lead(p)) if plan.tracker.lag else 0
    symbols = equalise(p, formats, p.at(spectrum, max(later, spectrum.start)), layer.inverse)
    error, slope = adaptive.decision_errors(
        p, plan.refinement, formats, layer.inputs, symbols, given, endless=True
    )
    decided = cast(p, add(p, symbols, error), formats["decided"])
    updates = cast(p, complex_product(p, error, decided, conjugate=True), formats["tracker_update"])
    channel = masked(p, tracker(index, updates, slope, works, spectrum.start), layer.used)
    inputs, used = adaptive.filled(p, formats, replace(layer.inputs, channel=channel))
    inverse, weights = invert_channel(p, formats, inputs.channel)
    return replace(layer, inputs=inputs, used=used, inverse=inverse, weights=weights, coarse_channel=None)

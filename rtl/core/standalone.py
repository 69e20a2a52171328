"""Single blocks with plain ports, for use outside a core."""

from collections.abc import Callable
from typing import Any

from amaranth import EnableInserter, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from derotate.common.errors import InputError, suggest
from derotate.design.loading import changed
from derotate.design.schema import Design
from derotate.fixedpoint.blocks.equaliser import chain_gain
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.receivers.codebook.segments import gram_terms
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.codebook.plan import Search
from derotate.golden.receivers.refine.plan import Refinement
from derotate.rtl.blocks.cordic import Rotate, Vector
from derotate.rtl.blocks.equaliser import ChannelInverse, equalise, inverse_fft
from derotate.rtl.blocks.fft import Fft
from derotate.rtl.core.stream import hardware_formats, stage_inputs
from derotate.rtl.interface import Outputs
from derotate.rtl.pipeline.block import Block, stream_words
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.chain.stage import after_start
from derotate.rtl.receivers.codebook.lanes import Folding, choose, pilot_metric
from derotate.rtl.receivers.codebook.segments import gram_sums, segment_spectra
from derotate.rtl.receivers.refine import adaptive
from derotate.rtl.receivers.refine import stage as refine


class Standalone(wiring.Component):
    """A block whose fields are ports `i_<field>` and `o_<field>`. While `ce` is low it stands still."""

    ce: Any
    i_valid: Any
    o_valid: Any

    def __init__(self, block: Block) -> None:
        self.block = block
        self._inputs, self._outputs = _pins("i", block.inputs, block.i), _pins("o", block.outputs, block.o)
        members = {"ce": In(1), "i_valid": In(1), "o_valid": Out(1)}
        members |= {name: In(word.shape()) for name, word in self._inputs.items()}
        super().__init__(members | {name: Out(word.shape()) for name, word in self._outputs.items()})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.block = EnableInserter(self.ce)(self.block)
        m.d.comb += [word.eq(getattr(self, name)) for name, word in self._inputs.items()]
        m.d.comb += [getattr(self, name).eq(word) for name, word in self._outputs.items()]
        return m


def _pins(side: str, wires: dict[str, Wire], port: Any) -> dict[str, Any]:
    ends = {name: ("_re", "_im") if len(wire.parts) == 2 else ("",) for name, wire in wires.items()}
    names = ["valid", *(name + end for name in ends for end in ends[name])]
    return {f"{side}_{name}": word for name, word in zip(names, stream_words(port), strict=True)}


def design_block(design: Design, name: str) -> Block:
    """Return one of `BLOCKS` with the formats that it has in the design's core, where it last occurs.

    Args:
        design: A design that has a core.
        name: `cordic-rotate`, `cordic-vector`, `fft`, `ifft`, `equaliser`, `segments`, `lanes` or `refine`.
    """
    if name not in BLOCKS:
        raise InputError(f"there is no block {name!r}. {suggest(name, BLOCKS)}")
    formats = hardware_formats(design)
    build, needs = BLOCKS[name]
    if needs not in formats:
        raise InputError(f"receiver {design.receiver} has no block {name!r} in this design.")
    return build(design, formats)


def _rotate(design: Design, formats: Formats) -> Block:
    cordic = design.cordic
    return Rotate(
        formats["sample"], formats["angle"], formats["rotated"], cordic.rotate_iterations, cordic.guard_bits
    )


def _vector(design: Design, formats: Formats) -> Block:
    """It takes `sample` and gives its magnitude as `rotated`, so that the same two keys set both units."""
    cordic = design.cordic
    return Vector(
        formats["sample"], formats["angle"], cordic.vector_iterations, cordic.guard_bits, formats["rotated"]
    )


def _fft(design: Design, formats: Formats) -> Block:
    return Fft(
        design.link.fft_size,
        formats["rotated"],
        formats["twiddle"],
        formats["fft"],
        formats["spectrum"],
        samples_per_clock=design.samples_per_clock,
    )


def _ifft(design: Design, formats: Formats) -> Block:
    return inverse_fft(Pipeline(design.link.fft_size, design.samples_per_clock), formats, Fft)


def _equaliser(design: Design, formats: Formats) -> Block:
    p = Pipeline()
    spectrum, channel = (p.input(name, formats[name], is_complex=True) for name in ("spectrum", "channel"))
    taps = ChannelInverse.of(formats, chain_gain(formats, design.link.fft_size)).within(
        p, "inverse", channel=channel
    )
    return Block(p, {"symbol": equalise(p, formats, spectrum, taps["inverse"]), "weight": taps["weight"]})


def _segments(design: Design, formats: Formats) -> Block:
    """The segment transforms and their Gram sums, which come out on one beat for each symbol."""
    p = Pipeline(design.link.fft_size, design.samples_per_clock)
    start = refine.staged(p, "start", formats, stage_inputs(p, design, formats))
    spectra = segment_spectra(p, Search.of(design), *start)
    sums = p.align(*gram_sums(spectra, formats))
    ending = spectra.pipeline.follow(sums[0].start - spectra.pipeline.clocks, 1)
    return Block(p, {f"sum{term}": wire for term, wire in enumerate(sums)}, ending)


def _lanes(design: Design, formats: Formats) -> Block:
    """The pilot metric's lanes and the arg-min. The sums stay on the input for all of a symbol's rounds."""
    search, formats = Search.of(design), formats.in_stage("start")
    folding = Folding.of(search)
    p = Pipeline(folding.clocks)
    terms = range(len(gram_terms(search.segments)))
    sums = [p.at(p.input(f"sum{term}", formats["gram"], is_complex=True), 1) for term in terms]
    scores = [pilot_metric(p, search, formats, sums, lane) for lane in range(folding.lanes)]
    best = choose(p, folding, scores)
    ending = p.follow(best.metric.start - p.beats, 1)
    return Block(p, {"metric": best.metric, "phase": best.phase, "trajectory": best.trajectory}, ending)


def _refine(design: Design, formats: Formats) -> Block:
    """One pass. An adaptive one is a first pass, and also takes the samples that gave the symbols."""
    p = Pipeline(design.link.fft_size, design.samples_per_clock)
    plan = Refinement.of(changed(design, {"refine.passes": 1}))
    inputs = stage_inputs(p, design, formats)
    symbols, inverse = (p.input(name, formats[name], is_complex=True) for name in ("symbol", "inverse"))
    weights = p.input("weight", formats["weight"])
    if plan.adapts:
        (inputs, used), zero = adaptive.filled(p, formats, inputs), Wire.constant(0)
        rotated = p.input("rotated", formats["rotated"], is_complex=True)
        first = Outputs(symbols, weights, zero, zero, inverse, rotated=rotated)
        result = after_start(p, Chain.stream(plan), formats, inputs, used, first)
        assert result.noise is not None
        return Block(p, {"symbol": result.symbols, "noise": result.noise})
    decided = refine.decide(p, plan, formats, inputs, symbols, refine.weight_class(p, formats, weights))
    return Block(p, {"symbol": refine.track(p, plan, formats, inputs, decided, inverse)})


# Each block, and a node that shows that the design has it.
BLOCKS: dict[str, tuple[Callable[[Design, Formats], Block], str]] = {
    "cordic-rotate": (_rotate, "rotated"),
    "cordic-vector": (_vector, "rotated"),
    "fft": (_fft, "rotated"),
    "ifft": (_ifft, "ifft"),
    "equaliser": (_equaliser, "inverse"),
    "segments": (_segments, "gram"),
    "lanes": (_lanes, "gram"),
    "refine": (_refine, "smoothed"),
}

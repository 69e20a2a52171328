"""Stimulus for each block alone, and what the bit-true model expects of it.

Arrays are (beats of a burst, bursts) until they are flattened for the bench.
"""

from collections.abc import Callable

import numpy as np

from derotate.cocotb_tests.stimulus.scenarios import extreme_inputs
from derotate.cocotb_tests.stimulus.vectors import input_fields, parts
from derotate.common.arrays import IntArray
from derotate.design.loading import changed
from derotate.design.schema import Design
from derotate.fixedpoint.blocks import cordic
from derotate.fixedpoint.blocks.equaliser import chain_gain, equalise, invert_channel
from derotate.fixedpoint.blocks.fft import bit_reversed, fft, ifft
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.receivers.chain.stage import after_start
from derotate.fixedpoint.receivers.codebook.lanes import pilot_metrics
from derotate.fixedpoint.receivers.codebook.segments import (
    gram_sums,
    gram_terms,
    segment_spectra,
)
from derotate.fixedpoint.receivers.codebook.stage import arg_min
from derotate.fixedpoint.receivers.refine import adaptive
from derotate.fixedpoint.receivers.refine import stage as refine
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.codebook.plan import Search
from derotate.golden.receivers.refine.plan import Refinement
from derotate.link.transmission import transmit
from derotate.rtl.pipeline.block import column_names
from derotate.rtl.receivers.codebook.lanes import Folding

Fields = dict[str, IntArray]
Result = tuple[Fields, Fields, Quantiser]

_SINGLE_BEATS = 600
_BURSTS = 12
_EBN0_DB = 15.0


def block_vectors(design: Design, name: str, rng: np.random.Generator) -> tuple[Fields, Fields]:
    """Return the input ports' and the output ports' values, beat by beat; `o_overflow` is burst by burst."""
    stimulus, expected, q = _MAKERS[name](_Source(design, rng))
    stimulus, expected = (_by_column(design, name, fields) for fields in (stimulus, expected))
    return _flat("i", stimulus), _flat("o", expected) | {"o_overflow": q.overflow.astype(int)}


class _Source:
    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        self.design, self.rng, self.model = design, rng, FixedReceiver(design)
        self.order = bit_reversed(design.link.fft_size)

    def values(self, node: str, beats: int, bursts: int) -> Fixed:
        """Return complex values: every pairing of zero and the two limits, then random ones of every size."""
        fmt = self.model.nodes[node].format
        shifts = self.rng.integers(0, fmt.width, bursts) * self.rng.integers(0, 2, bursts)
        raw = self.rng.integers(fmt.lowest, fmt.highest + 1, (2, beats, bursts)) >> shifts
        corners = np.array(np.meshgrid(*[[0, fmt.lowest, fmt.highest]] * 2)).reshape(2, 1, -1)
        # Single beats repeat each corner, so that it meets many values of the other input.
        corners = np.tile(corners, 16) if beats == 1 else corners[..., [0, 4, 5, 8]]
        raw[..., : corners.shape[-1]] = corners
        return Fixed.of(raw.astype(np.int32), fmt)

    def symbols(self) -> Inputs:
        batch = transmit(self.design, _BURSTS, self.rng).batch(_EBN0_DB)
        return extreme_inputs(self.model, self.model.quantise(batch), self.rng)

    def core_fields(self, inputs: Inputs) -> Fields:
        return self.reordered(input_fields(inputs)) | parts("sample", inputs.samples)

    def reordered(self, fields: Fields) -> Fields:
        return {name: raw[self.order] for name, raw in fields.items()}


def _rotate(source: _Source) -> Result:
    q, settings = source.model.quantiser(_SINGLE_BEATS), source.design.cordic
    value, fmt = source.values("sample", 1, _SINGLE_BEATS), q.format("angle")
    angle = source.rng.integers(fmt.lowest, fmt.highest + 1, (1, _SINGLE_BEATS))
    angle[0, :72] = np.arange(-4, 4).repeat(9) << fmt.width - 3  # Each corner through each eighth of a turn.
    turned = cordic.rotate(value, Fixed.of(angle, fmt), settings.rotate_iterations, settings.guard_bits)
    return {**parts("value", value), "angle": angle}, parts("value", q.cast("rotated", turned)), q


def _vector(source: _Source) -> Result:
    q, settings = source.model.quantiser(_SINGLE_BEATS), source.design.cordic
    value = source.values("sample", 1, _SINGLE_BEATS)
    magnitude, angle = cordic.vector(
        value, q.format("angle").width, settings.vector_iterations, settings.guard_bits
    )
    return (
        parts("value", value),
        {"magnitude": q.cast("rotated", magnitude).raw, "angle": q.cast("angle", angle).raw},
        q,
    )


def _fft(source: _Source) -> Result:
    q, value = source.model.quantiser(_BURSTS), source.values("rotated", len(source.order), _BURSTS)
    return parts("value", value), source.reordered(parts("value", fft(q, value))), q


def _ifft(source: _Source) -> Result:
    q, value = source.model.quantiser(_BURSTS), source.values("rebuilt", len(source.order), _BURSTS)
    return source.reordered(parts("value", value)), parts("value", ifft(q, value)), q


def _equaliser(source: _Source) -> Result:
    q = source.model.quantiser(_SINGLE_BEATS)
    spectrum, channel = (source.values(node, 1, _SINGLE_BEATS) for node in ("spectrum", "channel"))
    spectrum = spectrum.with_raw(np.roll(spectrum.raw, 76, axis=-1))
    inverse, weights = invert_channel(q, channel, chain_gain(q.formats, len(source.order)))
    expected = {**parts("symbol", equalise(q, spectrum, inverse)), "weight": weights.raw}
    return parts("spectrum", spectrum) | parts("channel", channel), expected, q


def _segments(source: _Source) -> Result:
    inputs = source.symbols()
    read = source.model.as_the_core_reads(inputs)
    q, read = refine.staged("start", source.model.quantiser(len(inputs)), read)
    sums = gram_sums(q, segment_spectra(Search.of(source.design), q, read))
    return source.core_fields(inputs), _sums(sums, 1), q


def _lanes(source: _Source) -> Result:
    search, q = Search.of(source.design), source.model.quantiser(4 * _BURSTS).in_stage("start")
    sums = source.values("gram", len(gram_terms(search.segments)), 4 * _BURSTS)
    metrics, angles = pilot_metrics(search, q, sums)
    least = np.full(4 * _BURSTS, np.iinfo(np.int32).max, dtype=np.int32)
    index, phase = np.zeros_like(least), np.zeros_like(least)
    arg_min(metrics.raw, angles.raw, 0, least, index, phase)
    return _sums(sums, Folding.of(search).clocks), {"metric": least, "phase": phase, "trajectory": index}, q


def _refine(source: _Source) -> Result:
    plan, inputs = Refinement.of(changed(source.design, {"refine.passes": 1})), source.symbols()
    first = FixedReceiver(changed(source.design, {"refine.passes": 0})).run(inputs)
    assert first.inverse is not None
    q, read = source.model.quantiser(len(inputs)), source.model.as_the_core_reads(inputs)
    by_bin = parts("symbol", first.symbols) | parts("inverse", first.inverse) | {"weight": first.weights.raw}
    stimulus = source.core_fields(inputs) | source.reordered(by_bin)
    if not plan.adapts:
        decided = refine.decide(plan, q, read, first.symbols, first.weights)
        return (
            stimulus,
            source.reordered(parts("symbol", refine.track(plan, q, read, decided, first.inverse))),
            q,
        )
    read, empty = adaptive.filled(q, read)
    result = after_start(Chain.of(changed(source.design, {"refine.passes": 1})), q, read, empty, first)
    assert first.rotated is not None and result.noise is not None
    expected = parts("symbol", result.symbols) | {"noise": np.tile(result.noise.raw, (len(source.order), 1))}
    return stimulus | parts("rotated", first.rotated), source.reordered(expected), q


def _sums(sums: Fixed, beats: int) -> Fields:
    held = sums.with_raw(sums.raw[:, :, None].repeat(beats, axis=2))
    return {
        name: raw
        for term in range(sums.raw.shape[1])
        for name, raw in parts(f"sum{term}", held[:, term]).items()
    }


def _by_column(design: Design, block: str, fields: Fields) -> Fields:
    """Deal out the fields that have a value for each sample, if several come on a clock."""
    count, dealt = design.samples_per_clock, {}
    for name, raw in fields.items():
        if block == "lanes" or raw.shape[:-1] != (design.link.fft_size,):
            dealt[name] = raw
            continue
        field, part = (name[:-3], name[-3:]) if name.endswith(("_re", "_im")) else (name, "")
        names = [field] if field == "constellation" else column_names(field, count)
        dealt |= {own + part: raw[column::count] for column, own in enumerate(names)}
    return dealt


def _flat(side: str, fields: Fields) -> Fields:
    return {f"{side}_{name}": raw.T.ravel().astype(np.int64) for name, raw in fields.items()}


_MAKERS: dict[str, Callable[[_Source], Result]] = {
    "cordic-rotate": _rotate,
    "cordic-vector": _vector,
    "fft": _fft,
    "ifft": _ifft,
    "equaliser": _equaliser,
    "segments": _segments,
    "lanes": _lanes,
    "refine": _refine,
}

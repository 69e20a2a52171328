"""Receiver `blind` with the grid search. The equalised symbols pass three times, a symbol apart:

FFT ─ equalise ─┬─ K lanes ─ arg-min
                ├─ delay ─── turn by the winner ─ decide ─ Σ w·z·conj(d) ─ CORDIC (angle)
                └─ delay ───────────────────────────────────────────────── CORDIC (rotate) ─ symbols
"""

from dataclasses import dataclass

import numpy as np

from derotate.common.errors import InputError
from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.fixedpoint.blocks.decisions import nearest_levels
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.blind import tables
from derotate.golden.receivers.blind.plan import Method
from derotate.rtl.blocks.cordic import polar, turned_back
from derotate.rtl.blocks.decisions import as_decided, look_up
from derotate.rtl.blocks.equaliser import invert_channel, transform
from derotate.rtl.interface import Inputs, Outputs, Stage, check_one_sample_per_clock
from derotate.rtl.pipeline.arithmetic import (
    add,
    cast,
    complex_product,
    constant,
    multiply,
    running_sum,
    select,
    subtract,
)
from derotate.rtl.pipeline.logic import concat
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.codebook.lanes import Candidate, arg_min

_GRID = Method("grid")


@dataclass(frozen=True)
class Blind:
    design: Design

    def period(self) -> int:
        search, lanes = self.design.blind.search, self.design.hardware.lanes
        if search != "grid":
            raise InputError(
                f"blind.search = {search!r} has no rtl model: it visits the subcarriers one by one. "
                "Use --set blind.search=grid, or the golden or fixed model."
            )
        if lanes not in (None, phases := len(tables.lane_offsets(self.design))):
            raise InputError(
                f"hardware.lanes = {lanes}: receiver blind has one lane for each of its {phases} "
                "phases. Leave hardware.lanes out, and set blind.phases for a smaller core."
            )
        return self.design.link.fft_size

    def build(self, p: Pipeline, formats: Formats, inputs: Inputs) -> Outputs:
        inverse, weights = invert_channel(p, formats, inputs.channel)
        spectrum = transform(p, self.design.link.fft_size, formats, inputs.samples)
        symbols = cast(p, complex_product(p, spectrum, inverse), formats["rotated"])
        lane = search_grid(p, self.design, formats, inputs, symbols, weights)
        decided = _decide(p, self.design, formats, inputs, symbols, lane)
        weighted = cast(p, multiply(p, decided, weights), formats["blind_weighted"])
        terms = complex_product(p, symbols, weighted, conjugate=True)
        total = _sum_over_symbol(
            p,
            terms,
            constant(tables.prior(self.design, _GRID, formats.cordic, formats["blind_sum"])),
            formats,
            "blind_sum",
        )
        phase = p.hold(polar(p, formats, total)[1])
        return Outputs(turned_back(p, formats, symbols, phase, "symbol"), weights, lane, phase, inverse)


def search_grid(
    p: Pipeline, design: Design, formats: Formats, inputs: Inputs, symbols: Wire, weights: Wire
) -> Wire:
    """Return the lane with the least metric, held for a burst.

    Lane k sees z·(1 - i·k·step). Two multipliers give z·step for all lanes, and each has one for the weight.
    """
    step = constant(tables.grid_step(design, formats["grid_step"]))
    offsets = tables.lane_offsets(design)
    shears = _multiples(p, cast(p, multiply(p, symbols, step), formats["grid_shear"]), offsets[-1])
    symbols, *shears = p.align(symbols, *shears)
    distances = tables.lane_distances(design, formats.cordic, formats["grid_input"], formats["grid_distance"])
    priors = tables.lane_priors(design, formats["grid_prior"])
    data_weights = select(p, inputs.known_mask, Wire.constant(0), p.at(weights, symbols.start))
    candidates = []
    for lane, offset in enumerate(offsets):
        shear, (first, second) = shears[abs(offset)], (add, subtract) if offset > 0 else (subtract, add)
        parts = p.at(symbols, symbols.start + 1) if offset == 0 else symbols
        squares = [
            _read(p, distances[lane, :, axis], part, formats["grid_input"], inputs.constellation)
            for axis, part in enumerate((first(p, parts.re, shear.im), second(p, parts.im, shear.re)))
        ]
        terms = multiply(p, add(p, *squares), data_weights)
        prior = look_up(p, priors[lane], p.at(inputs.constellation, terms.time or symbols.start))
        metric = _sum_over_symbol(p, terms, prior, formats, "grid_metric")
        candidates.append(Candidate(metric, Wire.constant(0), Wire.constant(lane)))
    return arg_min(p, candidates, p.beats).trajectory


def _multiples(p: Pipeline, value: Wire, highest: int) -> list[Wire]:
    """Return 0, 1, …, `highest` times a complex value. Only the odd ones take an adder."""
    multiples = [Wire.constant(0, 0), value]
    for factor in range(2, highest + 1):
        multiples.append(add(p, multiples[-1], value) if factor % 2 else multiples[factor // 2].scaled(1))
    return multiples


def _decide(p: Pipeline, design: Design, formats: Formats, inputs: Inputs, symbols: Wire, lane: Wire) -> Wire:
    """Return the nearest points once the lane's phase is out, with the known symbols put back."""
    phasors = tables.phasors(design, _GRID, formats.cordic, formats["blind_phasor"])
    turned = complex_product(p, symbols, p.look_up(phasors.raw[..., 0], lane, phasors.fraction))
    address = formats["decision_input"]
    levels = nearest_levels(design.link, address, formats["decision"])
    axes = (_read(p, levels, x, address, inputs.constellation) for x in (turned.re, turned.im))
    return as_decided(p, design.link, inputs, *axes)


def _read(p: Pipeline, table: Fixed, value: Wire, address: Format, constellation: Wire) -> Wire:
    """Read a table at `value`, with the address in offset binary."""
    bits = cast(p, value, address, flagged=False).map(lambda x: concat(x[:-1], ~x[-1]))
    return look_up(p, table.with_raw(np.roll(table.raw, -address.lowest, axis=-2)), bits, constellation)


def _sum_over_symbol(p: Pipeline, terms: Wire, offset: Wire, formats: Formats, node: str) -> Wire:
    """Return `offset` plus the running sum at `node`. Only the last beat's is whole, and flagged."""
    total = add(p, running_sum(p, terms), offset)
    return cast(p, total, formats[node], flagged=p.last(total.time or 0))


def build(context: BuildContext[Stage]) -> Stage:
    check_one_sample_per_clock(context.design, "blind")
    return Blind(context.design)

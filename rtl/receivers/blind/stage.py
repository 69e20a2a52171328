"""Receiver `blind` with the grid search. The equalised symbols pass three times, a symbol apart:

FFT ─ equalise ─┬─ K lanes ─ arg-min
                ├─ delay ─── turn by the winner ─ decide ─ Σ w·z·conj(d) ─ CORDIC (angle)
                └─ delay ───────────────────────────────────────────────── CORDIC (rotate) ─ symbols
"""

import operator

import numpy as np
from amaranth import Cat, signed

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count
from derotate.fixedpoint.receivers.blind import tables
from derotate.rtl.blocks.cordic import Rotate, Vector
from derotate.rtl.blocks.decisions import look_up
from derotate.rtl.blocks.equaliser import invert_channel, transform
from derotate.rtl.interface import Inputs, Outputs
from derotate.rtl.pipeline.arithmetic import (
    Formats,
    accumulate,
    add,
    cast,
    complex_product,
    masked,
    multiply,
    select,
    subtract,
)
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.codebook.lanes import Candidate, arg_min


def period(design: Design) -> int:
    if design.blind.search != "grid":
        raise InputError(
            f"blind.search = {design.blind.search!r} has no rtl model: it visits the subcarriers one by one. "
            "Use --set blind.search=grid, or the golden or fixed model."
        )
    if design.hardware.lanes not in (None, phases := len(tables.lane_offsets(design))):
        raise InputError(
            f"hardware.lanes = {design.hardware.lanes}: receiver blind has one lane for each of its {phases} "
            "phases. Leave hardware.lanes out, and set blind.phases for a smaller core."
        )
    return design.link.fft_size


def build(p: Pipeline, design: Design, formats: Formats, inputs: Inputs) -> Outputs:
    inverse, weights = invert_channel(p, design, formats, inputs.channel)
    spectrum = transform(p, design, formats, inputs.samples)
    symbols = cast(p, complex_product(p, spectrum, inverse), formats["rotated"])
    lane = search_grid(p, design, formats, inputs, symbols, weights)
    decided = _decide(p, design, formats, inputs, symbols, lane)
    weighted = cast(p, multiply(p, decided, weights), formats["blind_weighted"])
    terms = complex_product(p, symbols, weighted, conjugate=True)
    total = _sum_over_symbol(
        p, terms, _constant(tables.prior(design, formats["blind_sum"])), formats, "blind_sum"
    )

    angle, units = formats["angle"], (design.cordic.vector_iterations, design.cordic.guard_bits)
    phase = p.hold(Vector(total.format, angle, *units).within(p, "vector", value=total)["angle"])
    rotate = Rotate(symbols.format, angle, formats["symbol"], design.cordic.rotate_iterations, units[1])
    undo = p.step("backwards", operator.neg, phase, shape=signed(angle.width))
    return Outputs(
        rotate.within(p, "rotate", value=symbols, angle=undo)["value"], weights, lane, phase, inverse
    )


def search_grid(
    p: Pipeline, design: Design, formats: Formats, inputs: Inputs, symbols: Wire, weights: Wire
) -> Wire:
    """Return the lane with the least metric, held for a burst.

    Lane k sees z·(1 - i·k·step). Two multipliers give z·step for all lanes, and each has one for the weight.
    """
    step = _constant(tables.grid_step(design, formats["grid_step"]))
    offsets = tables.lane_offsets(design)
    shears = _multiples(p, cast(p, multiply(p, symbols, step), formats["grid_shear"]), offsets[-1])
    symbols, *shears = p.align(symbols, *shears)
    distances = tables.lane_distances(design, formats["grid_input"], formats["grid_distance"])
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
    phasors = tables.phasors(design, formats["blind_phasor"])
    turned = complex_product(p, symbols, p.look_up(phasors.raw[..., 0], lane, phasors.fraction))
    address = formats["decision_input"]
    levels = tables.nearest_levels(design, address, formats["decision"])
    real, imaginary = (_read(p, levels, x, address, inputs.constellation) for x in (turned.re, turned.im))
    if design.link.qam == 2:  # BPSK has no quadrature part.
        imaginary = Wire.constant(0)
    elif design.link.qam_per_symbol:
        imaginary = masked(p, imaginary, inputs.constellation.map(lambda code: code.any()))
    return select(p, inputs.known_mask, inputs.known, Wire.complex(*p.align(real, imaginary)))


def _read(p: Pipeline, table: Fixed, value: Wire, address: Format, constellation: Wire) -> Wire:
    """Read a table at `value`, with the address in offset binary."""
    bits = cast(p, value, address, flagged=False).map(lambda x: Cat(x[:-1], ~x[-1]))
    return look_up(p, table.with_raw(np.roll(table.raw, -address.lowest, axis=-2)), bits, constellation)


def _sum_over_symbol(p: Pipeline, terms: Wire, offset: Wire, formats: Formats, node: str) -> Wire:
    """Return `offset` plus the running sum at `node`. Only the last beat's is whole, and flagged."""
    first = p.schedule(np.arange(p.beats) == 0, terms.time or 0)
    total = add(p, accumulate(p, terms, first, bits_to_count(p.beats)), offset)
    return cast(p, total, formats[node], flagged=p.last(total.time or 0))


def _constant(table: Fixed) -> Wire:
    return Wire.constant(*table.raw.ravel(), fraction=table.fraction)

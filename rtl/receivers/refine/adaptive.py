"""A pass that tunes itself. It measures while its inverse FFT runs, so measuring adds no latency."""

import operator
from dataclasses import replace
from typing import NamedTuple

from amaranth import Shape

from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count
from derotate.fixedpoint.receivers.refine import tables
from derotate.golden.receivers.refine import plan as planned
from derotate.golden.receivers.refine.plan import Refinement
from derotate.rtl.blocks.cordic import polar, turned_back
from derotate.rtl.blocks.decisions import look_up
from derotate.rtl.blocks.equaliser import inverse_fft, rounded_product
from derotate.rtl.blocks.octaves import octaves
from derotate.rtl.blocks.smoothing import diffuse
from derotate.rtl.folding.regions import begins_pass, reusable
from derotate.rtl.interface import Inputs
from derotate.rtl.pipeline import state
from derotate.rtl.pipeline.arithmetic import (
    add,
    cast,
    clamped,
    complex_product,
    constant,
    masked,
    multiply,
    read,
    running_sum,
    select,
    subtract,
    total,
)
from derotate.rtl.pipeline.logic import Constant, Logic, concat, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


class Oscillator(NamedTuple):
    quiet: Wire
    mean_phase: Wire


class Recall(NamedTuple):
    """For a first pass: the symbols at which it forgets the oscillator, and those that count."""

    forgets: Wire = Wire.constant(0)
    counts: Wire = Wire.constant(1)


class Before(NamedTuple):
    """A layer's filled inputs, and the de-rotated samples that gave its latest symbols."""

    inputs: Inputs
    rotated: Wire
    symbols: Wire


class Given(NamedTuple):
    """What every pass is told of each symbol."""

    signal: Wire
    """The octaves of Σ|H|² before filling, over all layers."""
    common_phase: Wire
    """The start's."""
    sparsity: Wire
    """All subcarriers over those that hold noise."""
    sparsity_octaves: Wire
    has_tracker: bool


class Pass(NamedTuple):
    rotated: list[Wire]
    noise: Wire
    oscillator: Oscillator | Recall
    works: Wire
    """Low if the noise was too strong for decisions to help, and the start's phase was kept."""


def filled(p: Pipeline, formats: Formats, inputs: Inputs) -> tuple[Inputs, Wire]:
    """Put a known zero, seen through H = 1, where there is no channel. Also return where there is."""
    used = p.step("used", lambda re, im: concat(re, im).any(), inputs.channel.re, inputs.channel.im)
    channel = select(p, used, inputs.channel, constant(Fixed.table(1 + 0j, formats["channel"])))
    mask = p.step("known_mask", lambda known, is_used: known | ~is_used, inputs.known_mask, used)
    return replace(inputs, channel=channel, known=masked(p, inputs.known, used), known_mask=mask), used


def decision_errors(
    p: Pipeline,
    plan: Refinement,
    formats: Formats,
    inputs: Inputs,
    symbols: Wire,
    given: Given,
    endless: bool = False,
) -> tuple[Wire, Wire]:
    """Return the way from each symbol to its decision, and the decisions' mean slope at node `mean_slope`."""
    # Where a folded core has a tracker, one block gives both kinds.
    mode = Wire.constant(endless)
    if p.period and given.has_tracker:
        mode = Wire((Constant(endless, 1),), 0, p.origin)
    return _decision_errors(
        p, plan, formats, inputs.known, inputs.known_mask, inputs.constellation, symbols, mode, given.sparsity
    )


@begins_pass
def _decision_errors(
    p: Pipeline,
    plan: Refinement,
    formats: Formats,
    known: Wire,
    known_mask: Wire,
    constellation: Wire,
    symbols: Wire,
    endless: Wire,
    sparsity: Wire,
) -> tuple[Wire, Wire]:
    table, bits = tables.folding(plan.link, formats), formats["fold"].width
    order = p.at(constellation, max(symbols.start - 1, constellation.time or 0))
    position = multiply(p, symbols, read(p, table.scales, order))
    address = p.step("place", lambda x: x, position.aligned(bits)) if position.fraction < bits else position
    low = address.fraction - bits
    address = p.timed(address).map(lambda x: concat(x, x[-1].replicate(low + bits))[low : low + bits], 0)
    edges = read(p, table.edges, order)
    marked = p.at(known_mask, max(symbols.start, known_mask.start))
    if endless.time is None and not endless.is_zero:
        inside = p.step("inside", lambda most, is_known: most.any() & ~is_known, edges, marked)
        edge = Wire.constant(0, 0)
    else:

        def within(x: Logic, least: Logic, most: Logic, is_known: Logic, runs_on: Logic) -> Logic:
            between = (x >= least) & (x < most)
            return (between if endless.is_zero else between | runs_on & most.any()) & ~is_known

        below = p.step("below", operator.neg, edges)
        inside = p.step("inside", within, symbols, below, edges, marked, endless)
        edge = p.step("edge", lambda most, least, x: mux(x[-1], least, most), edges, below, symbols)
    outside = subtract(p, select(p, known_mask, known, edge), symbols)
    axes = (address.re, address.im)
    inner = Wire.complex(*p.align(*(look_up(p, table.errors, axis, order) for axis in axes)))
    slopes = Wire.complex(*(read(p, table.slopes, axis) for axis in axes))
    slopes = masked(p, slopes, inside)
    mean_slope = running_sum(p, add(p, slopes.re, slopes.im)).scaled(-bits_to_count(2 * p.beats))
    held = p.hold(cast(p, multiply(p, mean_slope, sparsity), formats["mean_slope"], flagged=False))
    return cast(p, select(p, inside, inner, outside), formats["decision_error"]), held


def refine_once(
    p: Pipeline,
    plan: Refinement,
    formats: Formats,
    layers: list[Before],
    given: Given,
    oscillator: Oscillator | Recall,
) -> Pass:
    """Refine the layers, which share one phase."""
    errors, slopes = zip(
        *(decision_errors(p, plan, formats, x.inputs, x.symbols, given) for x in layers), strict=True
    )
    spectra = [
        rounded_product(p, e, x.inputs.channel, formats["rebuilt"])
        for e, x in zip(errors, layers, strict=True)
    ]
    halvings, windows = bits_to_count(len(layers)), planned.windows(plan)
    slope = (
        total(p, [p.steady(x) for x in slopes]).map(lambda x: x >> halvings)
        if halvings
        else p.steady(slopes[0])
    )
    applied, gain = (read(p, table, slope) for table in tables.extrinsic_gains(plan, formats))
    noise = add(p, p.steady(_energy(p, *spectra)), gain)
    lowest = Wire.constant(planned.LOWEST_OCTAVE)
    above = subtract(p, subtract(p, add(p, noise, gain), lowest), given.signal)
    level = p.step("level", lambda x: mux(x[-1], 0, x), above)
    steps = level.map(lambda x: x >> OCTAVES.fraction - bits_to_count(planned.ROWS_PER_OCTAVE), 0)
    steps = subtract(p, steps, layers[0].inputs.strength)
    row = clamped(p, steps, windows.first_row * isinstance(oscillator, Recall), planned.WINDOW_ROWS - 1)

    corrections = (inverse_fft(p, formats).within(p, "ifft", value=x)["value"] for x in spectra)
    rebuilt = [
        _extrinsic_samples(p, x.rotated, y, applied, formats["extrinsic"])
        for x, y in zip(layers, corrections, strict=True)
    ]
    product = _against(p, [x.inputs.samples for x in layers], rebuilt, formats["smoothed"])
    smooth = diffuse(p, p.at(product, max(product.start, row.start + 2)), tables.window_shifts(plan), row)
    _, phase = polar(p, formats, smooth)
    shares, quiet_share = tables.noise_restorations(plan, formats["noise_restoration"])
    share, works = read(p, shares, p.at(row, phase.start)), Wire.constant(1)
    if isinstance(oscillator, Oscillator):
        mean = cast(p, oscillator.mean_phase, formats["angle"], flagged=False)
        phase = select(p, oscillator.quiet, mean, phase)
        share = select(p, oscillator.quiet, constant(quiet_share), share)
    elif plan.settings.passes > 1:
        explained = add(p, read(p, tables.explained_wander(plan), row), add(p, level, lowest))
        oscillator = _judge(p, plan, phase, add(p, explained, given.sparsity_octaves), oscillator)
    if windows.idle_row < planned.WINDOW_ROWS:
        works = p.step("works", lambda x: x < windows.idle_row, row)
        phase, share = select(p, works, phase, given.common_phase), masked(p, share, works)
    if plan.isolated:
        share = p.steady(
            cast(p, multiply(p, share, given.sparsity), formats["noise_restoration"], flagged=False)
        )
    turned = [turned_back(p, formats, x.inputs.samples, phase, "rotated") for x in layers]
    reported = add(p, add(p, noise, constant(tables.noise_offset(plan))), given.sparsity_octaves)
    reported = cast(p, reported, OCTAVES, flagged=False)
    restored = [_restored(p, x, y, share, formats["rotated"]) for x, y in zip(turned, rebuilt, strict=True)]
    return Pass(restored, reported, oscillator, works)


def sparsity_of(p: Pipeline, formats: Formats, ours: Wire | None) -> tuple[Wire, Wire]:
    """Return all subcarriers over those that are `ours`, and its octaves. Without marks, all hold noise."""
    if ours is None:
        return Wire.constant(1), Wire.constant(0)
    address = p.hold(octaves(p, running_sum(p, ours)))
    ratios, logarithms = tables.sparsities(p.beats, formats["sparsity"])
    return read(p, ratios, address), read(p, logarithms, address)


def _against(p: Pipeline, samples: list[Wire], rebuilt: list[Wire], fmt: Format) -> Wire:
    """Return y·conj(x̂), summed over the layers."""
    if len(samples) == 1:
        return rounded_product(p, samples[0], rebuilt[0], fmt, conjugate=True)
    products = [complex_product(p, y, x, conjugate=True) for y, x in zip(samples, rebuilt, strict=True)]
    return cast(p, total(p, products), fmt)


@reusable
def _energy(p: Pipeline, *spectra: Wire) -> Wire:
    """Return the octaves of a layer's mean."""
    squares = [multiply(p, x, x) for x in spectra]
    energy = running_sum(p, total(p, [add(p, x.re, x.im) for x in squares]))
    return p.hold(octaves(p, energy.scaled(-bits_to_count(len(spectra)))))


@reusable
def _extrinsic_samples(p: Pipeline, rotated: Wire, correction: Wire, applied: Wire, fmt: Format) -> Wire:
    return cast(p, add(p, rotated, multiply(p, correction, applied)), fmt)


@reusable
def _restored(p: Pipeline, turned: Wire, rebuilt: Wire, share: Wire, fmt: Format) -> Wire:
    return cast(p, add(p, turned, multiply(p, subtract(p, turned, rebuilt), share)), fmt)


def _judge(p: Pipeline, plan: Refinement, phase: Wire, explained: Wire, recall: Recall) -> Oscillator:
    """Set the phase's variance over each symbol against the most that noise explains, both in octaves."""
    size, loudest = bits_to_count(p.beats), planned.LOUDEST_VOTE << OCTAVES.fraction
    first = p.signal("first", phase.shape, phase.column(0), phase.start + 1)
    p.drive(first, phase.column(0), enable=p.first(phase.start).value)
    moved = subtract(p, phase, first, phase.shape)
    mean = running_sum(p, moved).map(lambda x: x.shift_right(size))
    spread = subtract(p, running_sum(p, multiply(p, moved, moved)), multiply(p, mean, mean).scaled(size))
    vote = clamped(p, subtract(p, p.hold(octaves(p, spread)), explained), -loudest, loudest)
    quiet = _recent_sum(p, vote, plan.history, recall).map(lambda x: x[-1], 0)
    return Oscillator(quiet, p.hold(add(p, first, mean, phase.shape)))


def _recent_sum(p: Pipeline, vote: Wire, count: int, recall: Recall) -> Wire:
    """Return the sum of the votes of this burst and of those before it that are recalled, `count` in all."""
    if count == 1:
        return vote
    goes_on = Wire.constant(1)
    if recall.forgets.time is not None:
        goes_on = state.age(p, p.at(recall.forgets, vote.start - 1), recall.counts, 1)
    older = state.kept(p, "vote", vote.shape, lambda _, new: new, recall.counts, vote)
    for _ in range(count - 1):
        newer = older.retimed(vote.start)
        older = state.kept(
            p, "vote", vote.shape, lambda _, new, on: mux(on, new, 0), recall.counts, newer, goes_on
        )

    def update(total: Logic, new: Logic, oldest: Logic, on: Logic) -> Logic:
        return new + mux(on, total - oldest, 0)

    shape = Shape(vote.width + bits_to_count(count), True)
    return state.kept(p, "votes", shape, update, recall.counts, vote, older.retimed(vote.start), goes_on)

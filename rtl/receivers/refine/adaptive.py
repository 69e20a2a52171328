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
    constant,
    masked,
    multiply,
    read,
    running_sum,
    select,
    subtract,
)
from derotate.rtl.pipeline.logic import Constant, Logic, concat, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


class Verdict(NamedTuple):
    quiet: Wire
    mean_phase: Wire


class Recall(NamedTuple):
    """For a first pass, which has no verdict yet: the symbols at which it forgets, and those that count."""

    forgets: Wire = Wire.constant(0)
    counts: Wire = Wire.constant(1)


class Pass(NamedTuple):
    rotated: Wire
    noise: Wire
    verdict: Verdict | Recall


def filled(p: Pipeline, formats: Formats, inputs: Inputs) -> tuple[Inputs, Wire]:
    """Put a known zero, seen through H = 1, where there is no channel. Also return where there is."""
    used = p.step("used", lambda re, im: concat(re, im).any(), inputs.channel.re, inputs.channel.im)
    channel = select(p, used, inputs.channel, constant(Fixed.table(1 + 0j, formats["channel"])))
    mask = p.step("known_mask", lambda known, is_used: known | ~is_used, inputs.known_mask, used)
    return replace(inputs, channel=channel, known=masked(p, inputs.known, used), known_mask=mask), used


def pulls(
    p: Pipeline, plan: Refinement, formats: Formats, inputs: Inputs, symbols: Wire, endless: bool = False
) -> tuple[Wire, Wire]:
    """Return the way from each symbol to its decision, and the decisions' mean slope at node `doubt`."""
    # Where a folded core has a tracker, one block gives both kinds.
    mode = Wire.constant(endless)
    if p.period and "lesson" in formats:
        mode = Wire((Constant(endless, 1),), 0, p.origin)
    return _pulls(p, plan, formats, inputs.known, inputs.known_mask, inputs.constellation, symbols, mode)


@begins_pass
def _pulls(
    p: Pipeline,
    plan: Refinement,
    formats: Formats,
    known: Wire,
    known_mask: Wire,
    constellation: Wire,
    symbols: Wire,
    endless: Wire,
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
    inner = Wire.complex(*p.align(*(look_up(p, table.pulls, axis, order) for axis in axes)))
    slopes = Wire.complex(*(read(p, table.slopes, axis) for axis in axes))
    slopes = masked(p, slopes, inside)
    mean_slope = running_sum(p, add(p, slopes.re, slopes.im)).scaled(-bits_to_count(2 * p.beats))
    doubt = p.hold(cast(p, mean_slope, formats["doubt"], flagged=False))
    return cast(p, select(p, inside, inner, outside), formats["pull"]), doubt


def refine_once(
    p: Pipeline,
    plan: Refinement,
    formats: Formats,
    inputs: Inputs,
    signal: Wire,
    rotated: Wire,
    symbols: Wire,
    verdict: Verdict | Recall,
) -> Pass:
    """Refine `rotated`, which gave `symbols`. `signal` is the octaves of Σ|H|² before filling."""
    pull, doubt = pulls(p, plan, formats, inputs, symbols)
    spectrum = rounded_product(p, pull, inputs.channel, formats["rebuilt"])
    push, gain = (read(p, table, p.steady(doubt)) for table in tables.pushes(plan, formats))
    noise = add(p, p.steady(_energy(p, spectrum)), gain)
    lowest = Wire.constant(planned.LOWEST_OCTAVE)
    above = subtract(p, subtract(p, add(p, noise, gain), lowest), signal)
    level = p.step("level", lambda x: mux(x[-1], 0, x), above)
    steps = level.map(lambda x: x >> OCTAVES.fraction - bits_to_count(planned.ROWS_PER_OCTAVE), 0)
    steps = subtract(p, steps, inputs.strength)
    row = clamped(
        p, steps, planned.windows(plan).first_row * isinstance(verdict, Recall), planned.WINDOW_ROWS - 1
    )

    correction = inverse_fft(p, formats).within(p, "ifft", value=spectrum)["value"]
    rebuilt = _pushed(p, rotated, correction, push, formats["extrinsic"])
    product = rounded_product(p, inputs.samples, rebuilt, formats["smoothed"], conjugate=True)
    _, phase = polar(
        p,
        formats,
        diffuse(p, p.at(product, max(product.start, row.start + 2)), tables.window_shifts(plan), row),
    )
    shares, quiet_share = tables.put_backs(plan, formats["put_back"])
    share = read(p, shares, p.at(row, phase.start))
    if isinstance(verdict, Verdict):
        phase = select(p, verdict.quiet, cast(p, verdict.mean_phase, formats["angle"], flagged=False), phase)
        share = select(p, verdict.quiet, constant(quiet_share), share)
    elif plan.settings.passes > 1:
        explained = add(p, read(p, tables.explained_wander(plan), row), add(p, level, lowest))
        verdict = _judge(p, plan, phase, explained, verdict)
    turned = turned_back(p, formats, inputs.samples, phase, "rotated")
    reported = cast(p, add(p, noise, constant(tables.noise_offset(plan))), OCTAVES, flagged=False)
    return Pass(_restored(p, turned, rebuilt, share, formats["rotated"]), reported, verdict)


@reusable
def _energy(p: Pipeline, spectrum: Wire) -> Wire:
    squares = multiply(p, spectrum, spectrum)
    return p.hold(octaves(p, running_sum(p, add(p, squares.re, squares.im))))


@reusable
def _pushed(p: Pipeline, rotated: Wire, correction: Wire, push: Wire, fmt: Format) -> Wire:
    return cast(p, add(p, rotated, multiply(p, correction, push)), fmt)


@reusable
def _restored(p: Pipeline, turned: Wire, rebuilt: Wire, share: Wire, fmt: Format) -> Wire:
    return cast(p, add(p, turned, multiply(p, subtract(p, turned, rebuilt), share)), fmt)


def _judge(p: Pipeline, plan: Refinement, phase: Wire, explained: Wire, recall: Recall) -> Verdict:
    """Set the phase's variance over each symbol against the most that noise explains, both in octaves."""
    size, loudest = bits_to_count(p.beats), planned.LOUDEST_VOTE << OCTAVES.fraction
    first = p.signal("first", phase.shape, phase.column(0), phase.start + 1)
    p.drive(first, phase.column(0), enable=p.first(phase.start).value)
    moved = subtract(p, phase, first, phase.shape)
    mean = running_sum(p, moved).map(lambda x: x.shift_right(size))
    spread = subtract(p, running_sum(p, multiply(p, moved, moved)), multiply(p, mean, mean).scaled(size))
    vote = clamped(p, subtract(p, p.hold(octaves(p, spread)), explained), -loudest, loudest)
    quiet = _recent_sum(p, vote, plan.history, recall).map(lambda x: x[-1], 0)
    return Verdict(quiet, p.hold(add(p, first, mean, phase.shape)))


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

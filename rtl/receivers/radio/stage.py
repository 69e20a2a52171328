"""The whole receiver's datapath: from a symbol's samples to its soft bits, with an exit after each pass."""

import operator
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import reduce

import numpy as np
from amaranth import Shape

from derotate.design.schema import Design
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.receivers.radio import tables
from derotate.golden.receivers.radio import plan as planned
from derotate.golden.receivers.radio.plan import Whole
from derotate.link.grid import Role
from derotate.link.layout import TURN_BITS, Use
from derotate.rtl.blocks.cordic import turned_back
from derotate.rtl.blocks.demapper import soft_bits
from derotate.rtl.blocks.equaliser import equalise, invert_channel, transform
from derotate.rtl.blocks.octaves import octaves, shifted_left
from derotate.rtl.folding.pipeline import after_next, folded_for, latency_critical
from derotate.rtl.interface import Inputs, Outputs
from derotate.rtl.pipeline import state
from derotate.rtl.pipeline.arithmetic import (
    add,
    cast,
    clamped,
    complex_product,
    masked,
    read,
    running_sum,
    subtract,
)
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.holding import Holding
from derotate.rtl.pipeline.logic import Logic, Net, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine
from derotate.rtl.receivers.radio import channel as channels
from derotate.rtl.receivers.radio.channel import Told
from derotate.rtl.receivers.refine import adaptive
from derotate.rtl.stages import make_start


def _bits(width: int) -> Format:
    return Format(width, 0, signed=False)


def symbol_fields(design: Design) -> dict[str, Format]:
    """Return the inputs that stay the same over a burst, but for the complex `offset`."""
    return {
        "shift": _bits((2 * planned.MOST_SHIFT).bit_length()),
        "strength": tables.STRENGTH,
        "first": _bits(1),
        "use": _bits(2),
        "boost": _bits(1),
        "lever": _bits((design.link.fft_size.bit_length() - 1).bit_length()),
        "turn": Format(TURN_BITS, TURN_BITS, signed=False),
        "passes": _bits(max(Whole.of(design).passes.bit_length(), 1)),
        "constellation": _bits(3),
        "has_data": _bits(1),
        "has_known": _bits(1),
    }


class RadioDatapath(Block):
    """Takes a burst for each symbol of a `Layout`, and gives one from the lowest frequency up.

    Samples come in time order, and what belongs to a subcarrier in bit-reversed order. A symbol with k passes
    leaves `latencies[k]` clocks after it came, and must not be launched so that it would meet an earlier
    one. Data follows training by at least `training_gap` clocks, which is zero if every symbol `waits` for
    the estimator.

    Args:
        design: A design with the whole receiver and an unknown channel.
        period: The clocks for each symbol that the core is meant for. The loops may need more, and
            `self.period` says how many. If the design folds, launches must keep to `self.timetable`.
    """

    def __init__(self, design: Design, period: int) -> None:
        plan, start, model = Whole.of(design), make_start(design), FixedReceiver(design)
        model.check_exact()
        formats, folded = model.quantiser(0).formats, folded_for(design, start.period() if start else 0)
        p = folded or Holding(design.link.fft_size, design.samples_per_clock, design.hardware.logic_hz)
        self.timetable = folded and folded.timetable
        samples, known, told, order = _front(p, design, formats)
        spectrum = transform(p, p.beats, formats, samples)
        clipped = p.held_overflow()
        seen = complex_product(p, spectrum, known, conjugate=True)
        held, self.training_gap = channels.from_training(p, plan, formats, told, seen)
        held, self.waits = masked(p, held, told.used), plan.waits
        if plan.waits:
            # The spectrum waits anyway, and multiplying again takes less than memory for the product would.
            seen = complex_product(p, p.at(spectrum, held.start), known, conjugate=True)
        followed = channels.follow_clock(p, plan, formats, told, seen, held)
        period = max(p.period or period, p.clocks, followed.period, start.period() if start else 0)

        # While the phase is being found, the channel waits in place of all that is made of it.
        wait = 0 if start else followed.phase.start - 2 * channels.channel_lead(p) // 3
        channel = p.at(followed.channel, max(wait, followed.channel.start))
        inputs = Inputs(samples, channel, known, told.marked, order, told.strength)
        whole, used = adaptive.filled(p, formats, inputs)
        if start is None:
            first = _from_common_phase(p, plan, formats, told, whole, spectrum, followed.phase)
        else:
            first = start.build(p, formats, _at_one_time(p, whole if plan.passes else inputs))
        usual = replace(first, noise=read(p, tables.usual_noise(plan.link), order))
        exits = [_exit(p, usual, used, told, clipped)]
        for result in _passes(p, plan, formats, told, whole, used, held, followed.slope, first, period):
            exits.append(_exit(p, *result, told, clipped))

        shared = {
            "is_data": told.is_data,
            "order": order,
            "common_phase": first.common_phase,
            "slope": followed.slope,
            "trajectory": first.trajectory,
        }
        ending, merged, times = _merged(p, [each | shared for each in exits], told.passes)
        super().__init__(p, _demapped(ending, plan, formats, merged), ending, period)
        self.latencies = [self.latency - (times[-1] - time) for time in times]
        self.span = folded.span if folded else self.latency + self.beats


def _exit(p: Pipeline, result: Outputs, used: Wire, told: Told, clipped: Wire) -> dict[str, Wire]:
    """The flags so far count only for a symbol with data. Those up to the first FFT always do."""
    assert result.noise is not None
    flags = p.overflow()
    flags = flags if flags.time is None else masked(p, p.any_so_far(flags), told.has_data)
    return {
        "symbol": result.symbols,
        "weight": result.weights,
        "used": used,
        "noise": result.noise,
        "overflow": p.step("overflow", operator.or_, flags, clipped),
    }


def _demapped(p: Pipeline, plan: Whole, formats: Formats, merged: dict[str, Wire]) -> dict[str, Wire]:
    """Return the datapath's outputs: a symbol's results from the lowest frequency up, with soft bits."""
    for name in ("order", "noise", "common_phase", "slope", "trajectory"):
        p.steady(merged[name])
    used, order = merged.pop("used"), merged.pop("order")
    kept = (masked(p, merged[name], used) for name in ("symbol", "weight"))
    symbols, weights, is_data = state.ascending(p, *kept, merged["is_data"])
    trust = masked(p, weights, is_data)
    soft = soft_bits(p, plan.link, formats, symbols, trust, merged["noise"], order)
    results = {"symbol": symbols, "weight": weights, "is_data": is_data}
    return merged | results | {f"soft{bit}": wire for bit, wire in enumerate(soft)}


def _front(p: Pipeline, design: Design, formats: Formats) -> tuple[Wire, Wire, Told, Wire]:
    """Declare the inputs. Return the levelled samples, known symbols, layout and constellation."""
    samples = p.input("sample", formats["sample"], is_complex=True)
    offset = p.input("offset", formats["sample"], is_complex=True, once=True)
    seeded = tables.is_seeded(design.link)
    known = p.input("known", _bits(1) if seeded else formats["known"], is_complex=True)
    role, upper = p.input("role", _bits(2)), p.input("upper", _bits(1))
    given = {name: p.steady(p.input(name, fmt, once=True)) for name, fmt in symbol_fields(design).items()}
    samples = shifted_left(p, subtract(p, samples, offset), given.pop("shift"))
    order, highest = given.pop("constellation"), len(design.link.orders) - 1
    most = Whole.of(design).passes
    given["passes"] = clamped(p, given["passes"], 0, most)
    told = Told(
        used=p.step("used", lambda x: x != Role.EMPTY, role),
        is_data=p.step("is_data", lambda x: x == Role.DATA, role),
        marked=p.step("marked", lambda x: x >= Role.PILOT, role),
        upper=upper,
        trains=p.step("trains", lambda x: x != Use.KEEP, given["use"]),
        refined=p.step("refined", lambda x, data: x.any() & data, given["passes"], given["has_data"]),
        **given,
    )
    if seeded:
        boosted = p.step("boosted", lambda x, on: on & (x == Role.TRAINING), role, told.boost)
        known = _from_signs(formats["known"], *p.align(known, boosted))
    levelled = cast(p, samples.scaled(-planned.MOST_SHIFT), formats["levelled"])
    return (
        levelled,
        masked(p, known, told.marked),
        told,
        clamped(p, order, 0, highest) if highest else Wire.constant(0),
    )


def _from_signs(fmt: Format, signs: Wire, boosted: Wire) -> Wire:
    plain, high = tables.seeded_levels(fmt).tolist()
    values = combine(lambda bit, on: mux(on, mux(bit, *high[::-1]), mux(bit, *plain[::-1])), signs, boosted)
    return values.scaled(-fmt.fraction)


def _from_common_phase(
    p: Pipeline,
    plan: Whole,
    formats: Formats,
    told: Told,
    inputs: Inputs,
    spectrum: Wire,
    measured: Wire,
) -> Outputs:
    """Equalise first and rotate last, so that no second FFT waits for the phase."""
    early = max(measured.start - 4, told.turn.start)
    begins = state.age(p, p.at(told.first, early), told.has_data, 1)
    takes = p.step(
        "takes", lambda age, known, data: (~age | known) & data, begins, told.has_known, told.has_data
    )
    fraction = max(measured.fraction, TURN_BITS)
    measured, turn = measured.aligned(fraction), told.turn.aligned(fraction)
    relative = state.kept(p, "relative", Shape(fraction, True), lambda _, a, b: a - b, takes, measured, turn)
    phase = cast(p, add(p, relative, turn, relative.shape), formats["angle"], flagged=False)

    inverse, weights = invert_channel(p, formats, inputs.channel)
    with latency_critical(p):
        symbols = turned_back(p, formats, equalise(p, formats, spectrum, inverse), phase, "symbol")
    return Outputs(symbols, weights, Wire.constant(0), phase, inverse)


def _passes(
    p: Pipeline,
    plan: Whole,
    formats: Formats,
    told: Told,
    whole: Inputs,
    used: Wire,
    held: Wire,
    slope: Wire,
    result: Outputs,
    period: int,
) -> Iterator[tuple[Outputs, Wire]]:
    """Yield each pass's result and which subcarriers have a channel. The tracker follows the first."""
    if not plan.passes:
        return
    signal = p.hold(octaves(p, running_sum(p, masked(p, result.weights, used))))
    if result.rotated is None:
        result = replace(
            result, rotated=turned_back(p, formats, whole.samples, result.common_phase, "rotated")
        )
    verdict: adaptive.Verdict | adaptive.Recall = adaptive.Recall(told.first, told.refined)
    for number in range(plan.passes):
        assert result.rotated is not None and result.inverse is not None
        rough, began = replace(whole, channel=cast(p, whole.channel, formats["pull_channel"])), result.symbols
        with latency_critical(p):
            rotated, noise, verdict = adaptive.refine_once(
                p, plan.refinement, formats, rough, signal, result.rotated, result.symbols, verdict
            )
            spectrum = transform(p, p.beats, formats, rotated)
        inverse, weights = result.inverse, result.weights
        if not number:
            # With a lag, it can leave the blocks to the passes, until the next symbol's first is under way.
            later = after_next(p, began.start + channels.channel_lead(p)) if plan.tracker_lag else 0
            decided = equalise(p, formats, p.at(spectrum, max(later, spectrum.start)), inverse)
            better = channels.tracked(p, plan, formats, told, whole, held, decided, spectrum.start, period)
            channel = masked(p, channels.sloped(p, formats, better, slope), used)
            whole, used = adaptive.filled(p, formats, replace(whole, channel=channel))
            inverse, weights = invert_channel(p, formats, whole.channel)
        with latency_critical(p):
            symbols = equalise(p, formats, spectrum, inverse)
        result = replace(
            result, symbols=symbols, weights=weights, inverse=inverse, rotated=rotated, noise=noise
        )
        yield result, used


def _at_one_time(p: Pipeline, inputs: Inputs) -> Inputs:
    return Inputs(*p.align(*(getattr(inputs, field.name) for field in fields(inputs))))


def _merged(
    p: Holding, exits: list[dict[str, Wire]], passes: Wire
) -> tuple[Pipeline, dict[str, Wire], list[int]]:
    """Join the exits, of which a burst takes one. Return the pipeline after, its wires and their times."""
    times = [max(wire.time or 0 for wire in each.values()) for each in exits]
    times = np.maximum.accumulate(times).tolist()
    takes = [
        Wire((p.valid(time) & (p.at(passes, time).value == number),), 0, times[-1])
        for number, time in enumerate(times)
    ]

    def pick(*values: Logic) -> Logic:
        options, marks = values[: len(exits)], values[len(exits) :]
        return reduce(operator.or_, (mux(mark, x, 0) for x, mark in zip(options, marks, strict=True)))

    valid = Net(name=p.name("valid"))
    p.m.d.sync += valid.eq(reduce(operator.or_, (take.value for take in takes)))
    merged = {}
    for name in exits[0]:
        options = [p.at(each[name], time).retimed(times[-1]) for each, time in zip(exits, times, strict=True)]
        merged[name] = p.registered(name, combine(pick, *options, *takes))
    return p.rejoined(valid, [time + 1 for time in times]), merged, times

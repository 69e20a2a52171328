"""The whole receiver's datapath: from a symbol's samples to its soft bits, with an exit after each pass."""

import operator
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import reduce
from typing import NamedTuple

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
from derotate.rtl.folding.pipeline import Folded, pipeline_for
from derotate.rtl.interface import Inputs, Outputs
from derotate.rtl.pipeline import state
from derotate.rtl.pipeline.arithmetic import add, cast, clamped, masked, read, running_sum, subtract
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.logic import Logic, Mux, Signal
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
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
        formats, p = model.quantiser(0).formats, pipeline_for(design, start.period() if start else 0)
        self.timetable = p.timetable if isinstance(p, Folded) else None
        samples, known, told, order = _front(p, design, formats)
        spectrum = transform(p, p.beats, formats, samples)
        clipped = p.held_overflow()
        held, self.training_gap = channels.from_training(p, plan, formats, told, spectrum, known)
        held, self.waits = masked(p, held, told.used), plan.waits
        followed = channels.follow_clock(p, plan, formats, told, spectrum, held, known)
        period = max(p.period or period, p.clocks, followed.period, start.period() if start else 0)

        inputs = Inputs(samples, followed.channel, known, told.marked, order)
        whole, used = adaptive.filled(p, formats, inputs)
        if start is None:
            first, symbols = _from_common_phase(p, plan, formats, told, whole, spectrum, used, followed.phase)
        else:
            first = start.build(p, formats, _at_one_time(p, whole if plan.passes else inputs))
            symbols = _ascending(p, first, used, told)
        exits = [_Exit.of(p, symbols, read(p, tables.usual_noise(plan.link), order), told, clipped)]
        for result, nonzero in _passes(p, plan, formats, told, inputs, held, followed.slope, first, period):
            assert result.noise is not None
            exits.append(_Exit.of(p, _ascending(p, result, nonzero, told), result.noise, told, clipped))

        shared = {
            "order": order,
            "common_phase": first.common_phase,
            "slope": followed.slope,
            "trajectory": first.trajectory,
        }
        ending, merged, times = _merged(p, [each._asdict() | shared for each in exits], told.passes)
        trust = masked(ending, merged["weight"], merged["is_data"])
        soft = soft_bits(
            ending, plan.link, formats, merged["symbol"], trust, merged["noise"], merged.pop("order")
        )
        super().__init__(p, merged | {f"soft{bit}": wire for bit, wire in enumerate(soft)}, ending, period)
        self.latencies = [self.latency - (times[-1] - time) for time in times]


class _Exit(NamedTuple):
    symbol: Wire
    weight: Wire
    is_data: Wire
    noise: Wire
    overflow: Wire

    @classmethod
    def of(cls, p: Pipeline, beats: list[Wire], noise: Wire, told: Told, clipped: Wire) -> "_Exit":
        """The flags so far count only for a symbol with data. Those up to the first FFT always do."""
        flags = p.overflow()
        flags = flags if flags.time is None else masked(p, p.any_so_far(flags), told.has_data)
        symbol, weight, is_data = beats
        return cls(symbol, weight, is_data, noise, p.step("overflow", operator.or_, flags, clipped))


def _front(p: Pipeline, design: Design, formats: Formats) -> tuple[Wire, Wire, Told, Wire]:
    """Declare the inputs. Return the levelled samples, known symbols, layout and constellation."""
    samples = p.input("sample", formats["sample"], is_complex=True)
    offset = p.input("offset", formats["sample"], is_complex=True, once=True)
    known, role, upper = (
        p.input("known", formats["known"], True),
        p.input("role", _bits(2)),
        p.input("upper", _bits(1)),
    )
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
    levelled = cast(p, samples.scaled(-planned.MOST_SHIFT), formats["levelled"])
    return (
        levelled,
        masked(p, known, told.marked),
        told,
        clamped(p, order, 0, highest) if highest else Wire.constant(0),
    )


def _from_common_phase(
    p: Pipeline,
    plan: Whole,
    formats: Formats,
    told: Told,
    inputs: Inputs,
    spectrum: Wire,
    used: Wire,
    measured: Wire,
) -> tuple[Outputs, list[Wire]]:
    """Equalise first and rotate last. Also return the symbols, weights and data marks of the first exit.

    Those are put in order while the phase is being found, and then have a rotation of their own.
    """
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
    equalised = equalise(p, formats, spectrum, inverse)
    first = Outputs(equalised, weights, Wire.constant(0), phase, inverse)
    ordered, *rest = _ascending(p, first, used, told)
    ordered = turned_back(p, formats, ordered, phase, "symbol")
    if plan.passes:
        rotated = turned_back(p, formats, inputs.samples, phase, "rotated")
        first = replace(first, symbols=turned_back(p, formats, equalised, phase, "symbol"), rotated=rotated)
    return first, [ordered, *rest]


def _passes(
    p: Pipeline,
    plan: Whole,
    formats: Formats,
    told: Told,
    inputs: Inputs,
    held: Wire,
    slope: Wire,
    result: Outputs,
    period: int,
) -> Iterator[tuple[Outputs, Wire]]:
    """Yield each pass's result and which subcarriers have a channel. The tracker follows the first."""
    if not plan.passes:
        return
    whole, used = adaptive.filled(p, formats, inputs)
    signal = p.hold(octaves(p, running_sum(p, masked(p, result.weights, used))))
    verdict: adaptive.Verdict | adaptive.Recall = adaptive.Recall(told.first, told.refined)
    for number in range(plan.passes):
        assert result.rotated is not None and result.inverse is not None
        rough = replace(whole, channel=cast(p, whole.channel, formats["pull_channel"]))
        rotated, noise, verdict = adaptive.refine_once(
            p, plan.refinement, formats, rough, signal, result.rotated, result.symbols, verdict
        )
        spectrum = transform(p, p.beats, formats, rotated)
        result = replace(
            result, symbols=equalise(p, formats, spectrum, result.inverse), rotated=rotated, noise=noise
        )
        if not number:
            better = channels.tracked(p, plan, formats, told, whole, held, result.symbols, period)
            channel = masked(p, channels.sloped(p, formats, better, slope), used)
            whole, still_used = adaptive.filled(p, formats, replace(inputs, channel=channel))
            inverse, weights = invert_channel(p, formats, whole.channel)
            result = replace(
                result, symbols=equalise(p, formats, spectrum, inverse), weights=weights, inverse=inverse
            )
            used = still_used
        yield result, used


def _ascending(p: Pipeline, result: Outputs, used: Wire, told: Told) -> list[Wire]:
    return state.ascending(p, masked(p, result.symbols, used), masked(p, result.weights, used), told.is_data)


def _at_one_time(p: Pipeline, inputs: Inputs) -> Inputs:
    return Inputs(*p.align(*(getattr(inputs, field.name) for field in fields(inputs))))


def _merged(
    p: Pipeline, exits: list[dict[str, Wire]], passes: Wire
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
        return reduce(operator.or_, (Mux(mark, x, 0) for x, mark in zip(options, marks, strict=True)))

    valid = Signal(name=p.name("valid"))
    p.m.d.sync += valid.eq(reduce(operator.or_, (take.value for take in takes)))
    merged = {}
    for name in exits[0]:
        options = [p.at(each[name], time).retimed(times[-1]) for each, time in zip(exits, times, strict=True)]
        merged[name] = p.step(name, pick, *options, *takes)
    return p.branch(valid, times[-1] + 1), merged, times

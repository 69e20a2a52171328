"""The phase loop of receiver `cpec`.

A symbol's first subcarrier needs the feedback from the last one of the symbol before, which came one clock
earlier. So the angles are dealt to two lanes: these finish a symbol in half of its clocks, and the other half
is left for the loop's own pipeline. The CORDIC that gives the angles lies outside the loop.
"""

from dataclasses import dataclass

import numpy as np
from amaranth import Shape, signed

from derotate.design.schema import Design
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.fixedpoint.receivers.cpec import tables
from derotate.rtl.blocks.cordic import Vector
from derotate.rtl.blocks.decisions import look_up
from derotate.rtl.pipeline.arithmetic import (
    accumulate,
    add,
    cast,
    constant,
    masked,
    multiply,
    select,
    subtract,
    total,
)
from derotate.rtl.pipeline.logic import Net, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire

# The most registers round the loop, for any constellation and any formats.
_LOOP_REGISTERS = 24


@dataclass(frozen=True)
class Choice:
    """An eligible subcarrier is used if its gain is at least `least`, which is held for the symbol."""

    gains: Wire
    least: Wire
    eligible: Wire


def lane_count(design: Design) -> int:
    return 1 if not design.cpec.fbcf else 2 if design.link.fft_size >= 2 * _LOOP_REGISTERS else 4


def loop_clocks(design: Design) -> int:
    """Return the clocks that the feedback may take from one symbol to the next."""
    return design.link.fft_size // lane_count(design) + _LOOP_REGISTERS if design.cpec.fbcf else 0


def factor(formats: Formats, value: float) -> Wire:
    return constant(tables.constant(value, formats["cpec_constant"]))


def track(p: Pipeline, design: Design, formats: Formats, symbols: Wire, choice: Choice, order: Wire) -> Wire:
    """Return each symbol's correction, held for its burst. `order` indexes `link.orders`."""
    fmt, settings = formats["angle"], formats.cordic
    vector = Vector.shared(
        symbols.format, fmt, settings.vector_iterations, settings.guard_bits, clock_hz=p.clock_hz
    )
    polar = vector.within(p, "vector", value=symbols)
    angles, rings = polar["angle"], Wire.constant(0)
    if design.link.qam > 4:
        rings = cast(p, polar["magnitude"], formats["cpec_ring"], flagged=False)
    beats = p.beats // lane_count(design)
    start = max(choice.least.start + 2, max(angles.start, rings.time or 0) + p.beats - beats)
    feedback = _state(p, "feedback", angles, start)

    errors, used = [], []
    for skipped in reversed(range(0, p.beats, beats)):

        def lane(wire: Wire, time: int = start, skipped: int = skipped) -> Wire:
            return p.at(wire, time - skipped).retimed(time)

        gains, eligible = lane(choice.gains, start - 2), lane(choice.eligible, start - 2)
        used.append(
            p.step("used", lambda gain, least, may: (gain >= least) & may, gains, choice.least, eligible)
        )
        turned = subtract(p, lane(angles), feedback, signed(fmt.width))
        errors.append(masked(p, phase_error(p, design, formats, turned, lane(rings), lane(order)), used[-1]))

    shares = tables.shares(p.beats, formats["cpec_share"])
    share = p.look_up(shares.raw, _sum_of_lanes(p, used, beats), shares.fraction)
    estimate = cast(p, multiply(p, _sum_of_lanes(p, errors, beats), share), fmt, flagged=False)
    if design.cpec.fbcf:
        _feed_back(p, design, formats, feedback, estimate)
    phase = add(p, feedback, estimate, signed(fmt.width)) if design.cpec.cpese else feedback
    held = p.signal("common_phase", phase.shape, phase, phase.start + 1)
    p.drive(held, phase, enable=_first_beat(p, phase.start))
    return held


def phase_error(p: Pipeline, design: Design, formats: Formats, angle: Wire, ring: Wire, order: Wire) -> Wire:
    """Return an angle's distance from that of the nearest point. Every quadrant is like the first."""
    from_axis = angle.map(lambda bits: bits[:-1].as_signed())
    if design.link.qam == 2:
        return from_axis
    folded = angle.map(lambda bits: bits[:-2])
    error = folded.map(lambda bits: (bits ^ 1 << len(bits) - 1).as_signed())
    if design.link.qam > 4:
        table = tables.slicer_angles(
            design, formats.cordic, formats["cpec_ring"], formats["cpec_sector"], formats["angle"]
        )
        sector = cast(p, folded.scaled(2), formats["cpec_sector"], flagged=False)
        row_bits = Shape(bits_to_count(len(table.raw)))
        row = (
            order if order.time is None else p.step("row", lambda n: mux(n, n - 1, 0), order, shape=row_bits)
        )
        error = subtract(p, folded, look_up(p, table, sector, ring, row))
    return error if order.time is None else select(p, order.map(lambda n: n.any()), error, from_axis)


def _feed_back(p: Pipeline, design: Design, formats: Formats, feedback: Wire, estimate: Wire) -> None:
    """Update the feedback and the moving average's history, and clear both at a frame's end."""
    length = design.link.frame_length
    keep, step = map(constant, tables.loop_gains(design, formats["cpec_constant"]))
    history = [_state(p, "history", estimate, feedback.start) for _ in range(design.cpec.window - 1)]
    following = add(p, multiply(p, feedback, keep), multiply(p, total(p, [estimate, *history]), step))
    if length == 1 or following.is_zero:
        return
    following = cast(p, following, formats["angle"], flagged=False)
    assert following.start < feedback.start + loop_clocks(design), "the feedback would come too late"
    goes_on = p.step(
        "goes_on", lambda position: position != length - 1, p.burst_number(feedback.start, length)
    )
    for registers, values in ((history, [estimate, *history]), ([feedback], [following])):
        time = values[0].start
        pulse, stays = _first_beat(p, time), p.at(goes_on, time).value
        for register, value in zip(registers, values, strict=False):
            p.drive(register, Wire((mux(stays, value.value, 0),), value.fraction, time), enable=pulse)


def _sum_of_lanes(p: Pipeline, lanes: list[Wire], beats: int) -> Wire:
    """Return the sum over the lanes' first `beats` beats. It is valid on its own first beat only."""
    term = total(p, lanes)
    running = accumulate(p, term, p.schedule(np.arange(p.beats) == 0, term.start), bits_to_count(beats))
    return running.retimed(running.start + beats - 1)


def _first_beat(p: Pipeline, time: int) -> Net:
    pulse = Net(name=p.name("first"))
    p.m.d.sync += pulse.eq(p.valid(time - 1) & (p.index(time - 1).value == 0))
    return pulse


def _state(p: Pipeline, name: str, like: Wire, time: int) -> Wire:
    """Return a register that, unlike the pipeline's own, is cleared by a reset."""
    return Wire((Net(like.shape, name=p.name(name)),), like.fraction, time)

"""Receiver `cpec`. A frame's start is found by counting symbols from reset."""

import operator
from dataclasses import dataclass

import numpy as np
from amaranth import Shape, signed

from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.fixedpoint.blocks import fft
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.fixedpoint.receivers.cpec import tables
from derotate.golden.receivers.cpec.plan import candidates
from derotate.rtl.blocks.cordic import turned_back
from derotate.rtl.blocks.equaliser import ChannelInverse, equalise, invert_channel, transform
from derotate.rtl.interface import Inputs, Outputs, Stage, check_one_sample_per_clock
from derotate.rtl.pipeline.arithmetic import (
    add,
    cast,
    complex_product,
    masked,
    multiply,
    running_sum,
    select,
    subtract,
)
from derotate.rtl.pipeline.circuit import ram
from derotate.rtl.pipeline.logic import concat, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine
from derotate.rtl.receivers.cpec.loop import Choice, factor, loop_clocks, track


@dataclass(frozen=True)
class Cpec:
    design: Design
    refined: bool
    """A refinement follows, so the given channel is inverted too."""

    def period(self) -> int:
        return max(self.design.link.fft_size, loop_clocks(self.design))

    def build(self, p: Pipeline, formats: Formats, inputs: Inputs) -> Outputs:
        spectrum = transform(p, self.design.link.fft_size, formats, inputs.samples)
        channel = estimate_channel(p, self.design, formats, inputs, spectrum)
        inverse, weights = invert_channel(p, formats, channel)
        equalised = equalise(p, formats, spectrum, inverse)
        phase = Wire.constant(0, fraction=formats["angle"].fraction)
        if self.design.cpec.tracks:
            choice = strong_subcarriers(p, self.design, formats, weights, inputs.known_mask)
            phase = track(p, self.design, formats, equalised, choice, inputs.constellation)
        symbols = turned_back(p, formats, equalised, phase, "symbol")
        given = invert_channel(p, formats, inputs.channel)[0] if self.refined else None
        return Outputs(symbols, weights, Wire.constant(0), phase, given)


def estimate_channel(p: Pipeline, design: Design, formats: Formats, inputs: Inputs, spectrum: Wire) -> Wire:
    """Return the mean of Y/A over the frame's training so far, or the given channel where none is marked."""
    link, count = design.link, design.link.grid.preamble_symbols
    if not count:
        return p.at(inputs.channel, spectrum.start)
    inverter = ChannelInverse.of(formats | {"channel": formats["known"]}, fft.gain(link.fft_size), p.clock_hz)
    # A waits for the transform, being narrower than its inverse.
    start = max(spectrum.start - inverter.latency - 3, inputs.known_mask.start)
    training = p.step("training", lambda position: position < count, p.burst_number(start, link.frame_length))
    marked = p.step("marked", operator.and_, training, inputs.known_mask)
    undo = inverter.within(p, "undo_training", channel=masked(p, inputs.known, marked))["inverse"]
    ratio = cast(p, complex_product(p, spectrum, undo), formats["channel"])

    time = ratio.start
    position = p.burst_number(time - 1, link.frame_length)
    total = p.signal("training_total", signed(ratio.width + bits_to_count(count)), ratio, time + 1)
    trained = p.signal("trained", Shape(1), marked, time + 1)
    total_before, trained_before = _from_last_burst(p, time - 1, total, trained)
    kept = masked(p, total_before, position.map(lambda number: number.any()))
    p.drive(total, combine(operator.add, ratio, p.at(kept, time)))
    p.drive(trained, combine(mux, p.at(training, time), p.at(marked, time), p.at(trained_before, time)))
    if count > 1:
        shares = tables.shares(count, formats["cpec_share"])
        so_far = p.step(
            "so_far", lambda n: mux(n < count, n + 1, count), position, shape=Shape(count.bit_length())
        )
        total = cast(
            p, multiply(p, total, p.look_up(shares.raw, so_far, shares.fraction)), formats["channel"]
        )
    return select(p, trained, total, inputs.channel)


def strong_subcarriers(p: Pipeline, design: Design, formats: Formats, weights: Wire, known: Wire) -> Choice:
    """Return the gains, and the least that counts as strong: `cpec.threshold` deviations above their mean."""
    mask, entry = candidates(design.link)[fft.bit_reversed(p.beats)], formats["cpec_gain"]
    count = int(mask.sum())

    def square_root(scale: float, node: str, value: Wire) -> Wire:
        table = tables.square_roots(scale, formats[node], entry)
        return p.look_up(table.raw, cast(p, value, formats[node], flagged=False), table.fraction)

    gains = square_root(1.0, "cpec_power", weights)
    gains = p.step("gain", lambda gain, _: gain, gains, weights) if gains.time is None else gains
    is_candidate, first = p.schedule(mask, gains.start), p.schedule(np.arange(p.beats) == 0, gains.start)
    among = masked(p, gains, is_candidate)
    total, squares = (p.hold(running_sum(p, term)) for term in (among, multiply(p, among, among)))
    peak = p.signal("peak", among.shape, among, among.start + 1)
    running = (among, peak.retimed(among.start), p.at(first, among.start))
    p.drive(peak, combine(lambda new, old, fresh: mux(fresh | (new > old), new, old), *running))

    mean = cast(p, multiply(p, total, factor(formats, 1 / count)), formats["cpec_mean"], flagged=False)
    spread = subtract(p, multiply(p, squares, Wire.constant(count)), multiply(p, total, total))
    variance = multiply(p, spread, factor(formats, 1 / count**2))
    least = add(p, mean, square_root(design.cpec.threshold, "cpec_variance", variance))
    # Gains are whole numbers of their own step, so the threshold may be rounded up to one.
    spare = max(least.fraction - gains.fraction, 0)
    least = p.step("least", lambda x: (x + (1 << spare) - 1) >> spare, least.aligned(gains.fraction))
    least = p.step("least", lambda x, most: mux(x < most, x, most), least, p.hold(peak))
    return Choice(
        gains, least, p.step("eligible", lambda is_known, may: ~is_known & may, known, is_candidate)
    )


def _from_last_burst(p: Pipeline, time: int, *wires: Wire) -> list[Wire]:
    """Return at `time` what each of these later wires held on the same beat of the burst before."""
    bits, written = concat(part for wire in wires for part in wire.parts), wires[0].start
    memory = ram(p.m, p.name("equaliser"), len(bits), p.beats)
    writer, reader = memory.write_port(), memory.read_port()
    stored = [p.signal("remembered", wire.shape, wire, time) for wire in wires]
    p.m.d.comb += [
        writer.addr.eq(p.index(written).value),
        writer.data.eq(bits),
        writer.en.eq(p.valid(written)),
        reader.addr.eq(p.index(time - 2).value),
    ]
    p.m.d.sync += concat(part for wire in stored for part in wire.parts).eq(reader.data)
    return stored


def build(context: BuildContext[Stage]) -> Stage:
    design = context.design
    check_one_sample_per_clock(design, "cpec")
    return Cpec(design, refined=design.refine.start == "cpec" and design.refine.passes > 0)

"""The channel between a frame's training symbols. A frame buffer stands between the two halves."""

from typing import NamedTuple

import numpy as np
from amaranth import Shape

from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.fixedpoint.receivers.estimator import tables
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.estimator import plan as planned
from derotate.link.grid import Role
from derotate.rtl.pipeline import state
from derotate.rtl.pipeline.arithmetic import (
    add,
    cast,
    complex_product,
    masked,
    multiply,
    read,
    running_sum,
    select,
    subtract,
    total,
)
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.holding import Holding
from derotate.rtl.pipeline.logic import Logic, concat, mux
from derotate.rtl.pipeline.modules import own_module
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.chain.descriptor import Descriptor, declare, per_antenna, per_layer, whole
from derotate.rtl.receivers.estimator.measuring import Measured, is_less, level, times
from derotate.rtl.receivers.estimator.training import ALWAYS, Estimates, from_training


def estimate_names(plan: Chain, stem: str) -> list[list[str]]:
    """Return a field's name for each antenna, and then for each layer."""
    return [per_layer(name, plan.link.layers) for name in per_antenna(stem, plan.link.antennas)]


def frame_fields(formats: Formats) -> dict[str, Format]:
    """Return what the frame buffer adds to a symbol's fields."""
    return {
        "slope": formats["sfo_slope"],
        "width": whole(4),
        "snr": OCTAVES,
        "leaks": whole(1),
        "fft_overflow": whole(1),
        # The octaves by which the training's power exceeds what it was said to be, from the least.
        "boost_error": whole(2),
        # From the earlier of its two training symbols to this one, and to the later.
        "elapsed": Format(tables.SPAN.width + 1, 0),
        "span": tables.SPAN,
        "early_phase": formats["angle"],
        "late_phase": formats["angle"],
    }


class TrainingEstimator(Block):
    """Measures each symbol as if it were training.

    Ports: `i` has each antenna's `grid` in bit-reversed order, and a descriptor. `o` has each `estimate`
    from the lowest frequency up, and what was measured on the frame so far. The latency is about 3 bursts.
    """

    def __init__(self, plan: Chain, formats: Formats, samples_per_clock: int, clock_hz: float | None) -> None:
        assert plan.estimator is not None
        p = Holding(plan.link.fft_size, samples_per_clock, clock_hz)
        spectra = [
            p.input(x, formats["grid"], is_complex=True) for x in per_antenna("grid", plan.link.antennas)
        ]
        symbol, manual = declare(p, plan, formats), p.steady(p.input("manual", whole(1), once=True))
        seen = [complex_product(p, x, symbol.known, conjugate=True) for x in spectra]
        estimates, measured = from_training(p, plan.estimator, formats, symbol, seen, manual)
        assert measured is not None
        outputs = measured._asdict() | {
            "phase": cast(
                p, subtract(p, p.timed(measured.phase), symbol.turn), formats["angle"], flagged=False
            ),
            "boost_error": _boost_error(p, plan, symbol, spectra, measured.snr),
            "fft_overflow": p.hold(p.any_so_far(p.input("overflow", whole(1), once=True))),
        }
        for names, layers in zip(estimate_names(plan, "estimate"), estimates, strict=True):
            outputs |= dict(zip(names, layers, strict=True))
        super().__init__(p, outputs)


class Interpolated(NamedTuple):
    held: Estimates
    measured: Measured
    """Its `phase` is what the CFO makes of the symbol's, without the known turns."""
    cfo: Wire
    training_gain: Wire
    """The amplitude of the training over what it was said to be."""
    fft_overflow: Wire


@own_module("estimator", "Interpolates the channel between two training symbols.")
def interpolated(p: Pipeline, plan: Chain, formats: Formats, symbol: Descriptor) -> Interpolated:
    """Declare what the frame buffer gives, and draw the line through its two training symbols."""
    given = {name: p.steady(p.input(name, fmt, once=True)) for name, fmt in frame_fields(formats).items()}
    reciprocal = read(p, tables.reciprocal_spans(), given["span"])

    def steady(wire: Wire, node: str) -> Wire:
        return p.steady(cast(p, wire, formats[node], flagged=False))

    share = steady(multiply(p, given["elapsed"], reciprocal), "interpolation")
    step = steady(subtract(p, given["late_phase"], given["early_phase"]), "angle")
    cfo = steady(multiply(p, step, reciprocal), "cfo")
    drift = steady(add(p, given["early_phase"], multiply(p, cfo, given["elapsed"])), "angle")
    gain, inverse = (read(p, table, given["boost_error"]) for table in tables.training_gains())

    def line(*names: str) -> Wire:
        early, late = (p.input(name, formats["held"], is_complex=True) for name in names)
        # Where another signal took one symbol's place, the other one holds.
        early, late = (
            select(p, is_nonzero(p, early), early, late),
            select(p, is_nonzero(p, late), late, early),
        )
        point = cast(p, add(p, early, multiply(p, subtract(p, late, early), share)), formats["held"])
        return cast(p, multiply(p, point, inverse), formats["held"])

    names = zip(estimate_names(plan, "early"), estimate_names(plan, "late"), strict=True)
    measured = Measured(given["slope"], given["width"], given["snr"], symbol.shift, drift, given["leaks"])
    return Interpolated(
        [list(map(line, *pair)) for pair in names], measured, cfo, gain, given["fft_overflow"]
    )


def is_nonzero(p: Pipeline, wire: Wire) -> Wire:
    return p.step("nonzero", lambda re, im: concat(re, im).any(), wire.re.scaled(wire.fraction), wire.im)


def _boost_error(p: Pipeline, plan: Chain, symbol: Descriptor, spectra: list[Wire], snr: Wire) -> Wire:
    """Set the mean level of the frame's data so far against that of its training."""
    levels = total(p, [level(p, x) for x in spectra])

    def over_frame(term: Wire) -> Wire:
        new = p.hold(running_sum(p, term))
        shape = Shape(new.width + bits_to_count(plan.look_ahead))
        return state.kept(
            p, "total", shape, lambda old, x, first: x + mux(first, 0, old), ALWAYS, new, symbol.first
        )

    def of_role(role: Role) -> tuple[Wire, Wire]:
        beside_dc = p.schedule(np.arange(p.beats) > 0, 2)
        counts = p.step("counts", lambda x, on: on & (x == role), symbol.role, beside_dc)
        return over_frame(masked(p, levels, counts)), over_frame(counts)

    (data, data_count), (training, training_count) = of_role(Role.DATA), of_role(Role.TRAINING)
    found, expected = multiply(p, data, training_count).scaled(4), multiply(p, training, data_count)
    boosted = is_less(p, found, times(p, expected, int(16 * planned.BOOSTED)))
    weakened = is_less(p, times(p, expected, int(16 * planned.WEAKENED)), found)
    stated = state.kept(
        p, "stated_boost", Shape(1), lambda _, new: new, p.at(symbol.first, found.start), symbol.boost
    )

    def error(up: Logic, down: Logic, told: Logic, some: Logic, others: Logic, quality: Logic) -> Logic:
        fewest = planned.FEWEST_FOR_POWER
        trusted = (some >= fewest) & (others >= fewest) & (quality >= tables.in_octaves(planned.TRUSTED_SNR))
        return mux(trusted, up - down - told, 0) - tables.LEAST_BOOST_ERROR

    compared = (p.steady(x) for x in (boosted, weakened))
    return p.step("boost_error", error, *compared, stated, data_count, training_count, snr, shape=Shape(2))

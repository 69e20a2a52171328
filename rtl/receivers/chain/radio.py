"""The full receiver's datapath: from a symbol's input to its soft bits, with an exit after each pass."""

from dataclasses import fields
from functools import partial

from amaranth import Shape

from derotate.design.schema import Design
from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.receivers.chain import tables
from derotate.fixedpoint.receivers.estimator import tables as estimator_tables
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.estimator.plan import MISFIT_SNR
from derotate.link.layout import TURN_BITS
from derotate.rtl.blocks.cordic import turned_back
from derotate.rtl.blocks.equaliser import equalise, invert_channel
from derotate.rtl.folding.pipeline import folded_for, latency_critical
from derotate.rtl.interface import Inputs, Outputs, Stage
from derotate.rtl.pipeline import state
from derotate.rtl.pipeline.arithmetic import add, cast, complex_product, constant, masked, read
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.holding import Holding
from derotate.rtl.pipeline.modules import own_module
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.chain import exits, front_end
from derotate.rtl.receivers.chain.descriptor import Descriptor, declare
from derotate.rtl.receivers.chain.front_end import Layers
from derotate.rtl.receivers.chain.passes import Layer, refined
from derotate.rtl.receivers.estimator import tracking
from derotate.rtl.receivers.estimator.interpolation import is_nonzero
from derotate.rtl.receivers.estimator.tracking import Followed
from derotate.rtl.receivers.estimator.training import channel_lead, sloped
from derotate.rtl.receivers.refine import adaptive

# From the descriptor's fields to the register that takes the common phase.
_PHASE_LEAD = 4


class RadioDatapath(Block):
    """Takes a burst for each symbol of a `Layout`, and gives one from the lowest frequency up.

    Ports: `i` has a descriptor, and what the banks or the frame buffer hold. Samples come in time order, and
    what belongs to a subcarrier in bit-reversed order. `o` has each layer's symbols, weights and soft bits,
    and the status.

    A symbol with k passes leaves `latencies[k]` clocks after it came, and must not be launched so that it
    would meet an earlier one. Data follows training by at least `training_gap` clocks.

    Args:
        design: A design with the full receiver and an unknown channel.
        formats: Those of its nodes.
        start: Its start, unless that is the common phase.
        period: The clocks for each symbol that the core is meant for. The loops may need more, and
            `self.period` says how many. If the design folds, launches must keep to `self.timetable`.
    """

    def __init__(self, design: Design, formats: Formats, start: Stage | None, period: int) -> None:
        plan, folded = Chain.of(design), folded_for(design, start.period() if start else 0)
        p = folded or Holding(design.link.fft_size, design.samples_per_clock, design.hardware.logic_hz)
        if folded:
            turned = ("levelled", "held", "symbol")
            folded.widest = {
                "fft": [formats["levelled"], formats["rotated"]],
                "rotate": [formats[x] for x in turned],
            }
        self.timetable = folded and folded.timetable
        symbol = declare(p, plan, formats)
        front = front_end.layers_of(p, plan, formats, symbol)
        followed, self.training_gap = _followed(p, plan, formats, symbol, front), front.training_gap
        period = max(p.period or period, p.clocks, followed.period, start.period() if start else 0)

        layers, first = _started(p, plan, formats, symbol, front, followed, start)
        usual = read(p, tables.usual_noise(plan.link), symbol.constellation)
        ways = [exits.leaving(p, layers, usual, symbol.has_data, front.clipped)]
        if plan.passes:
            phase = p.hold(first.common_phase) if start and plan.refinement.guarded else first.common_phase
            recall, ours = (
                adaptive.Recall(symbol.first, symbol.refined),
                front.used if plan.refinement.isolated else None,
            )
            track = partial(_tracked, p, plan, formats, symbol, front, followed.slope, period)
            for result, noise in refined(p, plan, formats, layers, phase, recall, ours, track):
                assert noise is not None
                ways.append(exits.leaving(p, result, noise, symbol.has_data, front.clipped))

        status = {"common_phase": first.common_phase, "trajectory": first.trajectory}
        status |= _measurements(p, plan, formats, front, followed.slope)
        shared = status | {"is_data": symbol.is_data, "constellation": symbol.constellation}
        if plan.refinement.isolated and plan.passes:
            first_in_frame = p.at(symbol.first, symbol.refined.start)
            shared |= {"measures": symbol.refined, "age": state.age(p, first_in_frame, symbol.refined, 1)}
        ending, merged, times = exits.merged(p, [each | shared for each in ways], symbol.passes)
        super().__init__(p, exits.demapped(ending, plan.link, formats, merged, list(status)), ending, period)
        self.latencies = [self.latency - (times[-1] - time) for time in times]
        self.span = folded.span if folded else self.latency + self.beats


@own_module("sfo_loop", "Follows the SFO, and measures the common phase on known values.")
def _followed(p: Pipeline, plan: Chain, formats: Formats, symbol: Descriptor, front: Layers) -> Followed:
    """Return each layer's channel, with the slope and the common phase that go with it."""
    seen = front.seen or [
        complex_product(p, p.at(spectrum, max(spectrum.start, held.start)), known, conjugate=True)
        for spectrum, held, known in zip(front.spectra, front.held, front.known, strict=True)
    ]
    if not plan.turns_held:
        channels = [cast(p, each, formats["channel"]) for each in front.held]
        return Followed(
            channels, Wire.constant(0), tracking.correlate(p, formats, seen, channels, symbol.upper)[0]
        )
    assert plan.estimator is not None
    centre = estimator_tables.centre_slope(plan.estimator, formats["sfo_state"])
    if front.measured:
        centre = Wire.constant(0) if plan.combines else front.measured.slope  # type: ignore[assignment]
    gains = estimator_tables.sfo_gains(plan.estimator, formats["sfo_gain"])
    return tracking.follow_sfo(p, formats, gains, symbol, seen, front.held, centre)


@own_module("start", "Gives the first symbols, which the passes then refine.", "layers first")
def _started(
    p: Pipeline,
    plan: Chain,
    formats: Formats,
    symbol: Descriptor,
    front: Layers,
    followed: Followed,
    start: Stage | None,
) -> tuple[list[Layer], Outputs]:
    """Return the layers after the start, and the start's last result."""
    # While the phase is being found, the channel waits in place of all that is made of it.
    wait, layers = 0 if start else followed.phase.start - 2 * channel_lead(p) // 3, []
    for index, (spectrum, channel, known) in enumerate(
        zip(front.spectra, followed.channels, front.known, strict=True)
    ):
        samples, channel = (front.samples or front.spectra)[index], p.at(channel, max(wait, channel.start))
        inputs = Inputs(samples, channel, known, symbol.marked, symbol.constellation, symbol.strength)
        filled, used = adaptive.filled(p, formats, inputs)
        if start:
            given = filled if plan.passes else inputs
            first = start.build(
                p, formats, Inputs(*p.align(*(getattr(given, x.name) for x in fields(given))))
            )
        else:
            phase = first.common_phase if index else _common_phase(p, formats, symbol, front, followed.phase)
            # Equalising first and rotating last, no second FFT waits for the phase.
            inverse, weights = invert_channel(p, formats, filled.channel)
            with latency_critical(p):
                symbols = turned_back(p, formats, equalise(p, formats, spectrum, inverse), phase, "symbol")
            first = Outputs(symbols, weights, Wire.constant(0), phase, inverse)
        layers.append(Layer.after(filled, used, first))
    return layers, first


def _common_phase(p: Pipeline, formats: Formats, symbol: Descriptor, front: Layers, measured: Wire) -> Wire:
    """A symbol with nothing known keeps the phase of the one before, but for known turns and the CFO."""
    early = max(measured.start - _PHASE_LEAD, symbol.turn.start)
    begins = state.age(p, p.at(symbol.first, early), symbol.has_data, 1)
    takes = p.step(
        "takes", lambda age, known, data: (~age | known) & data, begins, symbol.has_known, symbol.has_data
    )
    fraction = max(measured.fraction, TURN_BITS)
    turn = p.steady(add(p, symbol.turn, front.measured.phase)) if front.measured else symbol.turn
    measured, turn = measured.aligned(fraction), turn.aligned(fraction)
    relative = state.kept(p, "relative", Shape(fraction, True), lambda _, a, b: a - b, takes, measured, turn)
    return cast(p, add(p, relative, turn, relative.shape), formats["angle"], flagged=False)


def _tracked(
    p: Pipeline,
    plan: Chain,
    formats: Formats,
    symbol: Descriptor,
    front: Layers,
    slope: Wire,
    period: int,
    layer: int,
    values: Wire,
    decision_slope: Wire,
    works: Wire,
    needed: int,
) -> Wire:
    """Return a layer's better channel, from the updates of the symbols whose pass `works`."""
    tracker, held, counts = plan.tracker, front.held[layer], symbol.refined
    assert tracker is not None
    if tracker.follows:
        counts = p.step(
            "tracks", lambda x, data: (x > tracker.follows) & data, symbol.passes, symbol.has_data
        )
    weight = read(p, estimator_tables.tracker_weights(plan.refinement.occupancy, formats), decision_slope)
    restarts = symbol.trains if plan.restarts_at_training else symbol.first
    updates = tracking.Updates(masked(p, values, works), masked(p, weight, works), counts, restarts)
    used = is_nonzero(p, p.at(held, values.start)) if plan.refinement.isolated else symbol.used
    width = front.measured.width if front.measured else Wire.constant(0)
    better = tracking.tracked(p, tracker, formats, updates, held, used, width, needed, period)
    return sloped(p, formats, better, slope) if plan.turns_held else cast(p, better, formats["channel"])


def _measurements(p: Pipeline, plan: Chain, formats: Formats, front: Layers, slope: Wire) -> dict[str, Wire]:
    """Return the status that the estimator gives."""
    if not (measured := front.measured):
        return {"slope": slope}
    if plan.combines:
        slope = p.steady(cast(p, add(p, measured.slope, slope), formats["sfo_slope"], flagged=False))
    snr = add(p, measured.snr.scaled(1), constant(estimator_tables.snr_offset()))
    limit = estimator_tables.in_octaves(MISFIT_SNR)
    status = {
        "slope": slope,
        "training_snr": cast(p, snr, OCTAVES, flagged=False),
        "smoothing": measured.width,
        "misfit": p.step("misfit", lambda x: x < limit, measured.snr.scaled(OCTAVES.fraction)),
    }
    return status | ({"cfo": front.cfo, "dc_leak": measured.leaks} if front.cfo else {})

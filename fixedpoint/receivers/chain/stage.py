"""The chain in integers: the start and the passes, and around them the full receiver."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.design.building import BuildContext
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks import cordic, demapper
from derotate.fixedpoint.blocks.decisions import first_constellation
from derotate.fixedpoint.blocks.equaliser import equalise, invert_channel
from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.interface import Inputs, Outputs, Stage, joined
from derotate.fixedpoint.numbers import splits
from derotate.fixedpoint.numbers.nodes import Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser, narrow
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.chain import front_end, nodes, tables
from derotate.fixedpoint.receivers.chain.front_end import Layers
from derotate.fixedpoint.receivers.chain.passes import Layer, Schedule, refined
from derotate.fixedpoint.receivers.estimator import tables as estimator_tables
from derotate.fixedpoint.receivers.estimator import tracking
from derotate.fixedpoint.receivers.estimator.interpolation import known_turns
from derotate.fixedpoint.receivers.estimator.training import sloped
from derotate.fixedpoint.receivers.refine import adaptive
from derotate.fixedpoint.receivers.refine.stage import staged
from derotate.golden.receivers.chain.plan import NOISE_MEMORY, Chain
from derotate.golden.receivers.estimator.plan import MISFIT_SNR
from derotate.golden.receivers.refine.plan import Refinement
from derotate.link.grid import Role, is_known
from derotate.link.keys import Link
from derotate.link.layout import Layout, Use, count_since, run_starts

NODE_NAMES = (
    *defaults.refine_nodes(Link()),
    *defaults.adaptive_nodes(Link()),
    *splits.NODE_NAMES,
    *nodes.NODE_NAMES,
)


def build(context: BuildContext[Stage]) -> Stage:
    """Return the receiver `refined`, which is given its channel."""
    return Stream(Chain.stream(Refinement.of(context.design)), context.stage(context.keys.start))


@dataclass(frozen=True)
class Stream:
    plan: Chain
    start: Stage

    def nodes(self) -> Nodes:
        if not self.plan.passes:
            return self.start.nodes()
        own = defaults.adaptive_nodes if self.plan.refinement.adapts else defaults.refine_nodes
        table = self.start.nodes() | own(self.plan.link)
        return table | splits.split_nodes(table, self.plan.passes)

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        empty = np.zeros((1, 1), dtype=bool)
        if self.plan.refinement.adapts:
            inputs, empty = adaptive.filled(q, inputs)
        first = replace(self.start.receive(*staged("start", q, inputs)), bits=None)
        if not self.plan.passes:
            return first
        if "angle" in q.in_stage("start").stand_ins:
            first = replace(first, common_phase=q.cast("angle", first.common_phase))
        return after_start(self.plan, q, inputs, empty, first)


def after_start(plan: Chain, q: Quantiser, inputs: Inputs, empty: BoolArray, first: Outputs) -> Outputs:
    """Give every symbol all the passes."""
    layer, schedule = Layer.after(inputs, empty, first), Schedule.for_all(len(inputs), plan.passes)
    (symbols,), (weights,), noise = refined(plan, q, [layer], first.common_phase, schedule)
    return replace(first, symbols=symbols, weights=weights, noise=noise)


@dataclass(frozen=True)
class Full:
    plan: Chain
    start: Stage | None
    """With none, the common phase comes from the known subcarriers."""

    def nodes(self) -> Nodes:
        return nodes.full_nodes(self.plan, self.start.nodes() if self.start else {})

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        """Return every received symbol's results, which are zero for those without data."""
        layout = inputs.layout
        assert layout is not None
        with q.restricted(layout.rows) as part:
            layers = front_end.layers_of(self.plan, part, layout, inputs[layout.rows])
        data = layout.carries_data
        frames = run_starts(layout.first, data)
        trained = run_starts(layout.uses != Use.KEEP, data) if self.plan.restarts_at_training else frames
        orders = inputs.constellation.take(layout.rows[data], mode="clip")
        shared = replace(inputs, known_mask=is_known(layout.roles[data]).T, constellation=orders, layout=None)
        with q.restricted(layout.rows[data]) as part:
            result = self._data_symbols(part, layout[data], shared, layers, frames, trained)
        return _with_status(result, layers).placed(layout.rows[data], len(inputs))

    def _data_symbols(
        self,
        q: Quantiser,
        layout: Layout,
        shared: Inputs,
        layers: Layers,
        frames: BoolArray,
        trained: BoolArray,
    ) -> Outputs:
        plan = self.plan
        channels, slopes, phases = _followed(plan, q, layout, layers, count_since(trained))
        phase = _held_phase(q, layout, frames, phases, layers.measured and layers.measured.phase)
        started = []
        for samples, spectrum, channel, known in zip(
            layers.samples or layers.spectra, layers.spectra, channels, layers.known, strict=True
        ):
            inputs = replace(shared, samples=samples, channel=channel, known=known, weights=None)
            filled, empty = adaptive.filled(q, inputs)
            if self.start is None:
                first = _from_common_phase(q, filled, spectrum, phase)
            else:
                first = self.start.receive(q, filled if plan.passes else inputs)
            started.append(Layer.after(filled, empty, first))

        counts = layers.used.sum(axis=0) if plan.refinement.isolated else None
        usual = tables.usual_noise(plan.link)[shared.constellation - first_constellation(plan.link)]
        track = partial(_tracked, plan, layers, slopes, trained)
        symbols, weights, noise = refined(
            plan, q, started, first.common_phase, Schedule(layout.passes, frames, counts), usual, track
        )
        assert noise is not None
        is_data = layout.roles.T == Role.DATA
        steady = _averaged(noise, layout, frames) if plan.refinement.isolated else noise
        soft = [
            demapper.soft_bits(plan.link, q, x, w.with_raw(w.raw * is_data), steady, shared.constellation)
            for x, w in zip(symbols, weights, strict=True)
        ]
        if plan.combines and layers.measured:
            slopes = q.cast("sfo_slope", slopes + layers.measured.slope)
        result = Outputs(joined(symbols), joined(weights), first.trajectory, first.common_phase)
        return replace(
            result, noise=noise, soft_bits=joined(soft), slope=None if plan.takes_channel else slopes
        )


def _followed(plan: Chain, q: Quantiser, layout: Layout, layers: Layers, ages: IntArray) -> tracking.Followed:
    """Return each layer's channel, with the slope and the common phase that go with it."""
    none = Fixed(np.zeros(len(layout), dtype=np.int32), 0, 1)
    if not plan.turns_held:
        channels = [q.cast("channel", each) for each in layers.held] if plan.makes_layers else layers.held
        phases, _ = tracking.correlate(q, layers.spectra, channels, layers.known, layout.upper.T)
        return tracking.Followed(channels, none, phases)
    assert plan.estimator is not None
    centre, gains = none, estimator_tables.sfo_gains(plan.estimator, q.format("sfo_gain"))
    if not plan.combines:
        assumed = estimator_tables.centre_slope(plan.estimator, q.format("sfo_state"))
        centre = layers.measured.slope if layers.measured else assumed[none.raw]
    return tracking.follow_sfo(q, gains, layout, ages, (layers.spectra, layers.held, layers.known), centre)


def _held_phase(q: Quantiser, layout: Layout, frames: BoolArray, phases: Fixed, drift: Fixed | None) -> Fixed:
    """A symbol with nothing known keeps the phase of the one before, but for known turns and the CFO."""
    measured = np.arange(len(layout)) - count_since(frames | np.any(is_known(layout.roles), axis=1))
    turns = known_turns(layout) + drift if drift else known_turns(layout)
    return q.cast("angle", phases[measured] + turns - turns[measured])


def _from_common_phase(q: Quantiser, inputs: Inputs, spectrum: Fixed, phase: Fixed) -> Outputs:
    """Equalise first and rotate last, so that no second FFT waits for the phase."""
    inverse, weights = invert_channel(q, inputs.channel)
    symbols = q.cast("symbol", cordic.turned_back(q, equalise(q, spectrum, inverse), phase))
    return Outputs(symbols, weights, np.zeros(len(phase.raw), dtype=np.int32), phase, inverse)


def _tracked(
    plan: Chain,
    layers: Layers,
    slopes: Fixed,
    trained: BoolArray,
    q: Quantiser,
    layer: int,
    rows: IntArray,
    updates: Fixed,
    decision_slope: Fixed,
    counts: BoolArray,
) -> Fixed:
    """Return a layer's better channel on `rows`, from the updates of those whose pass `counts`."""
    assert plan.tracker is not None
    held, ages = layers.held[layer][..., rows], count_since(run_starts(trained, rows))
    used = (held.raw[0] | held.raw[1]) != 0 if plan.refinement.isolated else layers.used[:, rows]
    weights = estimator_tables.tracker_weights(plan.refinement.occupancy, q.formats)[decision_slope.raw]
    updates, weights = (each.with_raw(each.raw * counts) for each in (updates, weights))
    widths = layers.measured.width[rows] if layers.measured else 0 * rows
    better = tracking.tracked(plan.tracker, q, held, updates, weights, ages, used, widths)
    return sloped(q, better, slopes[rows]) if plan.turns_held else q.cast("channel", better)


def _averaged(noise: Fixed, layout: Layout, frames: BoolArray) -> Fixed:
    """Return the mean of the octaves over the frame so far. On few subcarriers one symbol's scatter."""
    rows, sums = np.flatnonzero(layout.passes > 0), noise.raw << NOISE_MEMORY
    ages = count_since(run_starts(frames, rows))
    for age in range(1, ages.max(initial=0) + 1):
        now, before = rows[ages == age], rows[np.flatnonzero(ages == age) - 1]
        sums[now] = sums[before] - (sums[before] >> NOISE_MEMORY) + noise.raw[now]
    return noise.with_raw(sums >> NOISE_MEMORY)


def _with_status(result: Outputs, layers: Layers) -> Outputs:
    """Add what the front end measured."""
    result = replace(result, shift=layers.shifts, cfo=layers.cfo)
    if not (measured := layers.measured):
        return result
    return replace(
        result,
        training_snr=narrow(measured.snr.scaled(1) + estimator_tables.snr_offset(), OCTAVES)[0],
        smoothing=measured.width,
        misfit=measured.snr.raw < estimator_tables.in_octaves(MISFIT_SNR),
        dc_leak=measured.leaks if layers.cfo else None,
    )

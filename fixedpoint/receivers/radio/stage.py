"""Level and DC, the channel, the common phase or another start, adaptive passes, and soft bits."""

from dataclasses import dataclass, replace

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks import cordic, demapper
from derotate.fixedpoint.blocks.decisions import first_constellation
from derotate.fixedpoint.blocks.equaliser import derotated, equalise, invert_channel
from derotate.fixedpoint.blocks.fft import fft
from derotate.fixedpoint.blocks.octaves import octaves
from derotate.fixedpoint.interface import Inputs, Outputs, Stage
from derotate.fixedpoint.numbers.nodes import Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count
from derotate.fixedpoint.receivers.radio import channel as channels
from derotate.fixedpoint.receivers.radio import tables
from derotate.fixedpoint.receivers.refine import adaptive
from derotate.golden.receivers.radio import plan as planned
from derotate.golden.receivers.radio.plan import Whole
from derotate.link.grid import Role
from derotate.link.layout import TURN_BITS, Layout, Use, count_since, run_starts


@dataclass(frozen=True)
class Radio:
    plan: Whole
    start: Stage | None
    """With none, the common phase comes from the known subcarriers."""

    def nodes(self) -> Nodes:
        plan, link = self.plan, self.plan.link
        table = (
            defaults.common_nodes(link)
            | (self.start.nodes() if self.start else {})
            | tables.front_nodes(link)
        )
        table |= tables.estimator_nodes(link) if plan.estimates else {}
        table |= tables.pass_nodes(link) if plan.passes else {}
        table |= tables.tracker_nodes(link) if plan.estimates and plan.passes else {}
        table |= {name: replace(table[name], flags=False) for name in tables.FADING_NODES if name in table}
        return table | demapper.nodes(link)

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        """Return every received symbol's results, which are zero for those without data."""
        plan, layout = self.plan, inputs.layout
        assert layout is not None
        given, marks, data = inputs[layout.rows], layout.roles.T >= Role.PILOT, layout.carries_data
        with q.restricted(layout.rows) as part:
            samples, shifts = _levelled(plan, part, layout, given.samples, inputs.shift)
            spectrum, known = fft(part, samples), given.known.with_raw(given.known.raw * marks)
            held = (
                channels.from_training(plan, part, layout, spectrum, known)
                if plan.estimates
                else given.channel
            )
        held = held.with_raw(held.raw * (layout.roles.T != Role.EMPTY))
        given = replace(given, samples=samples, channel=held, known=known, known_mask=marks)[
            np.flatnonzero(data)
        ]
        starts = run_starts(layout.uses != Use.KEEP, data), run_starts(layout.first, data)
        with q.restricted(layout.rows[data]) as part:
            result = self._data_symbols(part, layout[data], given, spectrum[..., data], *starts)
        return replace(result, shift=shifts[data]).placed(layout.rows[data], len(inputs))

    def _data_symbols(
        self,
        q: Quantiser,
        layout: Layout,
        inputs: Inputs,
        spectrum: Fixed,
        fresh: BoolArray,
        frames: BoolArray,
    ) -> Outputs:
        plan, held, slopes = self.plan, inputs.channel, None
        if plan.estimates:
            channel, slopes, phases = channels.follow_clock(
                plan, q, layout, fresh, spectrum, held, inputs.known
            )
            inputs = replace(inputs, channel=channel)
        else:
            phases, _ = channels.correlate(q, spectrum, held, inputs.known, layout.upper.T)
        whole, empty = adaptive.filled(q, inputs)
        if self.start is None:
            first = _from_common_phase(q, whole, spectrum, _held_phase(q, layout, frames, phases))
        else:
            first = self.start.receive(q, whole if plan.passes else inputs)
        result = replace(
            first,
            weights=first.weights.with_raw(first.weights.raw * ~empty),
            noise=tables.usual_noise(plan.link)[inputs.constellation - first_constellation(plan.link)],
            slope=slopes,
        )
        if plan.passes:
            _refine(plan, q, layout, (fresh, frames), inputs, held, result)
        assert result.noise is not None
        symbols = result.symbols.with_raw(result.symbols.raw * inputs.channel.raw.any(axis=0))
        trust = result.weights.with_raw(result.weights.raw * (layout.roles.T == Role.DATA))
        soft = demapper.soft_bits(plan.link, q, symbols, trust, result.noise, inputs.constellation)
        return replace(result, symbols=symbols, soft_bits=soft, inverse=None, rotated=None)


def _levelled(
    plan: Whole, q: Quantiser, layout: Layout, samples: Fixed, manual: int | None
) -> tuple[Fixed, IntArray]:
    """Return the samples times 2^shift, without DC where that subcarrier is empty; and the shifts."""
    shifts: IntArray = np.full(len(layout), manual or 0)
    if plan.estimates and manual is None:
        levels = np.abs(samples.raw).sum(axis=(0, 1), dtype=np.int64)
        louder = np.searchsorted(tables.level_thresholds(plan.link, q.format("sample")), levels, side="right")
        shifts = planned.MOST_SHIFT - louder[np.arange(len(layout)) - count_since(layout.first)]
    means = samples.sum(axis=1).raw >> bits_to_count(plan.link.fft_size)
    centred = samples - samples.with_raw(means[:, None] * (layout.roles[:, 0] == Role.EMPTY))
    scaled = centred.with_raw(centred.wide() << shifts + planned.MOST_SHIFT, 2 * planned.MOST_SHIFT)
    return q.cast("levelled", scaled.scaled(-planned.MOST_SHIFT)), shifts


def _held_phase(q: Quantiser, layout: Layout, frames: BoolArray, phases: Fixed) -> Fixed:
    """A symbol with nothing known keeps the phase of the one before, but for their known turns."""
    measured = np.arange(len(layout)) - count_since(frames | np.any(layout.roles >= Role.PILOT, axis=1))
    return q.cast(
        "angle", phases[measured] + Fixed(layout.turns - layout.turns[measured], TURN_BITS, TURN_BITS + 1)
    )


def _from_common_phase(q: Quantiser, inputs: Inputs, spectrum: Fixed, phase: Fixed) -> Outputs:
    """Equalise first and rotate last, so that no second FFT waits for the phase."""
    inverse, weights = invert_channel(q, inputs.channel)
    symbols = q.cast("symbol", cordic.turned_back(q, equalise(q, spectrum, inverse), phase))
    zeros = np.zeros(len(inputs), dtype=np.int32)
    return Outputs(symbols, weights, zeros, phase, inverse)


def _refine(
    plan: Whole,
    q: Quantiser,
    layout: Layout,
    starts: tuple[BoolArray, BoolArray],
    inputs: Inputs,
    held: Fixed,
    state: Outputs,
) -> None:
    """Give each symbol its passes, in `state` and `inputs`. The tracker follows the first."""
    assert state.inverse is not None and state.noise is not None
    fresh, frames = (run_starts(marks, layout.passes > 0) for marks in starts)
    verdict: adaptive.Verdict | IntArray = count_since(frames)
    now = np.flatnonzero(layout.passes > 0)
    signal = octaves(state.weights.sum(axis=0))
    samples = state.rotated or Fixed.of(np.zeros_like(inputs.samples.raw), q.format("rotated"))
    if state.rotated is None:
        with q.restricted(now) as part:
            samples.raw[..., now] = derotated(part, inputs.samples[..., now], state.common_phase[now]).raw
    for number in range(plan.passes):
        if isinstance(verdict, adaptive.Verdict):
            still = layout.passes[now] > number
            verdict, now = verdict.of(still), now[still]
        with q.restricted(now) as part:
            whole, empty = adaptive.filled(part, inputs[now])
            rough = replace(whole, channel=part.cast("pull_channel", whole.channel))
            rotated, noise, verdict = adaptive.refine_once(
                plan.refinement,
                part,
                rough,
                signal[now],
                samples[..., now],
                state.symbols[..., now],
                verdict,
            )
            spectrum = fft(part, rotated)
            symbols = equalise(part, spectrum, state.inverse[..., now])
            if state.slope is not None and not number:
                better = channels.tracked(plan, part, layout[now], fresh, whole, held[..., now], symbols)
                inputs.channel.raw[..., now] = channels.sloped(part, better, state.slope[now]).raw * ~empty
                whole, empty = adaptive.filled(part, inputs[now])
                inverse, weights = invert_channel(part, whole.channel)
                state.inverse.raw[..., now], state.weights.raw[..., now] = inverse.raw, weights.raw * ~empty
                symbols = equalise(part, spectrum, inverse)
        samples.raw[..., now], state.symbols.raw[..., now] = rotated.raw, symbols.raw
        state.noise.raw[now] = noise.raw

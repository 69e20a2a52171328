"""The stream core, as a core under test."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from derotate.cocotb_tests.benches.scenario import Run, Scenario
from derotate.cocotb_tests.benches.scoreboard import Outcome
from derotate.cocotb_tests.cores.under_test import CoreUnderTest, Grids, Timing, Trial, phases
from derotate.cocotb_tests.signoff.netlist import Netlist
from derotate.cocotb_tests.signoff.proofs import Claim
from derotate.cocotb_tests.stimulus.aimed import either_side, varied_inputs
from derotate.cocotb_tests.stimulus.scenarios import (
    STANDARD_NAMES,
    framed,
    ordinary_then_extreme,
    scenario_of,
    stalls,
    standard_scenarios,
    streaming,
)
from derotate.cocotb_tests.stimulus.vectors import input_beats, read_outputs
from derotate.common.arrays import BoolArray
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.rtl.core.buffers import INPUT_BANKS, QUEUE_DEPTH
from derotate.rtl.core.ports import Ports, core_ports

_SAMPLES_IN_A_TRIAL = 1 << 16
# Each reset is followed by a whole latency, so a sweep's time grows with the square of the symbol's length.
_MOST_PHASES = 256
# More than any core remembers of earlier symbols.
_CONTEXT = 16

_CLAIMS = (
    Claim("axi_stream", "m_axis keeps a beat, unchanged, until it is taken, and offers none after a reset."),
    Claim(
        "input_buffers",
        "Each input takes a beat only into a free bank, and a burst is read only from a whole one.",
    ),
    Claim(
        "output_buffer",
        "Results go only to a free slot and leave only a whole one, and the queue never overruns. "
        "This assumes that the datapath gives no more beats than it was given.",
        ("owed",),
    ),
    Claim(
        "realignment",
        "A reset on any clock empties the buffers and realigns both inputs. "
        "A beat is stored with a mark exactly if its tlast is misplaced.",
        ("s_axis_beat", "s_axis_channel_beat"),
    ),
)


def stream_timing(run: Run) -> Timing:
    """The latency runs from the first beat in to the first beat out. One symbol shows no period."""
    latency, spacings = (
        run.clocks["symbols"][:1] - run.clocks["samples"][:1],
        np.diff(run.last_beat_clocks("symbols")),
    )
    return Timing(latency.tolist(), int(spacings.max()) if len(spacings) else None)


class StreamUnderTest(CoreUnderTest):
    scenario_names, takes_frames = STANDARD_NAMES, False

    @cached_property
    def ports(self) -> Ports:
        return core_ports(self.design)

    @property
    def _size(self) -> int:
        return self.design.link.fft_size

    def stimulus(self, inputs: Inputs, grids: Grids) -> Scenario:
        sent = input_beats(self.ports, inputs)
        blank = np.zeros((len(sent["samples"]), self.ports.symbols.row_bytes), dtype=np.uint8)
        return scenario_of("receive", inputs, sent, blank)

    def outputs(self, inputs: Inputs, run: Run) -> Outputs:
        return read_outputs(
            self.ports, run.beats["symbols"][: len(inputs) * self.design.symbol_beats], self._size
        )

    def scenarios(self, inputs: Inputs, grids: Grids, rng: np.random.Generator) -> list[Scenario]:
        return standard_scenarios(self.model, self.core, inputs, rng)

    def timing(self, scenario: Scenario, run: Run) -> Timing | None:
        return stream_timing(run) if scenario.willing.all() and len(run.beats["symbols"]) else None

    def symbols_in(self, run: Run) -> int:
        return len(run.beats["symbols"]) // self.design.symbol_beats

    def claims(self, netlist: Netlist) -> list[Claim]:
        output = next(module for module in netlist.modules if module.name.endswith("__symbols"))
        facts = {
            "outputs": {"m_axis": list(self.ports.symbols.signals)},
            "beats": self.design.symbol_beats,
            "is_folded": "timetable_phase" in netlist.modules[0].widths,
            "banks": INPUT_BANKS,
            "slots": output.depths["tags"],
            "queue_depth": QUEUE_DEPTH,
        }
        return [replace(claim, facts=facts) for claim in _CLAIMS]

    def aimed(self, symbols: int, rng: np.random.Generator) -> Iterator[Trial]:
        model, at_once = self.model, max(min(_SAMPLES_IN_A_TRIAL // self._size, symbols // 4), 16)
        opening = streaming(model, ordinary_then_extreme(model, varied_inputs(model, 16, rng), rng), "aimed")
        yield Trial("aimed", [opening])
        stalled = streaming(model, varied_inputs(model, 4 * self.core.capacity, rng), "aimed")
        stalled = self._with_slips(stalled, rng)
        yield Trial("aimed", [replace(stalled, willing=stalls(self.core, self.design.symbol_beats, rng))])
        sweeps, count = list(self._reset_sweeps(rng)), max(symbols // at_once, 3)
        clocks = np.cumsum([*(sum(sweep.resets) for sweep in sweeps), *[at_once * self.core.period] * count])
        progress = iter((clocks / clocks[-1]).tolist())
        yield from (Trial(sweep.name, [sweep], next(progress)) for sweep in sweeps)
        for number in range(count):
            if number % 4 == 1:
                inputs = either_side(model, at_once // 2, lambda result: np.asarray(result.overflow), rng)
            elif number == 2:
                inputs = either_side(model, at_once // 2, lambda result: result.trajectory, rng)
            else:
                inputs = varied_inputs(model, at_once, rng)
            yield Trial("aimed", [streaming(model, inputs, "aimed")], next(progress))

    def _reset_sweeps(self, rng: np.random.Generator) -> Iterator[Scenario]:
        """Reset at every phase of a symbol, with the core flowing and then starved, and while it fills up."""
        core = self.core
        trial = streaming(self.model, varied_inputs(self.model, 2 * core.capacity, rng), "reset_phases")
        beats, flowing = self.design.symbol_beats, core.latency + 2 * core.period

        yield replace(
            trial, resets=tuple(flowing + phase for phase in phases(core.period, _MOST_PHASES, rng))
        )
        # An input that pauses every other clock passes each of its beats whatever the core's own pace.
        slow = np.array([[1, 0, 1], [0, 1, 1]], dtype=bool)
        start = core.latency + beats + 2 * max(core.period, 2 * beats)
        yield replace(
            trial,
            willing=slow,
            resets=tuple(start + 2 * phase + phase % 2 for phase in phases(beats, _MOST_PHASES, rng)),
        )
        blocked = np.arange(flowing + 6 * core.period)[:, None] < [np.inf, np.inf, flowing]
        yield replace(trial, willing=blocked, resets=tuple(flowing + rng.integers(0, 6 * core.period, 8)))

    def random(self, symbols: int, rng: np.random.Generator) -> Trial:
        model, core = self.model, self.core
        trial = streaming(model, varied_inputs(model, symbols, rng), "soak")
        if rng.random() < 0.3:
            trial = self._with_slips(trial, rng)
        chances = rng.uniform(0.7, 1, (16, 3)) + (rng.random((16, 1)) < 0.3)
        clocks = chances.repeat(min(symbols, 256) * core.period // 16 + 1, axis=0)
        stretches = [stalls(core, self.design.symbol_beats, rng), rng.random(clocks.shape) < clocks]
        willing = np.concatenate(stretches[:: rng.choice([-1, 1])])
        resets = rng.integers(1, 2 * (core.latency + core.capacity * core.period), rng.integers(0, 4))
        return Trial("soak", [replace(trial, willing=willing, resets=tuple(resets.tolist()))])

    def _with_slips(self, trial: Scenario, rng: np.random.Generator) -> Scenario:
        """Lose a beat on each input, and later repeat one. The core marks the symbols between."""
        beats, inputs = len(trial.sent["samples"]), trial.source
        together, sent = len(inputs) * self._size // beats, []
        for _ in range(2):
            lost, repeated = np.sort(rng.integers(0, beats, 2))
            sent.append(np.delete(np.insert(np.arange(beats), repeated, repeated), lost))

        def slipped(values: np.ndarray, order: np.ndarray) -> np.ndarray:
            in_time = values.swapaxes(-1, -2)
            moved = in_time.reshape(*values.shape[:-2], beats, together)[..., order, :]
            return np.ascontiguousarray(moved.reshape(in_time.shape).swapaxes(-1, -2))

        inputs = replace(
            inputs,
            samples=inputs.samples.with_raw(slipped(inputs.samples.raw, sent[0])),
            channel=inputs.channel.with_raw(slipped(inputs.channel.raw, sent[1])),
            known=inputs.known.with_raw(slipped(inputs.known.raw, sent[1])),
            known_mask=slipped(inputs.known_mask, sent[1]),
        )
        lasts = {name: x.rows[order, -1] for (name, x), order in zip(trial.sent.items(), sent, strict=True)}
        return framed(self.model, inputs, lasts, trial.name)

    def shorter(self, scenario: Scenario, outcome: Outcome) -> Iterator[Scenario]:
        inputs, run, frame = scenario.source, outcome.failed_run, self.design.link.frame_length
        first = outcome.first_mismatch
        symbol = first.symbol if first else self.symbols_in(outcome.runs[run])
        symbol, beats = min(symbol, len(inputs) - 1), self.design.symbol_beats

        def part(start: int, more: int, willing: BoolArray | None = None) -> Scenario:
            chosen = np.arange(max(start, 0) // frame * frame, min(symbol + 1 + more, len(inputs)))
            rows = slice(chosen[0] * beats, (chosen[-1] + 1) * beats)
            lasts = {name: sent.rows[rows, -1] for name, sent in scenario.sent.items()}
            cut = framed(self.model, inputs[chosen], lasts, scenario.name)
            return cut if willing is None else replace(cut, willing=willing)

        yield part(symbol, 0)
        yield part(symbol - _CONTEXT, 1)
        yield part(symbol - _CONTEXT, self.core.capacity, scenario.willing)
        from_start = part(0, 2 * self.core.capacity, scenario.willing)
        yield from_start
        if run:
            yield replace(from_start, resets=scenario.resets[run - 1 : run])
            yield replace(scenario, resets=scenario.resets[run - 1 : run])

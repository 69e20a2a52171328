"""The stream core, as a core under test."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from derotate.cocotb_tests.signoff.netlist import Netlist
from derotate.cocotb_tests.signoff.proofs import Claim
from derotate.cocotb_tests.signoff.under_test import Verdict, phases
from derotate.cocotb_tests.simulators.fast import Program, run_stream, stream_driver
from derotate.cocotb_tests.simulators.runner import patience
from derotate.cocotb_tests.stimulus.aimed import either_side, varied_inputs
from derotate.cocotb_tests.stimulus.scenarios import (
    Scenario,
    framed,
    ordinary_then_extreme,
    stalls,
    streaming,
)
from derotate.cocotb_tests.stimulus.vectors import compare
from derotate.common.arrays import BoolArray
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.rtl.core.buffers import INPUT_BANKS, QUEUE_DEPTH
from derotate.rtl.core.ports import core_ports
from derotate.rtl.tools.export import ExportedCore

_ARRAYS = ("samples", "channel", "expected", "willing")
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


class StreamUnderTest:
    def __init__(self, design: Design, core: ExportedCore) -> None:
        self.design, self.core = design, core
        self._model, self._ports, self._size = FixedReceiver(design), core_ports(design), design.link.fft_size

    @property
    def driver(self) -> bytes:
        return stream_driver(self._ports)

    def claims(self, netlist: Netlist) -> list[Claim]:
        output = next(module for module in netlist.modules if module.name.endswith("__symbols"))
        facts = {
            "outputs": {"m_axis": list(self._ports.symbols.signals)},
            "beats": self.design.symbol_beats,
            "is_folded": "timetable_phase" in netlist.modules[0].widths,
            "banks": INPUT_BANKS,
            "slots": output.depths["tags"],
            "queue_depth": QUEUE_DEPTH,
        }
        return [replace(claim, facts=facts) for claim in _CLAIMS]

    def aimed(self, symbols: int, rng: np.random.Generator) -> Iterator[Scenario]:
        model, at_once = self._model, max(min(_SAMPLES_IN_A_TRIAL // self._size, symbols // 4), 16)
        opening = streaming(model, ordinary_then_extreme(model, varied_inputs(model, 16, rng), rng), "aimed")
        yield opening
        stalled = streaming(model, varied_inputs(model, 4 * self.core.capacity, rng), "aimed")
        yield replace(
            self._with_slips(stalled, rng), willing=stalls(self.core, self.design.symbol_beats, rng)
        )
        yield from self._reset_sweeps(rng)
        for number in range(max(symbols // at_once, 3)):
            if number % 4 == 1:
                inputs = either_side(model, at_once // 2, lambda result: np.asarray(result.overflow), rng)
            elif number == 2:
                inputs = either_side(model, at_once // 2, lambda result: result.trajectory, rng)
            else:
                inputs = varied_inputs(model, at_once, rng)
            yield streaming(model, inputs, "aimed")

    def _reset_sweeps(self, rng: np.random.Generator) -> Iterator[Scenario]:
        """Reset at every phase of a symbol, with the core flowing and then starved, and while it fills up."""
        core = self.core
        trial = streaming(self._model, varied_inputs(self._model, 2 * core.capacity, rng), "reset_phases")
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

    def random(self, symbols: int, rng: np.random.Generator) -> Scenario:
        model, core = self._model, self.core
        trial = streaming(model, varied_inputs(model, symbols, rng), "soak")
        if rng.random() < 0.3:
            trial = self._with_slips(trial, rng)
        chances = rng.uniform(0.7, 1, (16, 3)) + (rng.random((16, 1)) < 0.3)
        clocks = chances.repeat(min(symbols, 256) * core.period // 16 + 1, axis=0)
        stretches = [stalls(core, self.design.symbol_beats, rng), rng.random(clocks.shape) < clocks]
        willing = np.concatenate(stretches[:: rng.choice([-1, 1])])
        resets = rng.integers(1, 2 * (core.latency + core.capacity * core.period), rng.integers(0, 4))
        return replace(trial, willing=willing, resets=tuple(resets.tolist()))

    def _with_slips(self, trial: Scenario, rng: np.random.Generator) -> Scenario:
        """Lose a beat on each input, and later repeat one. The core marks the symbols between."""
        assert trial.inputs is not None
        beats, inputs = len(trial.samples), trial.inputs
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
        return framed(self._model, inputs, trial.samples[sent[0], -1], trial.channel[sent[1], -1], trial.name)

    def run(self, program: Program, trial: Scenario) -> Verdict:
        core, port = self.core, self._ports.symbols
        runs = run_stream(program, trial, patience(core), core.latency)
        in_a_symbol, beats = self.design.symbol_beats, sum(len(run.observed) for run in runs)
        passed = Verdict(beats // in_a_symbol, beats * (sum(field.format.width for field in port.fields) + 1))
        for number, run in enumerate(runs):
            whole = number == len(trial.resets)
            expected = trial.expected[: None if whole else len(run.observed)]
            count, first = compare(port, self._size, expected, run.observed)
            if (
                not whole
                and not len(run.observed)
                and trial.resets[number] > runs[-1].span[0] + core.period > core.period
            ):
                run = replace(run, fault=run.fault or "nothing comes out")
            if count or run.fault:
                fault = run.fault and f"{run.fault}, after {len(run.observed)} of {len(trial.expected)} beats"
                failure = "; ".join(str(cause) for cause in (first, fault) if cause) or "beats are missing"
                if number:
                    failure = f"after a reset on clock {trial.resets[number - 1]}: {failure}"
                where = (number, first.symbol if first else len(run.observed) // in_a_symbol)
                return replace(passed, mismatches=max(count, 1), failure=failure, where=where)
        if len(runs) <= len(trial.resets):
            return replace(passed, mismatches=1, failure="the simulation stopped early")
        return replace(passed, timing=runs[-1].span if trial.willing.all() else ())

    def shorter(self, trial: Scenario, verdict: Verdict) -> Iterator[Scenario]:
        assert trial.inputs is not None
        inputs, (run, symbol), frame = trial.inputs, verdict.where, self.design.link.frame_length
        symbol, beats = min(symbol, len(inputs) - 1), self.design.symbol_beats

        def part(start: int, more: int, willing: BoolArray | None = None) -> Scenario:
            chosen = np.arange(max(start, 0) // frame * frame, min(symbol + 1 + more, len(inputs)))
            rows = slice(chosen[0] * beats, (chosen[-1] + 1) * beats)
            cut = framed(
                self._model, inputs[chosen], trial.samples[rows, -1], trial.channel[rows, -1], trial.name
            )
            return cut if willing is None else replace(cut, willing=willing)

        yield part(symbol, 0)
        yield part(symbol - _CONTEXT, 1)
        yield part(symbol - _CONTEXT, self.core.capacity, trial.willing)
        from_start = part(0, 2 * self.core.capacity, trial.willing)
        yield from_start
        if run:
            yield replace(from_start, resets=trial.resets[run - 1 : run])
            yield replace(trial, resets=trial.resets[run - 1 : run])

    def to_arrays(self, trial: Scenario) -> dict[str, np.ndarray]:
        return {name: getattr(trial, name) for name in _ARRAYS} | {
            "resets": np.array(trial.resets, dtype=int)
        }

    def from_arrays(self, arrays: Mapping[str, np.ndarray]) -> Scenario:
        samples, channel, expected, willing = (arrays[name] for name in _ARRAYS)
        return Scenario("replay", samples, channel, expected, willing, tuple(arrays["resets"].tolist()))

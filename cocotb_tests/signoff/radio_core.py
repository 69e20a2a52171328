"""The radio core, as a core under test."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from derotate.cocotb_tests.radio.frames import Frame, frames_of
from derotate.cocotb_tests.radio.mishaps import MISHAPS, short_frame, with_mishaps
from derotate.cocotb_tests.radio.runner import fast_driver, judge, play_fast
from derotate.cocotb_tests.radio.scenarios import (
    extreme_frames,
    measured_timing,
    radio_scenarios,
    random_frame,
    stalls,
)
from derotate.cocotb_tests.radio.script import Beats, Played, Script, streaming
from derotate.cocotb_tests.signoff.netlist import Netlist, block_name
from derotate.cocotb_tests.signoff.proofs import Claim
from derotate.cocotb_tests.signoff.under_test import Verdict, phases
from derotate.cocotb_tests.simulators.fast import Program
from derotate.common.arrays import IntArray
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden.receivers.radio.plan import MOST_SHIFT
from derotate.link.transmission import transmit
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.ports import radio_ports
from derotate.rtl.tools.export import ExportedCore

_INPUTS = ("samples", "descriptors", "accesses")
_ARRAYS, _NUMBERS = ("results", "status", "willing"), ("refused", "spoiled", "resets")
_SAMPLES_IN_A_TRIAL = 1 << 15
# Each phase of a reset takes a run of its own, with the maps loaded twice.
_SAMPLES_FOR_PHASES = 1 << 13
# A symbol takes several times a stream core's time, with its prefix, its maps and any folding.
_SHARE_OF_AIMED = 4
_CLAIMS = (
    Claim(
        "axi_stream",
        "Both outputs keep tvalid until a beat is taken, and offer none after a reset. The tdata of m_axis "
        "stays unchanged meanwhile. The other fields are checked only in simulation.",
        facts={"outputs": {"m_axis": ["tdata"], "m_axis_status": []}},
        blocks=("top", "beats", "measured"),
    ),
    Claim(
        "axi_lite",
        "s_axi answers each access once, only after taking it and within four clocks, and keeps an answer "
        "unchanged until it is taken. This assumes that the master keeps a request until it is taken.",
        ("writes", "reads", "writes_age", "reads_age"),
        blocks=("top",),
    ),
    Claim(
        "sample_queue",
        "The queue of samples is written only where it is free, and read only where it is not.",
        blocks=("top", "samples"),
    ),
    Claim(
        "banks",
        "No window is written over a symbol that is yet to be read. This assumes that only stored symbols "
        "are read.",
        blocks=("top", "framer"),
    ),
    Claim(
        "result_queues",
        "No queue before m_axis or m_axis_status is offered a word while it is full. This assumes that the "
        "datapath gives no more beats and symbols than it was given, and that a symbol's description is "
        "steady on the clock before it claims room.",
        ("owed_beats", "owed_symbols"),
        blocks=("top", "beats", "packets", "launched", "measured", "under way"),
    ),
    Claim(
        "frame_mark",
        "A marked sample is never taken into a running frame: on the next clock that frame is over.",
        blocks=("top", "framer"),
    ),
)


@dataclass(frozen=True)
class Scripts:
    name: str
    scripts: Sequence[Script]
    frames: Sequence[Frame] = ()
    """Those of the first script, if it holds nothing else."""


class RadioUnderTest:
    def __init__(self, design: Design, core: ExportedCore) -> None:
        self.design, self.core = design, core
        self._model, self._build = FixedReceiver(design), Build.of(design)
        self._ports = radio_ports(self._build)

    @property
    def driver(self) -> bytes:
        return fast_driver(self._ports)

    def claims(self, netlist: Netlist) -> list[Claim]:
        depths = {block_name(module.name): module.depths.get("words") for module in netlist.modules}
        facts = {
            "depths": depths,
            "banks": next(module.depths["jobs"] for module in netlist.modules if "jobs" in module.depths),
            "beats_in_window": self._build.beats,
            "most_held": self._build.most_held,
            "back_pressure": self.design.hardware.back_pressure,
        }
        return [replace(claim, facts={**claim.facts, **facts}) for claim in _CLAIMS]

    def aimed(self, symbols: int, rng: np.random.Generator) -> Iterator[Scripts]:
        model, core, size = self._model, self.core, self._build.size
        frames = self._link_frames(1, rng)[:1]
        yield Scripts("aimed", radio_scenarios(model, core, frames, rng))
        script = streaming(model, [short_frame(self._build, frames[0])] * 3, "reset_phases")
        flowing = 8 * len(script.accesses) + core.latency + 2 * core.period
        clocks = phases(core.period, max(min(_SAMPLES_FOR_PHASES // size, symbols // 16), 8), rng)
        yield Scripts(script.name, [replace(script, resets=(flowing + clock,)) for clock in clocks])
        at_once = min(_SAMPLES_IN_A_TRIAL // size, symbols // _SHARE_OF_AIMED)
        for _ in range(max(symbols // _SHARE_OF_AIMED // at_once, 1)):
            frames = self._varied_frames(at_once, rng)
            yield Scripts("aimed", [streaming(model, frames, "aimed")], frames)
        for gain, strength in zip(range(-MOST_SHIFT, MOST_SHIFT + 1, 2), (15, -16, 10, -11), strict=True):
            frames = self._varied_frames(max(at_once // _SHARE_OF_AIMED, 1), rng)
            yield Scripts("aimed", [streaming(model, frames, "aimed", gain, strength)])

    def random(self, symbols: int, rng: np.random.Generator) -> Scripts:
        core, frames = self.core, self._varied_frames(symbols, rng)
        script = streaming(self._model, frames, "soak")
        pattern = stalls(core, self._build.size, 8 * self._build.size, rng)
        free = np.ones((rng.integers(4 * len(pattern)), pattern.shape[1]), dtype=bool)
        willing = np.roll(np.concatenate([pattern, free]), rng.integers(len(pattern)), axis=0)
        resets = rng.integers(1, len(willing), rng.integers(0, 3))
        scripts = [replace(script, willing=willing, resets=tuple(resets.tolist()))]
        if rng.random() < 0.3:
            scripts.append(with_mishaps(self._model, self._link_frames(1, rng), rng.choice(list(MISHAPS))))
        return Scripts("soak", scripts, frames)

    def _link_frames(self, symbols: int, rng: np.random.Generator) -> list[Frame]:
        batch = transmit(self.design, symbols, rng).batch(rng.uniform(0, 35))
        return frames_of(self._build, self._model.quantise(batch), batch.grids)

    def _varied_frames(self, symbols: int, rng: np.random.Generator) -> list[Frame]:
        """Return the link's frames at any level and on DC, extreme ones, and ones of any layout."""
        build, fmt, frames = self._build, self._build.formats["sample"], list[Frame]()
        while sum(map(len, frames)) < symbols:
            (frame, *_), kind = self._link_frames(1, rng), rng.random()
            if kind < 0.5:
                offset = rng.normal(0, frame.windows.std(), (2, 1, 1)) * rng.integers(2)
                windows = np.rint((frame.windows + offset) * 2 ** rng.uniform(-6, 4))
                frames.append(replace(frame, windows=windows.clip(fmt.lowest, fmt.highest).astype(np.int32)))
            elif kind < 0.6:
                extremes = extreme_frames(build, short_frame(build, frame), rng)
                frames.append(extremes[rng.integers(len(extremes))])
            else:
                frames += [random_frame(build, rng) for _ in range(2)]
        return frames

    def run(self, program: Program, trial: Scripts) -> Verdict:
        symbols, bits, timing = 0, 0, list[int]()
        for number, script in enumerate(trial.scripts):
            played = play_fast(program, self.core, script)
            found, symbols = judge(self._ports, script, played, is_wrapped=True), symbols + len(script.status)
            for port, rows in ((self._ports.results, script.results), (self._ports.status, script.status)):
                bits += len(rows) * sum(field.format.width for field in port.fields)
            if found.failure:
                after = f" after a reset on clock {script.resets[-1]}" if script.resets else ""
                where = (number, self._first_wrong(script, played))
                return Verdict(
                    symbols, bits, max(found.mismatches, 1), f"{script.name}{after}: {found.failure}", where
                )
            if script.name == "spacing":
                latencies, period = measured_timing(self._build, played)
                timing += [*latencies, period]
        return Verdict(symbols, bits, timing=tuple(timing))

    def _first_wrong(self, script: Script, played: Played) -> int:
        """Return the first symbol whose results or status are wrong or missing."""

        def agreeing(expected: IntArray, observed: IntArray) -> int:
            shared = min(len(expected), len(observed))
            return int(np.argmax([*(expected[:shared] != observed[:shared]).any(axis=1), True]))

        with_data = np.flatnonzero(self._ports.status.unpack(script.status)["has_data"])
        whole = int(script.results[: agreeing(script.results, played.results), -1].sum())
        return int(min([agreeing(script.status, played.status), *with_data[whole : whole + 1]]))

    def shorter(self, trial: Scripts, verdict: Verdict) -> Iterator[Scripts]:
        script, frames = trial.scripts[verdict.where[0]], trial.frames
        if frames and verdict.where[0] == 0:
            last = min(
                int(np.searchsorted(np.cumsum(list(map(len, frames))), verdict.where[1], "right")),
                len(frames) - 1,
            )
            for first in (last, max(last - 1, 0)):
                yield Scripts(trial.name, [streaming(self._model, frames[first : last + 1], script.name)])
            start = streaming(self._model, frames[: last + 2], script.name)
            yield Scripts(trial.name, [replace(start, willing=script.willing, resets=script.resets)])
        yield Scripts(trial.name, [script])

    def to_arrays(self, trial: Scripts) -> dict[str, np.ndarray]:
        (script,) = trial.scripts
        arrays = {name: vars(script)[name] for name in _ARRAYS}
        arrays |= {name: np.array(vars(script)[name], dtype=int) for name in _NUMBERS}
        arrays |= {f"{name}_{half}": x for name in _INPUTS for half, x in vars(vars(script)[name]).items()}
        return arrays | {
            f"counter_{name}": np.array([x.start, x.stop]) for name, x in script.counters.items()
        }

    def from_arrays(self, arrays: Mapping[str, np.ndarray]) -> Scripts:
        fields: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
        fields |= {name: tuple(arrays[name].tolist()) for name in _NUMBERS}
        fields |= {name: Beats(arrays[f"{name}_rows"], arrays[f"{name}_gates"]) for name in _INPUTS}
        counters = {
            name.removeprefix("counter_"): range(*x)
            for name, x in arrays.items()
            if name.startswith("counter_")
        }
        return Scripts("replay", [Script("replay", counters=counters, **fields)])

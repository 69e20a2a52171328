"""The radio core, as a core under test."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from derotate.cocotb_tests.benches.scenario import Run, Scenario
from derotate.cocotb_tests.benches.scoreboard import Outcome
from derotate.cocotb_tests.cores.under_test import CoreUnderTest, Grids, Timing, Trial, phases
from derotate.cocotb_tests.radio.frames import Frame, as_received, frames_of, read_results
from derotate.cocotb_tests.radio.injected_faults import INJECTED_FAULTS, short_frame, with_injected_faults
from derotate.cocotb_tests.radio.scenarios import (
    RADIO_NAMES,
    extreme_frames,
    measured_timing,
    radio_scenarios,
    random_frame,
    stalls,
)
from derotate.cocotb_tests.radio.sending import stimulus, streaming
from derotate.cocotb_tests.signoff.netlist import Netlist, block_name
from derotate.cocotb_tests.signoff.proofs import Claim
from derotate.common.arrays import IntArray
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.golden.receivers.chain.plan import MOST_SHIFT
from derotate.link.transmission import transmit
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.ports import RadioPorts, radio_ports
from derotate.rtl.core.radio.registers import COUNTERS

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


class RadioUnderTest(CoreUnderTest):
    scenario_names, takes_frames, counters = RADIO_NAMES, True, tuple(COUNTERS)

    @cached_property
    def build(self) -> Build:
        return Build.of(self.design)

    @cached_property
    def ports(self) -> RadioPorts:
        return radio_ports(self.build)

    def stimulus(self, inputs: Inputs, grids: Grids) -> Scenario:
        return stimulus(self.build, frames_of(self.build, inputs, grids), "receive", inputs.shift)

    def outputs(self, inputs: Inputs, run: Run) -> Outputs | None:
        return read_results(self.build, self.ports, inputs, run.beats)

    def scenarios(self, inputs: Inputs, grids: Grids, rng: np.random.Generator) -> list[Scenario]:
        return radio_scenarios(self.model, self.core, frames_of(self.build, inputs, grids), rng)

    def timing(self, scenario: Scenario, run: Run) -> Timing | None:
        """A latency runs from a window's last sample to the symbol's status."""
        is_complete = len(run.beats["status"]) == len(scenario.expected["status"])
        return (
            Timing(*measured_timing(self.build, run)) if scenario.name == "spacing" and is_complete else None
        )

    def symbols_in(self, run: Run) -> int:
        return len(run.beats["status"])

    def claims(self, netlist: Netlist) -> list[Claim]:
        depths = {block_name(module.name): module.depths.get("words") for module in netlist.modules}
        facts = {
            "depths": depths,
            "banks": next(module.depths["jobs"] for module in netlist.modules if "jobs" in module.depths),
            "beats_in_window": self.build.beats,
            "most_held": self.build.most_held,
            "back_pressure": self.design.hardware.back_pressure,
        }
        return [replace(claim, facts={**claim.facts, **facts}) for claim in _CLAIMS]

    def aimed(self, symbols: int, rng: np.random.Generator) -> Iterator[Trial]:
        model, core, size = self.model, self.core, self.build.size
        frames = self._link_frames(1, rng)[:1]
        yield Trial("aimed", radio_scenarios(model, core, frames, rng))
        scenario = streaming(model, [short_frame(self.build, frames[0])] * 3, "reset_phases")
        flowing = 8 * len(scenario.sent["accesses"]) + core.latency + 2 * core.period
        clocks = phases(core.period, max(min(_SAMPLES_FOR_PHASES // size, symbols // 16), 8), rng)
        yield Trial(scenario.name, [replace(scenario, resets=(flowing + clock,)) for clock in clocks])
        at_once = min(_SAMPLES_IN_A_TRIAL // size, symbols // _SHARE_OF_AIMED)
        for number in range(count := max(symbols // _SHARE_OF_AIMED // at_once, 1)):
            frames = self._varied_frames(at_once, rng)
            yield Trial("aimed", [streaming(model, frames, "aimed")], (number + 1) / (count + 1))
        for gain, strength in zip(range(-MOST_SHIFT, MOST_SHIFT + 1, 2), (15, -16, 10, -11), strict=True):
            frames = self._varied_frames(max(at_once // _SHARE_OF_AIMED, 1), rng)
            yield Trial("aimed", [streaming(model, frames, "aimed", gain, strength)])

    def random(self, symbols: int, rng: np.random.Generator) -> Trial:
        core, frames = self.core, self._varied_frames(symbols, rng)
        scenario = streaming(self.model, frames, "soak")
        pattern = stalls(core, self.build.size, 8 * self.build.size, rng)
        free = np.ones((rng.integers(4 * len(pattern)), pattern.shape[1]), dtype=bool)
        willing = np.roll(np.concatenate([pattern, free]), rng.integers(len(pattern)), axis=0)
        resets = rng.integers(1, len(willing), rng.integers(0, 3))
        scenarios = [replace(scenario, willing=willing, resets=tuple(resets.tolist()))]
        if rng.random() < 0.3:
            scenarios.append(
                with_injected_faults(self.model, self._link_frames(1, rng), rng.choice(list(INJECTED_FAULTS)))
            )
        return Trial("soak", scenarios)

    def _link_frames(self, symbols: int, rng: np.random.Generator) -> list[Frame]:
        batch = transmit(self.design, symbols, rng).batch(rng.uniform(0, 35))
        return frames_of(self.build, self.model.quantise(batch), batch.grids)

    def _varied_frames(self, symbols: int, rng: np.random.Generator) -> list[Frame]:
        """Return the link's frames at any level and on DC, extreme ones, and ones of any layout."""
        build, frames = self.build, list[Frame]()
        while sum(map(len, frames)) < symbols:
            (frame, *_), kind = self._link_frames(1, rng), rng.random()
            if kind < 0.5:
                offset = rng.normal(0, frame.windows.std(), (len(frame.windows), 1, 1)) * rng.integers(2)
                windows = np.rint((frame.windows + offset) * 2 ** rng.uniform(-6, 4))
                frames.append(replace(frame, windows=as_received(build, windows)))
            elif kind < 0.6:
                extremes = extreme_frames(build, short_frame(build, frame), rng)
                frames.append(extremes[rng.integers(len(extremes))])
            else:
                frames += [random_frame(build, rng) for _ in range(2)]
        return frames

    def shorter(self, scenario: Scenario, outcome: Outcome) -> Iterator[Scenario]:
        if not (frames := scenario.source):
            return
        wrong = self._first_wrong(scenario, outcome.runs[outcome.failed_run])
        last = min(int(np.searchsorted(np.cumsum(list(map(len, frames))), wrong, "right")), len(frames) - 1)
        for first in (last, max(last - 1, 0)):
            yield streaming(self.model, frames[first : last + 1], scenario.name)
        start = streaming(self.model, frames[: last + 2], scenario.name)
        yield replace(start, willing=scenario.willing, resets=scenario.resets)

    def _first_wrong(self, scenario: Scenario, run: Run) -> int:
        """Return the first symbol whose results or status are wrong or missing."""

        def agreeing(name: str) -> IntArray:
            expected, observed = scenario.expected[name], run.beats[name]
            shared = min(len(expected), len(observed))
            return expected[: np.argmax([*(expected[:shared] != observed[:shared]).any(axis=1), True])]

        with_data = np.flatnonzero(self.ports.status.unpack(scenario.expected["status"])["has_data"])
        whole = int(agreeing("results")[:, -1].sum())
        return int(min([len(agreeing("status")), *with_data[whole : whole + 1]]))

"""The cocotb bench for any core: one test for each scenario of the job. It runs inside the simulator."""

import pickle
from typing import Any

import cocotb
import numpy as np

from derotate.cocotb_tests.benches.channels import Channel, Gates, Master, Sink, Source
from derotate.cocotb_tests.benches.interface import Interface
from derotate.cocotb_tests.benches.pins import Clock, job, job_folder, read
from derotate.cocotb_tests.benches.scenario import Run, Scenario
from derotate.cocotb_tests.benches.scoreboard import HANG, judge

_CLOCKS_BETWEEN_NOTES = 4096


class CoreBench:
    """Plays a scenario into a core. `check` fails on any wrong bit, and `runs` has what came."""

    def __init__(self, dut: Any, interface: Interface, scenario: Scenario) -> None:
        self._dut, self._interface, self._scenario = dut, interface, scenario
        self.runs: list[Run] = []

    async def check(self) -> None:
        try:
            self._connect()
        except AssertionError as fault:
            self.runs.append(Run.failed(self._interface, str(fault).splitlines()[0]))
            raise
        for clocks in (*self._scenario.resets, None):
            try:
                await self._run(clocks)
            except AssertionError as fault:
                self.runs.append(self._seen(str(fault).splitlines()[0]))
                break
            self.runs.append(self._seen(None))
        failure = judge(self._interface, self._scenario, self.runs).failure
        assert failure is None, failure

    def _connect(self) -> None:
        dut, interface, sent = self._dut, self._interface, self._scenario.sent
        self._clock, self._channels = Clock(dut), list[Channel]()
        gates = {name: Gates(beats, interface.channels, self._channels) for name, beats in sent.items()}
        self._sources = [Source(dut, x, sent[name].rows, gates[name]) for name, x in interface.inputs.items()]
        self._masters = [Master(dut, sent["accesses"].rows, gates["accesses"])] if interface.counters else []
        self._sinks = {name: Sink(dut, stream) for name, stream in interface.outputs.items()}
        self._channels += [*self._sources, *self._masters, *self._sinks.values()]

    async def _run(self, clocks: int | None) -> None:
        """Reset, and run for `clocks` or else until all is answered and out, and no further beat comes."""
        interface, scenario, channels, timer = self._interface, self._scenario, self._channels, self._clock
        await timer.reset()  # Neighbours that share the reset still drive their pins at its edge.
        for channel in channels:
            channel.restart()
        await timer.settle()
        for sink in () if interface.is_wrapped else self._sinks.values():
            for signal in sink.signals:
                read(signal)
        limits = scenario.beat_limits(interface)
        counted = [
            (each.clocks, *limits[name]) for name, each in zip(interface.channels, channels, strict=True)
        ]
        pattern, everyone = scenario.willing_masks(interface).tolist(), (1 << len(channels)) - 1
        clock = idle = were_willing = 0
        done = False
        while clock != clocks and not (done and idle > interface.latency):
            mask = everyone if done else pattern[clock % len(pattern)]
            for number, channel in enumerate(channels):
                channel.drive(mask >> number & 1 > 0)
            await timer.settle()
            were_willing |= mask
            if moved := [channel for channel in channels if channel.moved()]:
                for channel in moved:
                    channel.clocks.append(clock)
                idle, done = 0, True
                for beats, least, most in counted:
                    assert len(beats) <= most, "the core gives more beats than it was sent"
                    done &= len(beats) >= least
            elif were_willing == everyone:
                idle, were_willing = idle + 1, 0
                assert idle < interface.timeout, HANG
            await timer.rise()
            clock += 1
            if not clock % _CLOCKS_BETWEEN_NOTES:
                self._note_progress()

    def _note_progress(self) -> None:
        if not self._scenario.resets:
            (job_folder() / f"{self._scenario.name}.samples").write_text(str(len(self._sources[0].clocks)))

    def _seen(self, fault: str | None) -> Run:
        clocks = (np.array(channel.clocks, dtype=np.int64) for channel in self._channels)
        return Run(
            {name: sink.rows() for name, sink in self._sinks.items()},
            dict(zip(self._interface.channels, clocks, strict=True)),
            np.array([master.answers for master in self._masters], dtype=np.int64).reshape(-1, 2),
            self._sources[0].stalled,
            fault,
        )


@cocotb.test()
@cocotb.parametrize(scenario=job().get("scenarios", []))
async def core(dut: Any, scenario: str) -> None:
    bench = CoreBench(dut, *pickle.loads((job_folder() / f"{scenario}.scenario").read_bytes()))
    try:
        await bench.check()
    finally:
        (job_folder() / f"{scenario}.runs").write_bytes(pickle.dumps(bench.runs))

"""Verilated cores under the driver in C++, for runs that are too long for cocotb's."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from derotate.cocotb_tests.benches.interface import Interface
from derotate.cocotb_tests.benches.scenario import Run, Scenario
from derotate.cocotb_tests.benches.scoreboard import Outcome, judge
from derotate.cocotb_tests.simulators.builds import Sources, build_verilator, run_tool
from derotate.rtl.tools.export import Tell, silent


@dataclass(frozen=True)
class Program:
    """A core and the driver, compiled."""

    path: Path
    environment: Mapping[str, str] = field(default_factory=dict)
    folder: Path | None = None
    """Where it runs, if what it leaves behind is wanted."""

    @classmethod
    def build(cls, sources: Sources, *options: str, tell: Tell = silent) -> "Program":
        """With Verilator's options for a trace or for coverage, a run leaves dump.vcd or coverage.dat."""
        return cls(build_verilator(sources, list(options), tell) / sources.top)

    def run(self, interface: Interface, scenario: Scenario) -> Outcome:
        with tempfile.TemporaryDirectory(prefix="derotate-") as scratch:
            folder = self.folder or Path(scratch)
            _write_job(folder, interface, scenario)
            printed = run_tool([self.path, "--drive"], folder, {**os.environ, **self.environment})
            return judge(interface, scenario, _read_runs(folder, interface, printed.splitlines()))


def _write_job(folder: Path, interface: Interface, scenario: Scenario) -> None:
    names, limits = interface.channels, scenario.beat_limits(interface)
    words: list[object] = [interface.timeout, interface.latency, len(names)]
    for number, name in enumerate(names):
        if name in scenario.sent:
            scenario.sent[name].rows.tofile(folder / f"{number}.rows")
            scenario.sent[name].waits(names).tofile(folder / f"{number}.waits")
        if stream := (interface.inputs | interface.outputs).get(name):
            kind = "source" if name in interface.inputs else "sink"
            words += [kind, stream.prefix, *limits[name], len(stream.signals)]
            words += [word for pair in stream.signals.items() for word in pair]
        else:
            words += ["master", "s_axi", *limits[name]]
    scenario.willing_masks(interface).tofile(folder / "willing")
    (folder / "job.txt").write_text(" ".join(map(str, [*words, *scenario.resets, -1])))


def _read_runs(folder: Path, interface: Interface, lines: list[str]) -> list[Run]:
    if refusals := [line.removeprefix("refused ") for line in lines if line.startswith("refused ")]:
        return [Run.failed(interface, refusals[0])]
    names = interface.channels
    table = [line.split(" ", len(names) + 2)[1:] for line in lines if line.startswith("run ")]
    ends = np.array([row[1:-1] for row in table], dtype=int).reshape(-1, len(names)).cumsum(axis=0)

    def by_run(name: str, kind: str, dtype: type, *shape: int) -> list[np.ndarray]:
        number = names.index(name)
        return np.split(np.fromfile(folder / f"{number}.{kind}", dtype).reshape(-1, *shape), ends[:, number])

    clocks = {name: by_run(name, "clocks", np.int64) for name in names}
    beats = {name: by_run(name, "beats", np.uint8, sum(x.sizes)) for name, x in interface.outputs.items()}
    answers = by_run("accesses", "beats", np.int64, 2) if interface.counters else None
    return [
        Run(
            {name: each[n] for name, each in beats.items()},
            {name: each[n] for name, each in clocks.items()},
            answers[n] if answers else np.zeros((0, 2), np.int64),
            int(stalled),
            fault or None,
        )
        for n, (stalled, *_, fault) in enumerate(table)
    ]

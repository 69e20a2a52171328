"""Verilated cores under a driver in C++, for runs that are too long for cocotb's."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from derotate.cocotb_tests.simulators.builds import Sources, build_verilator, run_tool
from derotate.cocotb_tests.stimulus.scenarios import Scenario
from derotate.common.arrays import IntArray
from derotate.rtl.core.ports import Ports
from derotate.rtl.tools.export import Tell, silent


@dataclass(frozen=True)
class Program:
    """A core and its driver, compiled."""

    path: Path
    environment: Mapping[str, str] = field(default_factory=dict)
    folder: Path | None = None
    """Where it runs, if what it leaves behind is wanted."""

    @classmethod
    def build(cls, sources: Sources, driver: bytes, *options: str, tell: Tell = silent) -> "Program":
        """With Verilator's options for a trace or for coverage, a run leaves dump.vcd or coverage.dat."""
        main = Path(__file__).with_name("probes.cpp").read_bytes() + driver
        return cls(build_verilator(sources, main, list(options), [], tell) / sources.top)

    @contextmanager
    def run(self, files: Mapping[str, np.ndarray], *arguments: int) -> Iterator[tuple[Path, str]]:
        """Run it on arrays as files, and yield its folder and what it printed."""
        with tempfile.TemporaryDirectory(prefix="derotate-") as scratch:
            folder = self.folder or Path(scratch)
            for name, rows in files.items():
                rows.tofile(folder / name)
            yield (
                folder,
                run_tool([self.path, *map(str, arguments)], folder, {**os.environ, **self.environment}),
            )


@dataclass(frozen=True)
class Run:
    """What a stream core did from one reset to the next."""

    observed: IntArray
    span: tuple[int, int]
    """The clocks of the first and the last beat."""
    fault: str


def stream_driver(ports: Ports) -> bytes:
    return driver_source(ports, Path(__file__).with_name("stream_driver.cpp"))


def driver_source(ports: object, path: Path) -> bytes:
    """Return a driver's C++, after the size in bytes of each signal of each of `ports`."""
    sizes = "".join(
        f"#define {name.upper()}_{signal.upper()} {column.stop - column.start}\n"
        for name, port in vars(ports).items()
        for signal, column in port.columns.items()
    )
    return sizes.encode() + path.read_bytes()


def run_stream(program: Program, scenario: Scenario, patience: int, quiet: int = 0) -> list[Run]:
    """Return a scenario's runs, up to any with a fault. The last waits `quiet` clocks for extra beats."""
    files = {f"{name}.bin": getattr(scenario, name) for name in ("samples", "channel", "willing")}
    with program.run(files, len(scenario.expected), patience, quiet, *scenario.resets) as (folder, printed):
        beats = np.fromfile(folder / "symbols.bin", dtype=np.uint8).reshape(-1, scenario.expected.shape[1])
    runs = []
    for line in printed.splitlines():
        if line.startswith("run "):
            _, count, first, last, fault = line.split(" ", 4)
            runs.append(Run(beats[: int(count)], (int(first), int(last)), fault))
            beats = beats[int(count) :]
    return runs

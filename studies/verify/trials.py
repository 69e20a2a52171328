"""Trials on the fast driver, and the short case that a failed one leaves."""

import hashlib
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from derotate.cocotb_tests.benches.scenario import Scenario
from derotate.cocotb_tests.benches.scoreboard import Outcome
from derotate.cocotb_tests.cores import core_under_test
from derotate.cocotb_tests.cores.under_test import CoreUnderTest, Timing, Trial
from derotate.cocotb_tests.simulators.builds import Sources
from derotate.cocotb_tests.simulators.fast import Program
from derotate.common.errors import InputError
from derotate.common.files import atomic_output, open_input
from derotate.design.loading import design_text
from derotate.design.schema import Design
from derotate.rtl.tools.export import Tell, silent

# For each symbol of the link's own stimulus, and in all.
_AIMED_SYMBOLS = 256
_MOST_AIMED_SAMPLES = 1 << 21
_CASE_VERSION = 2


@dataclass(frozen=True)
class TrialResult:
    symbols: int = 0
    bits: int = 0
    """Output bits that were compared, without padding."""
    timings: tuple[Timing | None, ...] = ()
    """A core that is early or late fails `verify` too."""
    failed: tuple[Scenario, Outcome] | None = None

    @property
    def mismatches(self) -> int:
        """Beats that are wrong, missing or extra; a hang or a broken handshake counts as at least one."""
        return max(self.failed[1].mismatches, 1) if self.failed else 0

    @property
    def failure(self) -> str | None:
        return f"{self.failed[0].name}: {self.failed[1].failure}" if self.failed else None


def aimed_trials(subject: CoreUnderTest, symbols: int, seed: int) -> Iterator[Trial]:
    """Yield what plain `verify` adds to a stimulus of `symbols` symbols."""
    most = _MOST_AIMED_SAMPLES // subject.design.link.fft_size
    return subject.aimed(min(_AIMED_SYMBOLS * symbols, most), np.random.default_rng([seed, 1]))


@dataclass
class Rig:
    """A design's core, or a user's Verilog in its place, on the fast driver."""

    design: Design
    own_sources: Sources | None = None
    tell: Tell = silent

    @cached_property
    def subject(self) -> CoreUnderTest:
        return core_under_test(self.design, self.tell)

    @cached_property
    def sources(self) -> Sources:
        return self.own_sources or self.subject.sources

    @cached_property
    def program(self) -> Program:
        return Program.build(self.sources, tell=self.tell)

    def run(self, trial: Trial, program: Program | None = None) -> TrialResult:
        """Run a trial up to its first failure, and hold what comes out to the bit-true model."""
        subject, result = self.subject, TrialResult()
        interface = replace(subject.interface, is_wrapped=self.own_sources is not None)
        for scenario in trial.scenarios:
            outcome = (program or self.program).run(interface, scenario)
            beats = (item for run in outcome.runs for item in run.beats.items())
            result = TrialResult(
                result.symbols + sum(map(subject.symbols_in, outcome.runs)),
                result.bits + sum(len(rows) * interface.outputs[name].payload_bits for name, rows in beats),
                (*result.timings, subject.timing(scenario, outcome.last)),
            )
            if outcome.failure:
                return replace(result, failed=(scenario, outcome))
        return result

    def save_case(self, result: TrialResult, path: Path) -> Path:
        """Write the shortest part of a failed trial that still fails, and return its waveform."""
        assert result.failed
        parts = (part for part in self.subject.shorter(*result.failed) if self.run(Trial("", [part])).failure)
        case = next(parts, result.failed[0])
        arrays = case.to_arrays() | {"design": np.array(self._digest), "version": np.array(_CASE_VERSION)}
        with atomic_output(path) as handle:
            np.savez_compressed(handle, **arrays)  # type: ignore[arg-type]
        self.trace(Trial(case.name, [case]), path.with_suffix(".vcd"))
        return path.with_suffix(".vcd")

    def load_case(self, path: Path) -> Trial:
        try:
            with open_input(path) as handle, zipfile.ZipFile(handle) as archive:
                arrays = {
                    Path(name).stem: np.lib.format.read_array(archive.open(name))
                    for name in archive.namelist()
                }
            if int(arrays.get("version", 1)) > _CASE_VERSION:
                raise InputError(f"{path}: was saved by a newer derotate. Upgrade to replay it.")
            if str(arrays["design"]) != self._digest:
                advice = "" if "version" in arrays else ", and --set version=1 for a case as old as this"
                raise InputError(
                    f"{path}: was saved for another design. Give the same design and --set options{advice}."
                )
            return Trial("replay", [Scenario.from_arrays("replay", self.subject.interface, arrays)])
        except InputError:
            raise
        except (ValueError, KeyError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{path}: is not a case that `derotate verify` saved, or is damaged.") from None

    def trace(self, trial: Trial, waveform: Path) -> TrialResult:
        program = Program.build(self.sources, "--trace", tell=self.tell)
        with tempfile.TemporaryDirectory(prefix="derotate-") as scratch:
            result = self.run(trial, replace(program, folder=Path(scratch)))
            with Path(scratch, "dump.vcd").open("rb") as source, atomic_output(waveform) as target:
                shutil.copyfileobj(source, target)
        return result

    @property
    def _digest(self) -> str:
        return hashlib.sha256(design_text(self.subject.design).encode()).hexdigest()

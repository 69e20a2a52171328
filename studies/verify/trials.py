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

from derotate.cocotb_tests.signoff.radio_core import RadioUnderTest
from derotate.cocotb_tests.signoff.stream_core import StreamUnderTest
from derotate.cocotb_tests.signoff.under_test import CoreUnderTest, Trial, Verdict
from derotate.cocotb_tests.simulators.builds import Sources
from derotate.cocotb_tests.simulators.fast import Program
from derotate.common.errors import InputError
from derotate.common.files import atomic_output, open_input
from derotate.design.loading import design_text
from derotate.design.schema import Design
from derotate.rtl.core.radio.build import is_radio
from derotate.rtl.tools.export import Tell, export_core, silent

# For each symbol of the link's own stimulus, and in all.
_AIMED_SYMBOLS = 256
_MOST_AIMED_SAMPLES = 1 << 21


def core_under_test(design: Design) -> CoreUnderTest:
    return (RadioUnderTest if is_radio(design) else StreamUnderTest)(design, export_core(design))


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
        return core_under_test(self.design)

    @cached_property
    def sources(self) -> Sources:
        return self.own_sources or Sources.of_text(self.subject.core.top, self.subject.core.verilog)

    @cached_property
    def program(self) -> Program:
        return self._build()

    def run(self, trial: Trial) -> Verdict:
        return self.subject.run(self.program, trial)

    def save_case(self, trial: Trial, verdict: Verdict, path: Path) -> Path:
        """Write the shortest part of a failed trial that still fails, and return its waveform."""
        trial = next((part for part in self.subject.shorter(trial, verdict) if self.run(part).failure), trial)
        arrays = self.subject.to_arrays(trial) | {"design": np.array(self._digest)}
        with atomic_output(path) as handle:
            np.savez_compressed(handle, **arrays)  # type: ignore[arg-type]
        self.trace(trial, path.with_suffix(".vcd"))
        return path.with_suffix(".vcd")

    def load_case(self, path: Path) -> Trial:
        try:
            with open_input(path) as handle, zipfile.ZipFile(handle) as archive:
                arrays = {
                    Path(name).stem: np.lib.format.read_array(archive.open(name))
                    for name in archive.namelist()
                }
            is_ours = str(arrays["design"]) == self._digest
            trial = self.subject.from_arrays(arrays) if is_ours else None
        except InputError:
            raise
        except (ValueError, KeyError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{path}: is not a case that `derotate verify` saved, or is damaged.") from None
        if not is_ours:
            raise InputError(f"{path}: was saved for another design. Give the same design and --set options.")
        return trial

    def trace(self, trial: Trial, waveform: Path) -> Verdict:
        program = self._build("--trace")
        with tempfile.TemporaryDirectory(prefix="derotate-") as scratch:
            verdict = self.subject.run(replace(program, folder=Path(scratch)), trial)
            with Path(scratch, "dump.vcd").open("rb") as source, atomic_output(waveform) as target:
                shutil.copyfileobj(source, target)
        return verdict

    @property
    def _digest(self) -> str:
        return hashlib.sha256(design_text(self.design).encode()).hexdigest()

    def _build(self, *options: str) -> Program:
        return Program.build(self.sources, self.subject.driver, *options, tell=self.tell)

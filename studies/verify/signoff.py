"""What `verify` runs after its cocotb bench: the aimed trials, and the parts of a sign-off."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from derotate.cocotb_tests.cores.under_test import AIMED_NAMES, Trial
from derotate.cocotb_tests.signoff.coverage import Coverage, measure_coverage
from derotate.cocotb_tests.signoff.faults import draw_faults
from derotate.cocotb_tests.signoff.netlist import Netlist
from derotate.cocotb_tests.signoff.proofs import Proof, Prover
from derotate.common.errors import InputError
from derotate.common.files import write_text
from derotate.common.jobs.runner import Runner
from derotate.common.progress import Tell, reporting
from derotate.rtl.tools.programs import find_tool
from derotate.studies.verify.faults import Faults, plant_faults
from derotate.studies.verify.soak import Soak, run_soak
from derotate.studies.verify.tables import TESTED_FILE
from derotate.studies.verify.trials import Rig, aimed_trials

MOST_FAULTS = 10_000
_NOT_RUN = "not run, since an earlier check failed"


def aimed_names(simulator: str) -> tuple[str, ...]:
    """Return the checks that need the fast driver. Icarus has none."""
    return AIMED_NAMES if simulator == "verilator" else ()


def _with_progress(label: str, trials: Iterable[Trial], tell: Tell) -> Iterator[Trial]:
    tell(label)
    with reporting(label, tell) as advance:
        for trial in trials:
            yield trial
            advance(trial.progress)


@dataclass
class SignOff:
    """Refuses at once what it cannot do, and holds the findings once it has `run`."""

    rig: Rig
    simulator: str
    soak_symbols: int | None
    fault_count: int | None
    wants_coverage: bool
    wants_proofs: bool
    replay: Path | None

    failures: dict[str, str | None] = field(default_factory=dict)
    """By check."""
    mismatches: int = 0
    waveform: Path | None = None
    soak: Soak | None = None
    faults: Faults | None = None
    coverage: Coverage | None = None
    proofs: tuple[Proof, ...] | None = None

    def __post_init__(self) -> None:
        if self.soak_symbols is not None and self.soak_symbols < 1:
            raise InputError(f"--soak {self.soak_symbols}: must be 1 or more symbols.")
        if self.fault_count is not None and not 1 <= self.fault_count <= MOST_FAULTS:
            raise InputError(f"--faults {self.fault_count}: must be from 1 to {MOST_FAULTS:,}.")
        generated = {
            "--faults": self.fault_count,
            "--coverage": self.wants_coverage,
            "--prove": self.wants_proofs,
        }
        for option, asked in (generated | {"--soak": self.soak_symbols, "--replay": self.replay}).items():
            if asked and self.rig.own_sources and option in generated:
                raise InputError(f"{option} reads the generated Verilog, so it does not go with --verilog.")
            if asked and option != "--prove" and self.simulator != "verilator":
                raise InputError(
                    f"{option} needs Verilator's speed, so it does not go with --sim {self.simulator}."
                )
        if self.fault_count:
            find_tool("yosys", self.rig.tell)
        self._prover = Prover.find(self.rig.tell) if self.wants_proofs else None
        self._case = self.rig.load_case(self.replay) if self.replay else None

    def run(self, symbols: int, seed: int, runner: Runner, folder: Path, has_failed: bool) -> None:
        """`symbols` is the length of the link's own stimulus. A core that `has_failed` gets no long run."""
        rig, names = self.rig, aimed_names(self.simulator)
        if self._case:
            self.waveform = folder / "replay.vcd"
            result = rig.trace(self._case, self.waveform)
            self.failures["replay"], self.mismatches = result.failure, result.mismatches
        self.failures |= dict.fromkeys(names, _NOT_RUN if has_failed else None)
        started = time.monotonic()
        if names and not has_failed:
            self._aim(symbols, seed, folder)

        def may_run(name: str, asked: object) -> bool:
            stopped = has_failed or any(self.failures.values())
            if asked:
                self.failures[name] = _NOT_RUN if stopped else None
            return bool(asked) and not stopped

        if may_run("soak", self.soak_symbols):
            self.soak = run_soak(rig, self.soak_symbols or 0, seed, runner, folder)
            self.failures["soak"], self.waveform = self.soak.failure, self.soak.waveform or self.waveform
            self.mismatches += self.soak.mismatches
        if may_run("faults", self.fault_count):
            # The faults meet the same trials, the first of them many times.
            rng, expected_s = np.random.default_rng([seed, 3]), 2 * (time.monotonic() - started)
            planted = draw_faults(Netlist(rig.subject.core.verilog), self.fault_count or 0, rng)
            self.faults = plant_faults(
                rig.subject, planted, symbols, self.soak_symbols or 0, seed, runner, rig.tell, expected_s
            )
        if may_run("coverage", self.wants_coverage):
            trials = _with_progress("Measuring coverage", aimed_trials(rig.subject, symbols, seed), rig.tell)
            self.coverage = measure_coverage(rig.subject, trials, rig.tell)
        if self.faults or self.coverage:
            write_text(folder / TESTED_FILE, rig.subject.core.verilog)
        if self._prover:
            netlist = Netlist(rig.subject.core.verilog)
            claims, self.proofs = rig.subject.claims(netlist), ()
            rig.tell("Proving")
            with reporting("Proving", rig.tell) as advance:
                for claim in claims:
                    self.proofs += (self._prover.prove(netlist, claim),)
                    advance(len(self.proofs) / len(claims))
            self.failures |= {f"proof_{proof.name}": proof.failure for proof in self.proofs}

    def _aim(self, symbols: int, seed: int, folder: Path) -> None:
        _ = self.rig.program
        for trial in _with_progress(
            "Running the aimed trials", aimed_trials(self.rig.subject, symbols, seed), self.rig.tell
        ):
            if not self.failures[trial.name] and (result := self.rig.run(trial)).failure:
                case = folder / f"{trial.name}.npz"
                waveform = self.rig.save_case(result, case)
                self.failures[trial.name] = f"{result.failure}. To see it again: --replay {case}"
                self.mismatches, self.waveform = (
                    self.mismatches + result.mismatches,
                    self.waveform or waveform,
                )

"""Any number of random symbols, in parts that can run anywhere and in any order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from derotate.cocotb_tests.cores.under_test import CoreUnderTest, Trial
from derotate.cocotb_tests.simulators.builds import Sources
from derotate.common.jobs.runner import Runner
from derotate.design.schema import Design
from derotate.studies.verify.trials import Rig

_SAMPLES_IN_A_PART = 1 << 19
_MOST_SAMPLES_IN_A_TRIAL = 1 << 17
_PARTS_FOR_EACH_JOB = 8
_PARTS_ON_A_CLUSTER = 512


@dataclass(frozen=True)
class Soak:
    symbols: int = 0
    bits: int = 0
    """Output bits that were compared with the bit-true model's."""
    mismatches: int = 0
    """Beats that are wrong, missing or extra. The soak stops at the first trial that has any."""
    failure: str | None = None
    case: Path | None = None
    """A short stimulus that still fails, for `replay`."""
    waveform: Path | None = None


@dataclass(frozen=True)
class _Part:
    design: Design
    own_sources: Sources | None
    seed: int
    number: int
    symbols: int


def parts(design: Design, symbols: int) -> Iterator[tuple[int, int]]:
    """Yield each part's number and symbols. A longer soak begins with the same parts, so it can resume."""
    each = _SAMPLES_IN_A_PART // design.link.fft_size
    return ((start // each, min(each, symbols - start)) for start in range(0, symbols, each))


def part_trials(subject: CoreUnderTest, seed: int, number: int, symbols: int) -> Iterator[Trial]:
    rng, most = (
        np.random.default_rng([seed, 2, number]),
        _MOST_SAMPLES_IN_A_TRIAL // subject.design.link.fft_size,
    )
    while symbols > 0:
        length = min(symbols, round(most * 2 ** rng.uniform(-3, 0)))
        yield subject.random(length, rng)
        symbols -= length


def run_soak(rig: Rig, symbols: int, seed: int, runner: Runner, folder: Path) -> Soak:
    _ = rig.program  # Built once here, and not by every worker.
    tasks = (_Part(rig.subject.design, rig.own_sources, seed, *part) for part in parts(rig.design, symbols))
    total, done = Soak(), 0
    while some := list(
        islice(tasks, _PARTS_ON_A_CLUSTER if runner.scheduler else _PARTS_FOR_EACH_JOB * runner.jobs)
    ):
        rig.tell(f"Soak: {done:,} of {symbols:,} symbols")
        done += sum(task.symbols for task in some)
        for task, part in zip(some, runner.map(_soak_part, some), strict=True):
            total = Soak(
                total.symbols + part["symbols"],
                total.bits + part["bits"],
                part["mismatches"],
                part["failure"],
            )
            if total.failure:
                trial = next(
                    islice(part_trials(rig.subject, seed, task.number, task.symbols), part["trial"], None)
                )
                case = folder / "soak.npz"
                waveform = rig.save_case(rig.run(trial), case)
                failure = f"{total.failure}. To see it again: --replay {case}"
                return replace(total, failure=failure, case=case, waveform=waveform)
    return total


def _soak_part(task: _Part) -> dict[str, Any]:
    rig, symbols, bits = Rig(task.design, task.own_sources), 0, 0
    for number, trial in enumerate(part_trials(rig.subject, task.seed, task.number, task.symbols)):  # noqa: B007
        result = rig.run(trial)
        symbols, bits = symbols + result.symbols, bits + result.bits
        if result.failure:
            break
    return {
        "symbols": symbols,
        "bits": bits,
        "mismatches": result.mismatches,
        "failure": result.failure,
        "trial": number,
    }

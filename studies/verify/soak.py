"""Any number of random symbols, in parts that can run anywhere and in any order."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from derotate.cocotb_tests.cores.under_test import CoreUnderTest, Trial
from derotate.cocotb_tests.simulators.builds import Sources
from derotate.common.jobs.runner import Runner
from derotate.common.progress import Progress, part, reporting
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
    rig.tell(label := f"Soaking with {symbols:,} symbols")
    total = Soak()
    with reporting(label, rig.tell) as advance:
        for task, found in _run_parts(rig, symbols, seed, runner, advance):
            total = Soak(total.symbols + found["symbols"], total.bits + found["bits"])
            if found["failure"]:
                trials = part_trials(rig.subject, seed, task.number, task.symbols)
                case = folder / "soak.npz"
                waveform = rig.save_case(rig.run(next(islice(trials, found["trial"], None))), case)
                failure = f"{found['failure']}. To see it again: --replay {case}"
                return Soak(total.symbols, total.bits, found["mismatches"], failure, case, waveform)
    return total


def _run_parts(
    rig: Rig, symbols: int, seed: int, runner: Runner, advance: Progress
) -> Iterator[tuple[_Part, dict[str, Any]]]:
    """Run a few parts at a time, so that a failure ends the soak soon."""
    tasks = (_Part(rig.subject.design, rig.own_sources, seed, *each) for each in parts(rig.design, symbols))
    at_once, done = _PARTS_ON_A_CLUSTER if runner.scheduler else _PARTS_FOR_EACH_JOB * runner.jobs, 0.0
    while some := list(islice(tasks, at_once)):
        start, done = done, done + sum(task.symbols for task in some) / symbols
        yield from zip(some, runner.map(_soak_part, some, part(advance, start, done)), strict=True)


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

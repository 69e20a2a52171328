"""A core's scenarios under cocotb: a check for each, the results of the stimulus, and the timing."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from derotate.cocotb_tests.cores.under_test import Timing
from derotate.cocotb_tests.simulators.runner import WAVEFORM_SUFFIX
from derotate.fixedpoint.interface import Outputs
from derotate.link.batch import Batch
from derotate.studies.verify.trials import Rig


@dataclass(frozen=True)
class Check:
    name: str
    failure: str | None


@dataclass(frozen=True)
class Simulated:
    checks: list[Check]
    mismatches: int
    outputs: Outputs | None
    """For the stimulus itself, as far as they came."""
    latency: int | None
    period: int | None
    timing_failure: str | None
    waveform: Path | None


def simulate(rig: Rig, batch: Batch, rng: np.random.Generator, simulator: str, folder: Path) -> Simulated:
    subject, inputs = rig.subject, rig.subject.model.quantise(batch)
    scenarios = subject.scenarios(inputs, batch.grids, rng)
    outcomes = subject.simulate(scenarios, simulator, rig.own_sources)
    pairs, waveform = list(zip(scenarios, outcomes, strict=True)), None
    if failed := [scenario for scenario, outcome in pairs if outcome.failure]:
        waveform = folder / f"{failed[0].name}{WAVEFORM_SUFFIX[simulator]}"
        subject.simulate(failed[:1], simulator, rig.own_sources, waveform)
    timings = (subject.timing(scenario, outcome.last) for scenario, outcome in pairs)
    measured = next((each for each in timings if each and each.period), Timing([], None))
    stated = subject.stated_timing
    return Simulated(
        [Check(outcome.name, outcome.failure) for outcome in outcomes],
        sum(outcome.mismatches for outcome in outcomes),
        subject.outputs(inputs, outcomes[0].last),
        max(measured.latencies, default=None),
        measured.period,
        None if measured == stated else f"the core has {measured}, and the generator states {stated}",
        waveform,
    )

"""What the simulation of a core's scenarios gives `verify`, and that of a stream core."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from derotate.cocotb_tests.simulators.builds import Sources
from derotate.cocotb_tests.simulators.runner import WAVEFORM_SUFFIX, ScenarioRun, run_core
from derotate.cocotb_tests.stimulus.scenarios import standard_scenarios
from derotate.cocotb_tests.stimulus.vectors import read_outputs
from derotate.fixedpoint.interface import Outputs
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.link.batch import Batch
from derotate.rtl.core.ports import core_ports
from derotate.rtl.tools.export import ExportedCore, Tell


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


def simulate_stream(
    model: FixedReceiver,
    core: ExportedCore,
    batch: Batch,
    rng: np.random.Generator,
    simulator: str,
    sources: Sources | None,
    folder: Path,
    tell: Tell,
) -> Simulated:
    design, scenarios = model.design, standard_scenarios(model, core, model.quantise(batch), rng)
    outcomes = run_core(design, core, scenarios, simulator, sources, tell=tell)
    waveform = None
    if failed := [scenario for scenario, outcome in zip(scenarios, outcomes, strict=True) if outcome.failure]:
        waveform = folder / f"{failed[0].name}{WAVEFORM_SUFFIX[simulator]}"
        run_core(design, core, failed[:1], simulator, sources, waveform, tell)
    timing = _timing(outcomes)
    return Simulated(
        [Check(outcome.name, outcome.failure) for outcome in outcomes],
        sum(outcome.mismatches for outcome in outcomes),
        read_outputs(
            core_ports(design), outcomes[0].observed[: len(batch) * design.symbol_beats], design.link.fft_size
        ),
        *timing,
        _timing_failure(core, timing),
        waveform,
    )


def _timing(outcomes: list[ScenarioRun]) -> tuple[int | None, int | None]:
    """Return latency and cycles per symbol. One symbol shows no spacing, and `reset` always has several."""
    by_name = {outcome.name: outcome for outcome in outcomes}
    streaming, reset = by_name["streaming"], by_name["reset"]
    return streaming.latency, streaming.cycles_per_symbol or reset.cycles_per_symbol


def _timing_failure(core: ExportedCore, measured: tuple[int | None, int | None]) -> str | None:
    if measured == (core.latency, core.period):
        return None
    return (
        f"latency and cycles per symbol are {measured}, and the generator states {core.latency, core.period}"
    )

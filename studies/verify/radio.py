"""A radio core's part of `verify`."""

from pathlib import Path

import numpy as np

from derotate.cocotb_tests.radio.frames import frames_of, read_results
from derotate.cocotb_tests.radio.runner import judge, play
from derotate.cocotb_tests.radio.scenarios import measured_timing, radio_scenarios
from derotate.cocotb_tests.simulators.builds import Sources
from derotate.cocotb_tests.simulators.runner import WAVEFORM_SUFFIX
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.link.batch import Batch
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.ports import radio_ports
from derotate.rtl.tools.export import ExportedCore, Tell
from derotate.studies.verify.simulated import Check, Simulated


def simulate_radio(
    model: FixedReceiver,
    core: ExportedCore,
    batch: Batch,
    rng: np.random.Generator,
    simulator: str,
    sources: Sources | None,
    folder: Path,
    tell: Tell,
) -> Simulated:
    build, inputs = Build.of(model.design), model.quantise(batch)
    ports, scripts = (
        radio_ports(build),
        radio_scenarios(model, core, frames_of(build, inputs, batch.grids), rng),
    )
    runs = play(ports, core, scripts, simulator, sources, tell=tell)
    verdicts = [
        judge(ports, *pair, is_wrapped=sources is not None) for pair in zip(scripts, runs, strict=True)
    ]
    waveform = None
    if failed := [script for script, verdict in zip(scripts, verdicts, strict=True) if verdict.failure]:
        waveform = folder / f"{failed[0].name}{WAVEFORM_SUFFIX[simulator]}"
        play(ports, core, failed[:1], simulator, sources, waveform, tell)
    is_whole = len(runs[-1].status) == len(scripts[-1].status)
    latencies, period = measured_timing(build, runs[-1]) if is_whole else ([], None)
    measured, stated = (latencies, period), (core.latencies, core.period)
    return Simulated(
        [Check(verdict.name, verdict.failure) for verdict in verdicts],
        sum(verdict.mismatches for verdict in verdicts),
        read_results(build, ports, inputs, runs[0].results, runs[0].status),
        max(latencies, default=None),
        period,
        None
        if measured == stated
        else f"latencies and period are {measured}, and the generator states {stated}",
        waveform,
    )

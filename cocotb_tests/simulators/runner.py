"""Runs the benches, and trusts only what they leave behind: a run that says nothing has failed."""

import json
import logging
import pickle
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from derotate.cocotb_tests.benches.interface import Interface
from derotate.cocotb_tests.benches.scenario import Run, Scenario
from derotate.cocotb_tests.benches.scoreboard import Outcome, judge
from derotate.cocotb_tests.simulators.builds import Sources, build_for_cocotb
from derotate.common.arrays import IntArray
from derotate.common.errors import InputError
from derotate.common.files import atomic_output
from derotate.common.progress import reporting
from derotate.rtl.core.standalone import Standalone
from derotate.rtl.pipeline.block import Block
from derotate.rtl.tools.export import ExportedCore, Tell, silent
from derotate.rtl.tools.verilog import to_verilog

WAVEFORM_SUFFIX = {"verilator": ".vcd", "icarus": ".fst"}
# Clocks that a user's wrapper may add before the core counts as hung.
_WRAPPER_ALLOWANCE = 2000


def timeout(core: ExportedCore) -> int:
    """Return the unstalled clocks without a beat after which a core counts as hung."""
    return 2 * (core.latency + core.period) + _WRAPPER_ALLOWANCE


def run_core(
    interface: Interface,
    sources: Sources,
    scenarios: Sequence[Scenario],
    simulator: str = "verilator",
    waveform: Path | None = None,
    tell: Tell = silent,
) -> list[Outcome]:
    """Put a core through each scenario, under cocotb."""
    if not scenarios or not all(any(map(len, scenario.expected.values())) for scenario in scenarios):
        raise InputError("there is nothing to simulate: every scenario needs at least one symbol.")
    with tempfile.TemporaryDirectory(prefix="derotate-") as scratch:
        folder, job = Path(scratch), {"scenarios": [scenario.name for scenario in scenarios]}
        for scenario in scenarios:
            content = pickle.dumps((interface, replace(scenario, source=None)))
            (folder / f"{scenario.name}.scenario").write_bytes(content)
        module, done = "derotate.cocotb_tests.benches.core", lambda: _share_done(folder, scenarios)
        failures = run_bench(module, sources, simulator, folder, job, waveform, tell, done)
        failures += [unfinished(folder)] * (len(scenarios) - len(failures))
        return [_outcome(interface, folder, *pair) for pair in zip(scenarios, failures, strict=True)]


def _share_done(folder: Path, scenarios: Sequence[Scenario]) -> float:
    """Return the share of the samples that the bench has noted as sent."""
    sizes, sent = {each.name: len(each.sent["samples"]) for each in scenarios}, 0
    for name, size in sizes.items():
        with suppress(OSError, ValueError):
            sent += (
                size if (folder / f"{name}.runs").exists() else int((folder / f"{name}.samples").read_text())
            )
    return sent / sum(sizes.values())


def run_block(
    block: Block,
    stimulus: Mapping[str, IntArray],
    expected: Mapping[str, IntArray] | None,
    simulator: str = "verilator",
    verilog: str | None = None,
) -> dict[str, IntArray]:
    """Check a block's ports beat by beat (`o_overflow` burst by burst), and return the bits that it gave.

    With no `expected` values it only observes. `verilog`, with top module `block`, replaces its own.
    """
    standalone = Standalone(block)
    outputs = [name for name in standalone.signature.members if name.startswith("o_") and name != "o_valid"]
    assert expected is None or set(outputs) == set(expected), f"every output must be checked: {outputs}"
    job = {name: getattr(block, name) for name in ("beats", "output_beats", "period", "latency")} | {
        "outputs": outputs
    }
    sources = Sources.of_text("block", verilog or to_verilog(standalone, "block"))
    with tempfile.TemporaryDirectory(prefix="derotate-") as scratch:
        folder = Path(scratch)
        for name, arrays in (("stimulus", stimulus), ("expected", expected or {})):
            np.savez(folder / f"{name}.npz", **{key: raw.astype(np.int64) for key, raw in arrays.items()})  # type: ignore[arg-type]
        (failure,) = run_bench("derotate.cocotb_tests.benches.block", sources, simulator, folder, job) or [
            unfinished(folder)
        ]
        if failure:
            raise AssertionError(failure)
        return dict(np.load(folder / "observed.npz"))


def run_bench(
    module: str,
    sources: Sources,
    simulator: str,
    folder: Path,
    job: dict[str, Any],
    waveform: Path | None = None,
    tell: Tell = silent,
    done: Callable[[], float] = lambda: 0.0,
) -> list[str | None]:
    """Run a cocotb module on a job in `folder`. Return, for each test that ran, why it failed or None."""
    # cocotb loads pytest, which is slow, and a refusal or a run of Verilator alone needs neither.
    from cocotb_tools.runner import get_runner

    from derotate.cocotb_tests.benches.pins import JOB_VARIABLE

    build = build_for_cocotb(sources, simulator, waveform is not None, tell)
    tell(label := f"Simulating on {simulator.capitalize()}" + (" again, for a waveform" if waveform else ""))
    (folder / "job.json").write_text(json.dumps(job))
    results, runner = folder / "results.xml", get_runner(simulator)
    runner.log.setLevel(logging.CRITICAL)
    # The results file, or its absence, tells what happened.
    with suppress(SystemExit, RuntimeError), reporting(label, tell, done=done):
        runner.test(
            test_module=module,
            hdl_toplevel=sources.top,
            hdl_toplevel_lang="verilog",
            build_dir=build,
            test_dir=folder,
            results_xml=str(results),
            extra_env={JOB_VARIABLE: str(folder), "COCOTB_REWRITE_ASSERTION_FILES": ""},
            waves=waveform is not None,
            log_file=folder / "simulator.log",
        )
    if waveform and (dump := folder / f"dump{WAVEFORM_SUFFIX[simulator]}").exists():
        with dump.open("rb") as source, atomic_output(waveform) as target:
            shutil.copyfileobj(source, target)
    cases = ElementTree.parse(results).iter("testcase") if results.exists() else ()
    problems = (
        next((child for child in case if child.tag in ("failure", "error", "skipped")), None)
        for case in cases
    )
    return [None if problem is None else problem.get("message") or problem.tag for problem in problems]


def unfinished(folder: Path) -> str:
    log = folder / "simulator.log"
    last_lines = log.read_text(errors="replace").strip().splitlines()[-3:] if log.exists() else []
    return " ".join(["the bench did not run to its end:", *last_lines])


def _outcome(interface: Interface, folder: Path, scenario: Scenario, failure: str | None) -> Outcome:
    """`failure` is the cocotb test's own. It stands if the runs do not show the cause."""
    path = folder / f"{scenario.name}.runs"
    runs: list[Run] = pickle.loads(path.read_bytes()) if path.exists() else []
    if len(runs) <= len(scenario.resets) and not (runs and runs[-1].fault):
        runs.append(Run.failed(interface, (failure or unfinished(folder)).splitlines()[0]))
    outcome = judge(interface, scenario, runs)
    return replace(outcome, failure=outcome.failure or failure)

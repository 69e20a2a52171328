"""Runs the benches, and trusts only what they leave behind: a run that says nothing has failed."""

import json
import logging
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from derotate.cocotb_tests.simulators.builds import Sources, build_for_cocotb
from derotate.cocotb_tests.stimulus.scenarios import Scenario
from derotate.cocotb_tests.stimulus.vectors import Mismatch, compare
from derotate.common.arrays import IntArray
from derotate.common.errors import InputError
from derotate.common.files import atomic_output
from derotate.design.schema import Design
from derotate.rtl.core.ports import core_ports
from derotate.rtl.core.standalone import Standalone
from derotate.rtl.pipeline.block import Block
from derotate.rtl.tools.export import ExportedCore, Tell, silent
from derotate.rtl.tools.verilog import to_verilog

WAVEFORM_SUFFIX = {"verilator": ".vcd", "icarus": ".fst"}
# Clocks that a user's wrapper may add before the core counts as hung.
_WRAPPER_ALLOWANCE = 2000


@dataclass(frozen=True)
class ScenarioRun:
    """What the simulator did in one scenario."""

    name: str
    observed: IntArray
    mismatches: int
    """Beats that are wrong, missing or extra."""
    first_mismatch: Mismatch | None
    fault: str | None
    """A hang, an undefined value, a broken handshake, or a bench that did not finish."""
    latency: int | None
    cycles_per_symbol: int | None

    @property
    def failure(self) -> str | None:
        return "; ".join(str(cause) for cause in (self.first_mismatch, self.fault) if cause) or None


def patience(core: ExportedCore) -> int:
    """Return the unstalled clocks without a beat after which a core counts as hung."""
    return 2 * (core.latency + core.period) + _WRAPPER_ALLOWANCE


def core_job(design: Design, core: ExportedCore) -> dict[str, Any]:
    """Return what a bench must know to drive a core."""
    ports = {port.prefix: port.signals for port in vars(core_ports(design)).values()}
    return {"ports": ports, "latency": core.latency, "patience": patience(core)}


def run_core(
    design: Design,
    core: ExportedCore,
    scenarios: Sequence[Scenario],
    simulator: str = "verilator",
    sources: Sources | None = None,
    waveform: Path | None = None,
    tell: Tell = silent,
) -> list[ScenarioRun]:
    """Put the core, or `sources` in its place, through each scenario."""
    if not scenarios or not all(len(scenario.expected) for scenario in scenarios):
        raise InputError("there is nothing to simulate: every scenario needs at least one symbol.")
    job = core_job(design, core) | {"scenarios": [scenario.name for scenario in scenarios]}
    # AXI allows undefined data while tvalid is low, so only the Verilog as generated is held to more.
    job["has_start_values"] = sources is None
    with tempfile.TemporaryDirectory(prefix="derotate-") as scratch:
        folder = Path(scratch)
        for scenario in scenarios:
            arrays = {
                name: getattr(scenario, name)
                for name in ("samples", "channel", "expected", "willing", "resets")
            }
            np.savez(folder / f"{scenario.name}.npz", **arrays)
        sources = sources or Sources.of_text(core.top, core.verilog)
        verdicts = run_bench(
            "derotate.cocotb_tests.benches.core", sources, simulator, folder, job, waveform, tell
        )
        verdicts += [unfinished(folder)] * (len(scenarios) - len(verdicts))
        return [_outcome(design, folder, *pair) for pair in zip(scenarios, verdicts, strict=True)]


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
) -> list[str | None]:
    """Run a cocotb module on a job in `folder`. Return, for each test that ran, why it failed or None."""
    # cocotb loads pytest, which is slow, and a refusal or a run of Verilator alone needs neither.
    from cocotb_tools.runner import get_runner

    from derotate.cocotb_tests.benches.pins import JOB_VARIABLE

    build = build_for_cocotb(sources, simulator, waveform is not None, tell)
    tell(f"Simulating on {simulator.capitalize()}" + (" again, for a waveform" if waveform else ""))
    (folder / "job.json").write_text(json.dumps(job))
    results, runner = folder / "results.xml", get_runner(simulator)
    runner.log.setLevel(logging.CRITICAL)
    with suppress(SystemExit, RuntimeError):  # The results file, or its absence, tells what happened.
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


def _outcome(design: Design, folder: Path, scenario: Scenario, verdict: str | None) -> ScenarioRun:
    beats, notes = folder / f"{scenario.name}.npy", folder / f"{scenario.name}.json"
    observed = np.load(beats) if beats.exists() else scenario.expected[:0]
    record = json.loads(notes.read_text()) if notes.exists() else {}
    count, first = compare(core_ports(design).symbols, design.link.fft_size, scenario.expected, observed)
    fault = record.get("fault") or (None if first else verdict or ("beats are missing" if count else None))
    started = None not in (record.get("first_input"), record.get("first_output"))
    spacings = np.diff(record.get("tlast_clocks", []))
    return ScenarioRun(
        scenario.name,
        observed,
        count,
        first,
        fault,
        record["first_output"] - record["first_input"] if started else None,
        int(spacings.max()) if len(spacings) else None,
    )

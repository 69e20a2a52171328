"""Plays scripts into a simulated radio core, and judges what came out."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from derotate.cocotb_tests.radio.script import Action, Played, Script
from derotate.cocotb_tests.simulators.builds import Sources
from derotate.cocotb_tests.simulators.fast import Program, driver_source
from derotate.cocotb_tests.simulators.runner import patience, run_bench, unfinished
from derotate.common.arrays import IntArray
from derotate.rtl.core.ports import Port
from derotate.rtl.core.radio.lite import SLVERR
from derotate.rtl.core.radio.ports import RadioPorts
from derotate.rtl.tools.export import ExportedCore, Tell, silent

_CLOCKS = ("sample_clocks", "status_clocks", "last_beat_clocks")


@dataclass(frozen=True)
class Verdict:
    name: str
    mismatches: int
    """Beats that are wrong, missing or extra."""
    failure: str | None


def play(
    ports: RadioPorts,
    core: ExportedCore,
    scripts: Sequence[Script],
    simulator: str = "verilator",
    sources: Sources | None = None,
    waveform: Path | None = None,
    tell: Tell = silent,
) -> list[Played]:
    """Play each script into the core, or `sources` in its place, under cocotb."""
    job = {
        "ports": {port.prefix: port.signals for port in vars(ports).values()},
        "patience": patience(core),
        "scripts": [script.name for script in scripts],
    }
    with tempfile.TemporaryDirectory(prefix="derotate-") as scratch:
        folder, sources = Path(scratch), sources or Sources.of_text(core.top, core.verilog)
        for script in scripts:
            np.savez(
                folder / f"{script.name}.npz", **_arrays(script), resets=script.resets, wanted=_wanted(script)
            )
        faults = run_bench(
            "derotate.cocotb_tests.radio.bench", sources, simulator, folder, job, waveform, tell
        )
        faults += [unfinished(folder)] * (len(scripts) - len(faults))
        played = []
        for script, fault in zip(scripts, faults, strict=True):
            path = folder / f"{script.name}_played.npz"
            arrays: dict[str, Any] = dict(np.load(path)) if path.exists() else _nothing(script)
            arrays["stalled_samples"] = int(arrays["stalled_samples"])
            played.append(Played(**arrays, fault=fault and fault.splitlines()[0]))
        return played


def fast_driver(ports: RadioPorts) -> bytes:
    """Return the C++ that plays scripts into a Verilated core with these ports."""
    return driver_source(ports, Path(__file__).with_name("driver.cpp"))


def fast_program(ports: RadioPorts, core: ExportedCore, tell: Tell = silent) -> Program:
    return Program.build(Sources.of_text(core.top, core.verilog), fast_driver(ports), tell=tell)


def play_fast(program: Program, core: ExportedCore, script: Script) -> Played:
    """Play a script with a program that was built from `fast_driver`."""
    files = {f"{name}.bin": array for name, array in _arrays(script).items()}
    with program.run(files, *_wanted(script), patience(core), *script.resets) as (folder, printed):
        stalled, _, fault = printed.strip().partition(" ")
        results, status = (
            np.fromfile(folder / f"{name}.out", np.uint8).reshape(-1, vars(script)[name].shape[1])
            for name in ("results", "status")
        )
        answers, taken, told, ended = (
            np.fromfile(folder / f"{name}.out", np.int64) for name in ("answers", *_CLOCKS)
        )
        return Played(
            results, status, answers.reshape(-1, 2), taken, told, ended, int(stalled), fault or None
        )


def judge(ports: RadioPorts, script: Script, played: Played, is_wrapped: bool = False) -> Verdict:
    """Compare a run with its script. A wrapper's buffers hide from the core which samples were stalled."""
    script = _without_dropped(ports, script, played)
    outputs = [
        _compare(port, vars(script)[name], vars(played)[name], script.spoiled)
        for name, port in (("results", ports.results), ("status", ports.status))
    ]
    causes = [played.fault, *(cause for _, cause in outputs)]
    if not played.fault:
        refused = np.flatnonzero(played.answers[:, 0]).tolist()
        if refused != list(script.refused) or not np.isin(played.answers[:, 0], (0, SLVERR)).all():
            causes.append(f"accesses {refused} were refused, and {list(script.refused)} must be")
        actions, addresses, words, strobes = script.accesses.rows.T
        causes += [
            f"register {addresses[n]:#x} expected {words[n]:#x}, observed {played.answers[n, 1]:#x}"
            for n in np.flatnonzero(
                (actions == Action.READ) & (strobes == 0) & (words != played.answers[:, 1])
            )
        ]
        seen = {"symbols": len(played.status), "stalled_samples": played.stalled_samples % (1 << 16)}
        allowed = script.counters | {
            name: range(x, x + 1) for name, x in list(seen.items())[: 2 - is_wrapped]
        }
        causes += [
            f"counter {name} expected {allowed[name].start}, observed {count}"
            for name, count in played.counters.items()
            if name in allowed and count not in allowed[name]
        ]
    return Verdict(script.name, sum(count for count, _ in outputs), "; ".join(filter(None, causes)) or None)


def _without_dropped(ports: RadioPorts, script: Script, played: Played) -> Script:
    """Where a core may drop symbols, they must be whole, flagged and counted."""
    if not script.may_drop:
        return script
    seen, status = ports.status.unpack(played.status), ports.status.unpack(script.status)
    tags = seen["tag"][(seen["dropped"] & seen["has_data"]) > 0]
    kept = ~np.isin(ports.results.unpack(script.results)["tag"], tags)[:: ports.results.samples_per_clock]
    return replace(
        script,
        results=script.results[kept],
        status=ports.status.pack(status | {"dropped": np.isin(status["tag"], tags)}),
        counters=script.counters | {"dropped_symbols": range(len(tags), len(tags) + 1)},
    )


def _compare(
    port: Port, expected: IntArray, observed: IntArray, spoiled: Sequence[int]
) -> tuple[int, str | None]:
    if spoiled:
        observed = observed[~np.isin(port.unpack(observed)["tag"][:: port.samples_per_clock], spoiled)]
    shared = min(len(expected), len(observed))
    wrong = np.flatnonzero((expected[:shared] != observed[:shared]).any(axis=1))
    count = len(wrong) + abs(len(expected) - len(observed))
    if not len(wrong):
        return count, f"{port.prefix} gave {len(observed)} of {len(expected)} beats" if count else None
    want, got = (port.unpack(rows[wrong[:1]]) for rows in (expected, observed))
    name, n = next(
        (name, n) for n in range(port.samples_per_clock) for name in want if want[name][n] != got[name][n]
    )
    tag = want["tag"][0]
    beat = np.sum(port.unpack(expected[: wrong[0]])["tag"] == tag) // port.samples_per_clock
    return (
        count,
        f"{port.prefix}, tag {tag}, beat {beat}: {name} expected {want[name][n]}, observed {got[name][n]}",
    )


def _arrays(script: Script) -> dict[str, Any]:
    inputs = {name: vars(script)[name] for name in ("samples", "descriptors", "accesses")}
    arrays = {name: beats.rows for name, beats in inputs.items()} | {"willing": script.willing}
    return arrays | {f"{name}_gates": beats.gates for name, beats in inputs.items()}


def _wanted(script: Script) -> tuple[int, int]:
    """Return the fewest beats that `m_axis` must give, and the most that any output may."""
    return 0 if script.may_drop else len(script.results), len(script.samples)


def _nothing(script: Script) -> dict[str, Any]:
    empty = {"results": script.results[:0], "status": script.status[:0], "answers": np.zeros((0, 2), int)}
    return empty | dict.fromkeys(_CLOCKS, np.zeros(0, int)) | {"stalled_samples": 0}

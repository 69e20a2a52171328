"""Run all three models on one stimulus, and compare them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from derotate.cocotb_tests.simulators.builds import Sources, check_simulator
from derotate.common.errors import InputError
from derotate.common.files import guarded_by, write_text
from derotate.common.jobs.runner import Runner
from derotate.common.outputs import Manifest, command_manifest
from derotate.common.readers.recordings.formats import refuse_unused_format
from derotate.design.schema import Design
from derotate.fixedpoint.interface import to_reception
from derotate.link.batch import Batch, Reception
from derotate.link.transmission import to_ebn0_db
from derotate.rtl.tools.export import Tell, silent
from derotate.studies.against_golden import MAX_SAMPLES, Score, data_mask, generated_stimulus, scorer
from derotate.studies.models import check_model, check_symbols, make_receiver
from derotate.studies.pages.setting import setting
from derotate.studies.plots import canvas
from derotate.studies.recorded.packets import read_capture
from derotate.studies.verify.capture import radio_capture
from derotate.studies.verify.gain import gain_over_common_phase
from derotate.studies.verify.reports import junit, page
from derotate.studies.verify.results import Verification
from derotate.studies.verify.signoff import SignOff
from derotate.studies.verify.simulated import Check, simulate
from derotate.studies.verify.tables import TESTED_FILE
from derotate.studies.verify.trials import Rig
from derotate.studies.wording import noise_level

_POINTS_PLOTTED = 6000


def verify(
    design: Design,
    out: str | Path = "derotate-out",
    *,
    simulator: str = "verilator",
    symbols: int | None = None,
    capture: str | Path | None = None,
    capture_format: str | None = None,
    ebn0_db: float | None = None,
    max_evm_loss_db: float = 1.0,
    verilog: Sequence[str | Path] = (),
    top: str | None = None,
    seed: int = 0,
    tell: Tell = silent,
    soak: int | None = None,
    faults: int | None = None,
    coverage: bool = False,
    prove: bool = False,
    replay: str | Path | None = None,
    runner: Runner | None = None,
    force: bool = False,
) -> Verification:
    """Hold the simulated RTL to the bit-true model bit by bit, and both to golden in EVM.

    The stimulus is `symbols` symbols at `ebn0_db`, drawn from `seed`, or comes from an 802.11a `capture` in
    `decode`'s `capture_format`. It may lose `max_evm_loss_db`, and with neither `ebn0_db` nor `capture` also
    the design's `hardware.accepted_evm_loss_db`. `simulator` is verilator or icarus. With `verilog` and
    `top`, the user's files are tested in place of the core. A plot, JUnit XML, a page and, on a mismatch, a
    waveform go to the folder `out`, and progress to `tell`. With `force` they replace others' files.

    For a sign-off, `soak` runs that many random symbols and `faults` plants that many, both on `runner`;
    `coverage` measures it, and `prove` runs the proofs. `replay` is a case that a failed run saved.
    """
    check_simulator(simulator)
    if not max_evm_loss_db >= 0:
        raise InputError(f"--max-evm-loss-db {max_evm_loss_db}: must be 0 or more.")
    if bool(verilog) != bool(top):
        raise InputError("--verilog and --top go together: give the files and the name of their top module.")
    refuse_unused_format(capture, capture_format)
    if capture is not None and ebn0_db is not None:
        raise InputError("--ebn0 does not go with --input: a capture brings its own noise.")
    most_symbols = check_symbols(design, symbols, MAX_SAMPLES)
    sources = Sources.of_files(top, map(Path, verilog)) if top else None
    check_model(design, "rtl")
    rig = Rig(design, sources, tell)
    design, rng = rig.subject.design, np.random.default_rng(seed)
    score: Score | None = None
    if capture is None:
        batch, sent = generated_stimulus(design, symbols, ebn0_db, rng)
        if ebn0_db is None:
            max_evm_loss_db += design.hardware.accepted_evm_loss_db or 0
    elif rig.subject.takes_frames:
        batch, score = radio_capture(Path(capture), design, capture_format, symbols or most_symbols, tell)
    else:
        batch, sent = read_capture(Path(capture), design, capture_format, symbols or most_symbols), None
        tell(f"The loss against golden is taken on {batch.summary}")
    further = SignOff(rig, simulator, soak, faults, coverage, prove, None if replay is None else Path(replay))
    folder = Path(out)
    manifest = verify_manifest(folder, force, [TESTED_FILE] * bool(faults or coverage))

    with guarded_by(manifest):
        _ = rig.sources
        tell("Running the golden and bit-true models")
        receptions = {"golden": make_receiver(design)(batch), "fixed": rig.subject.model(batch)}
        simulated = simulate(rig, batch, rng, simulator, folder)
        receptions["rtl"] = receptions["fixed"][:0]
        if observed := simulated.outputs:
            clipped = np.zeros(len(observed.trajectory), dtype=bool)
            receptions["rtl"] = to_reception(observed, clipped, batch.samples.dtype)
        score = score or scorer(design, batch, sent, receptions["golden"])
        evm_db, loss_db = (
            {name: score(one)[0] for name, one in receptions.items()},
            score(receptions["rtl"])[1],
        )
        checks = [*simulated.checks, Check("against_golden", _loss_failure(loss_db, max_evm_loss_db))]
        if sources is None:
            checks.append(Check("timing", simulated.timing_failure))
        result = Verification(
            simulator,
            len(batch),
            simulated.mismatches,
            evm_db,
            int(np.sum(receptions["fixed"].overflow)),  # type: ignore[arg-type]
            simulated.period,
            simulated.latency,
            tuple(checks),
            _plot(design, batch, receptions, evm_db, folder / "constellation.png"),
            folder / "junit.xml",
            simulated.waveform if simulated.waveform and simulated.waveform.exists() else None,
            loss_db,
            max_evm_loss_db,
            against_cpe=gain_over_common_phase(design, batch, score, evm_db["rtl"]),
        )
        differs = any(check.failure for check in simulated.checks)
        further.run(len(batch), seed, runner or Runner(), folder, differs)
        result = _with_findings(result, further, folder / "report.html")
        write_text(result.junit, junit(result))
        write_text(
            folder / "report.html", page(result, design, rig.sources, seed, _setting(design, batch, capture))
        )
    return result


def verify_manifest(folder: Path, force: bool, more: Sequence[str] = ()) -> Manifest:
    """Refuse a folder in which `verify` would replace someone else's file."""
    return command_manifest(folder, "verify", ["report.html", "junit.xml", "constellation.png", *more], force)


def _with_findings(result: Verification, further: SignOff, report: Path) -> Verification:
    return replace(
        result,
        checks=(*result.checks, *(Check(*pair) for pair in further.failures.items())),
        mismatches=result.mismatches + further.mismatches,
        waveform=further.waveform or result.waveform,
        report=report,
        soak=further.soak,
        faults=further.faults,
        coverage=further.coverage,
        proofs=further.proofs,
    )


def _loss_failure(loss_db: float, max_loss_db: float) -> str | None:
    if np.isnan(loss_db):
        return "the simulator did not give every symbol"
    if not loss_db <= max_loss_db:
        return (
            f"the RTL loses {loss_db:.2f} dB against golden, and {max_loss_db:g} dB is allowed. "
            "`derotate wordlength` finds the node to blame; --max-evm-loss-db accepts the loss"
        )
    return None


def _plot(
    design: Design, batch: Batch, receptions: dict[str, Reception], evm_db: dict[str, float], path: Path
) -> Path:
    mask = data_mask(design, batch)
    with canvas(path, (9.0, 3.3)) as figure:
        for axes, (name, reception) in zip(
            figure.subplots(1, 3, sharey=True), receptions.items(), strict=True
        ):
            points = reception.symbols[mask[: len(reception.symbols)]][:_POINTS_PLOTTED]
            axes.plot(points.real, points.imag, ".", markersize=1.2, color="#0072B2", markeredgewidth=0)
            title = f"{name}: EVM {evm_db[name]:.2f} dB"
            axes.set(title=title, xlabel="In phase", xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect="equal")
        figure.axes[0].set_ylabel("Quadrature")
    return path


def _setting(design: Design, batch: Batch, capture: str | Path | None) -> dict[str, str]:
    """A capture brings its own oscillator, channel and noise."""
    if capture is not None or not batch.noise_variance:
        return {"Link": setting(design, "")["Link"], "Stimulus": f"The capture {Path(capture or '').name}"}
    ebn0_db = to_ebn0_db(design.link, -10 * math.log10(batch.noise_variance))
    return setting(design, f"{noise_level(design.link, ebn0_db)}.")

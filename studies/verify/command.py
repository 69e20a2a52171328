"""Run all three models on one stimulus, and compare them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from derotate.cocotb_tests.signoff.coverage import Coverage
from derotate.cocotb_tests.signoff.proofs import Proof
from derotate.cocotb_tests.simulators.builds import Sources, check_simulator
from derotate.common.errors import InputError
from derotate.common.files import guarded_by, write_text
from derotate.common.jobs.runner import Runner
from derotate.common.outputs import Manifest, command_manifest
from derotate.common.readers.recordings.formats import refuse_unused_format
from derotate.design.schema import Design
from derotate.fixedpoint.interface import to_reception
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.link.batch import Batch, Reception
from derotate.rtl.core.radio.build import as_built, is_radio
from derotate.rtl.tools.export import Tell, export_core, silent
from derotate.studies.against_golden import MAX_SAMPLES, Score, data_mask, generated_stimulus, scorer
from derotate.studies.models import check_model, check_symbols, make_receiver
from derotate.studies.plots import canvas
from derotate.studies.recorded.packets import read_capture
from derotate.studies.verify.faults import Faults
from derotate.studies.verify.gain import Gain, gain_over_common_phase
from derotate.studies.verify.radio import radio_capture, simulate_radio
from derotate.studies.verify.reports import junit, page
from derotate.studies.verify.signoff import SignOff
from derotate.studies.verify.simulated import Check, simulate_stream
from derotate.studies.verify.soak import Soak
from derotate.studies.verify.tables import TESTED_FILE
from derotate.studies.verify.trials import Rig

_POINTS_PLOTTED = 6000


@dataclass(frozen=True)
class Verification:
    """What `verify` found on `symbols` OFDM symbols. `plot`, `junit` and any `waveform` are its files."""

    simulator: str
    symbols: int
    mismatches: int
    """Output beats, over all scenarios, that are wrong, missing or extra."""
    evm_db: dict[str, float]
    """By model, over the data subcarriers, weighted by |H|². NaN if the simulator gave too few symbols."""
    overflowed_symbols: int
    """Symbols of the stimulus that raised the overflow flag."""
    cycles_per_symbol: int | None
    """Clocks from one symbol to the next, as simulated with no stalls."""
    latency_cycles: int | None
    """Clocks from a symbol's first sample to its first result, likewise.

    In a radio core they run from its last sample to its last result, with every pass.
    """
    checks: tuple[Check, ...]
    """The outcome of each check."""
    plot: Path
    junit: Path
    waveform: Path | None
    loss_db: float = np.nan
    """The RTL's against golden: in EVM, and on a capture also what its weights cost a decoder."""
    allowed_loss_db: float = np.nan
    """The limit that `loss_db` was held to."""
    report: Path | None = None
    """All of this as one HTML page."""
    soak: Soak | None = None
    """Its `symbols`, output `bits` and `mismatches`. Like the next three, it is None unless it ran."""
    faults: Faults | None = None
    """How many were `planted`, `caught` and proved `equivalent`, and `each` with its line and verdict."""
    coverage: Coverage | None = None
    """`line` and `toggle` in per cent, and the counts of the `blocks`."""
    proofs: tuple[Proof, ...] | None = None
    """Each one's `name` and `claim`, and whether it was `proved`."""
    against_cpe: Gain | None = None
    """The `evm_db` of common-phase correction in floating point, and the RTL's `gain_db` over it.

    A loss is negative. It is None if the core does no more than receiver `cpe`, or that cannot run.
    """

    @property
    def failures(self) -> list[str]:
        """Each failed check's name and reason."""
        return [f"{check.name}: {check.failure}" for check in self.checks if check.failure]

    @property
    def passed(self) -> bool:
        """Whether every check holds."""
        return not self.failures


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
    design = as_built(design, warn=True)
    rng = np.random.default_rng(seed)
    score: Score | None = None
    if capture is None:
        batch, sent = generated_stimulus(design, symbols, ebn0_db, rng)
        if ebn0_db is None:
            max_evm_loss_db += design.hardware.accepted_evm_loss_db or 0
    elif is_radio(design):
        batch, score = radio_capture(Path(capture), design, capture_format, symbols or most_symbols, tell)
    else:
        batch, sent = read_capture(Path(capture), design, capture_format, symbols or most_symbols), None
        tell(f"The loss against golden is taken on {batch.summary}")
    rig = Rig(design, sources, tell)
    further = SignOff(rig, simulator, soak, faults, coverage, prove, None if replay is None else Path(replay))
    folder = Path(out)
    manifest = verify_manifest(folder, force, [TESTED_FILE] * bool(faults or coverage))

    with guarded_by(manifest):
        core, model = export_core(design, tell=tell), FixedReceiver(design)
        tell("Running the golden and bit-true models")
        receptions = {"golden": make_receiver(design)(batch), "fixed": model(batch)}
        simulate = simulate_radio if is_radio(design) else simulate_stream
        simulated = simulate(model, core, batch, rng, simulator, sources, folder, tell)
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
        write_text(folder / "report.html", page(result, design, rig.sources, seed))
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

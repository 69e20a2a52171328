from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from derotate.scripts import options
from derotate.scripts.output import print_json, print_table, tell
from derotate.scripts.parallel_options import Jobs, Resume, Scheduler, running

if TYPE_CHECKING:
    from derotate.studies.verify import Verification

_VERILOG_SUFFIXES = (".v", ".sv", ".vh", ".svh")


def run(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DESIGN]", help="A design file or a preset; with --input it is wifi unless given."
        ),
    ] = None,
    simulator: options.SimulatorOption = "verilator",
    symbols: Annotated[int | None, typer.Option(help="How many symbols: 100, or all of a capture.")] = None,
    capture: Annotated[
        Path | None, typer.Option("--input", help="An 802.11a capture as the stimulus.")
    ] = None,
    capture_format: Annotated[
        str | None, typer.Option("--format", help="The capture's format, as for decode.")
    ] = None,
    out: Annotated[Path, typer.Option(help="Folder for report.html, junit.xml and the rest.")] = Path(
        "derotate-out"
    ),
    ebn0_db: Annotated[float | None, typer.Option("--ebn0", help="Eb/N0 of generated input, in dB.")] = None,
    max_evm_loss_db: Annotated[float, typer.Option(help="How much worse than golden the EVM may be.")] = 1.0,
    verilog: Annotated[
        list[Path] | None, typer.Option(metavar="FILE...", help="Your own Verilog, in place of the core.")
    ] = None,
    top: Annotated[str | None, typer.Option(help="The top module of --verilog.")] = None,
    soak: Annotated[
        int | None,
        typer.Option(metavar="SYMBOLS", help="Also run this many under stalls, resets and lost beats."),
    ] = None,
    faults: Annotated[
        int | None, typer.Option(metavar="N", help="Plant this many faults, and say which were caught.")
    ] = None,
    coverage: Annotated[bool, typer.Option("--coverage", help="Measure line and toggle coverage.")] = False,
    prove: Annotated[bool, typer.Option("--prove", help="Prove the handshakes with SymbiYosys.")] = False,
    replay: Annotated[
        Path | None,
        typer.Option(metavar="CASE", help="Also run a case that a failure saved, with a waveform."),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    receiver: options.ReceiverOption = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Run the golden, bit-true and RTL models on one stimulus, and compare."""
    # An option takes one value, so the further files of `--verilog a.v b.v` arrive as arguments.
    more = [Path(word) for word in arguments or () if verilog and word.lower().endswith(_VERILOG_SUFFIXES)]
    designs = [word for word in arguments or () if Path(word) not in more]
    if len(designs) > 1:
        raise typer.BadParameter(f"give one design, not {len(designs)}: {', '.join(designs)}")
    default = "wifi" if capture else options.DEFAULT_DESIGN
    design = options.read_design(designs[0] if designs else default, settings, receiver)

    is_shared = soak is not None or faults is not None
    if (scheduler or resume) and not is_shared:
        raise typer.BadParameter("--scheduler and --resume serve only --soak and --faults")

    from derotate.studies.verify import verify

    with running(jobs, scheduler, resume) if is_shared else nullcontext() as runner:
        result = verify(
            design,
            out,
            simulator=simulator,
            symbols=symbols,
            capture=capture,
            capture_format=capture_format,
            ebn0_db=ebn0_db,
            max_evm_loss_db=max_evm_loss_db,
            verilog=[*(verilog or ()), *more],
            top=top,
            seed=seed,
            tell=tell,
            soak=soak,
            faults=faults,
            coverage=coverage,
            prove=prove,
            replay=replay,
            runner=runner,
            force=force,
        )
    if as_json:
        print_json({"passed": result.passed, **asdict(result), "failures": result.failures})
    else:
        evm = result.evm_db
        rows = ([name, f"{value:.2f}", f"{value - evm['golden']:+.3f}"] for name, value in evm.items())
        print_table(["model", "EVM, dB", "against golden"], rows)
        print(f"\nThe RTL loses {result.loss_db:z.2f} dB, and {result.allowed_loss_db:g} dB is allowed")
        print(
            f"{result.symbols} symbols on {simulator}, {result.overflowed_symbols} of them with an overflow"
        )
        print(f"{result.cycles_per_symbol} cycles per symbol, latency {result.latency_cycles} cycles")
        _print_sign_off(result)
        print(f"Checks: {', '.join(check.name for check in result.checks)}")
        print(
            f"Constellations: {result.plot}" + (f"\nWaveform: {result.waveform}" if result.waveform else "")
        )
        print(f"Report: {result.report}")
        print("", *result.failures, sep="\n")
        print(
            f"FAILED, {result.mismatches} beats differ"
            if result.failures
            else "PASSED: the RTL equals the bit-true model in every bit"
        )
        if result.against_cpe:
            print(result.against_cpe)
    raise typer.Exit(0 if result.passed else 1)


def _print_sign_off(result: "Verification") -> None:
    from derotate.studies.verify import tables

    if result.simulator != "verilator":
        print("The aimed trials, which find rare faults, run only on Verilator")
    if result.soak:
        print(f"Soak: {tables.soak_summary(result.soak)}")
    if result.faults:
        print(f"\nFaults: {tables.fault_summary(result.faults)}")
        print_table(*tables.fault_table(result.faults))
        print(
            *(f"Survived: {tables.described(fault)}\n" for fault in tables.survivors(result.faults)), sep=""
        )
    if result.coverage:
        print(f"Coverage: {tables.coverage_summary(result.coverage)}")
        print_table(*tables.coverage_table(result.coverage))
        print()
    for proof in result.proofs or ():
        print(f"{'Proved' if proof.proved else 'NOT proved'}, {proof.name}: {proof.claim}")

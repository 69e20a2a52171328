from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from derotate.scripts import options
from derotate.scripts.output import print_json, print_table, tell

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
    out: Annotated[Path, typer.Option(help="Folder for the plot, junit.xml and waveforms.")] = Path(
        "derotate-out"
    ),
    ebn0_db: Annotated[float | None, typer.Option("--ebn0", help="Eb/N0 of generated input, in dB.")] = None,
    max_evm_loss_db: Annotated[float, typer.Option(help="How much worse than golden the EVM may be.")] = 1.0,
    verilog: Annotated[
        list[Path] | None, typer.Option(metavar="FILE...", help="Your own Verilog, in place of the core.")
    ] = None,
    top: Annotated[str | None, typer.Option(help="The top module of --verilog.")] = None,
    receiver: options.ReceiverOption = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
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

    from derotate.studies.verify import verify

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
    )
    if as_json:
        print_json({"passed": result.passed, **asdict(result), "failures": result.failures})
    else:
        evm = result.evm_db
        rows = ([name, f"{value:.2f}", f"{value - evm['golden']:+.3f}"] for name, value in evm.items())
        print_table(["model", "EVM, dB", "against golden"], rows)
        print(f"\nThe RTL loses {result.loss_db:.2f} dB, and {result.allowed_loss_db:g} dB is allowed")
        print(
            f"{result.symbols} symbols on {simulator}, {result.overflowed_symbols} of them with an overflow"
        )
        print(f"{result.cycles_per_symbol} cycles per symbol, latency {result.latency_cycles} cycles")
        print(f"Checks: {', '.join(check.name for check in result.checks)}")
        print(
            f"Constellations: {result.plot}" + (f"\nWaveform: {result.waveform}" if result.waveform else "")
        )
        print(*result.failures, sep="\n")
        print(
            f"FAILED, {result.mismatches} beats differ"
            if result.failures
            else "PASSED: the RTL equals the bit-true model in every bit"
        )
    raise typer.Exit(0 if result.passed else 1)

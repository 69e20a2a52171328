from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from derotate.scripts import options
from derotate.scripts.output import print_json, tell


def run(
    context: typer.Context,
    out: Annotated[Path, typer.Option(help="The folder to write into.")],
    source: options.DesignArgument = options.DEFAULT_DESIGN,
    top: Annotated[
        str | None, typer.Option(help="Starts every module's and file's name; derotate_core unless given.")
    ] = None,
    block: options.BlockOption = None,
    frequency_mhz: Annotated[
        float,
        typer.Option(
            "--freq", help="The clock constraint, in MHz; unless given, hardware.clock_hz if that is set."
        ),
    ] = 100.0,
    symbols: Annotated[
        int | None,
        typer.Option(help="Symbols in a core's vectors, before the corner cases; 16 unless given."),
    ] = None,
    force: options.Force = False,
    receiver: options.ReceiverOption = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Write Verilog with its data sheet, test vectors, bench, FuseSoC file and clock constraint."""
    design = options.read_design(source, settings, receiver)

    from derotate.studies.handoff import generate
    from derotate.studies.handoff.package import DEFAULT_MHZ

    source_of_freq = context.get_parameter_source("frequency_mhz")
    is_given = source_of_freq is not None and source_of_freq.name != "DEFAULT"
    result = generate(
        design,
        out,
        top=top,
        block=block,
        frequency_mhz=frequency_mhz if is_given else DEFAULT_MHZ,
        symbols=symbols,
        seed=seed,
        force=force,
        tell=tell,
    )
    if as_json:
        print_json(asdict(result))
    else:
        print(
            f"{result.top}: latency {result.latency_cycles} cycles, period {result.cycles_per_symbol} cycles"
        )
        print(*result.files, sep="\n")
        print(f"Start with the data sheet, {result.data_sheet}")

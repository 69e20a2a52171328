from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from derotate.scripts.options import DEFAULT_DESIGN, AsJson, DesignArgument, Seed, Settings, read_design
from derotate.scripts.output import print_json, print_table, progress_bar, tell
from derotate.scripts.parallel_options import Jobs, Resume, Scheduler, running

if TYPE_CHECKING:
    from derotate.studies.error_rates.comparison import Comparison, Series

Receivers = Annotated[
    list[str] | None, typer.Option("--receiver", help="A receiver to run; may be repeated.")
]
Models = Annotated[list[str] | None, typer.Option("--model", help="golden, fixed or rtl; may be repeated.")]
Levels = Annotated[
    list[str] | None,
    typer.Option("--ebn0", metavar="DB", help="8,10,12 or first:step:last. Unless set, around the target."),
]
Sweep = Annotated[
    str | None, typer.Option(metavar="KEY=VALUES", help="Also vary a design key, as link.qam=4,16.")
]


def run(
    source: DesignArgument = DEFAULT_DESIGN,
    receivers: Receivers = None,
    models: Models = None,
    ebn0: Levels = None,
    sweep: Sweep = None,
    symbols: Annotated[int | None, typer.Option(help="Run exactly this many OFDM symbols a point.")] = None,
    errors: Annotated[int, typer.Option(help="Otherwise stop at this many errors; a burst is one.")] = 400,
    max_symbols: Annotated[int | None, typer.Option(help="Or at this many symbols.")] = None,
    target_ber: Annotated[
        float | None, typer.Option(help="For the gap: 1e-3, or 1e-2 from 64-QAM up.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write ber.csv, .json, .png and .pdf.")
    ] = None,
    quantity: Annotated[str, typer.Option(help="What the plot shows: ber, ser or evm.")] = "ber",
    title: Annotated[str, typer.Option(help="The plot's title.")] = "",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    settings: Settings = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Measure error rates and EVM on shared random draws, and each receiver's gap to ideal."""
    from derotate.common.files import make_folder
    from derotate.studies.error_rates import Stop, compare, report
    from derotate.studies.error_rates.values import expand, parse_decibels, parse_sweep

    design, stop = read_design(source, settings), Stop(symbols, errors, max_symbols)
    levels = parse_decibels("--ebn0", ebn0) if ebn0 else None
    swept = None if sweep is None else parse_sweep(sweep)
    report.check_quantity(quantity)
    if out:
        make_folder(out)
    with running(jobs, scheduler, resume) as runner, progress_bar("Simulating") as progress:
        result = compare(
            design,
            expand(",".join(receivers or ())),
            expand(",".join(models or ["golden"])),
            levels,
            sweep=swept,
            stop=stop,
            target_ber=target_ber,
            seed=seed,
            runner=runner,
            progress=progress,
        )
    if as_json:
        print_json(report.as_json(result))
    else:
        _print_result(result)
    if out:
        report.write_files(result, out, quantity, title)
        tell(f"Wrote ber.csv, ber.json, ber.png and ber.pdf in {out}.")


def _print_result(result: "Comparison") -> None:
    heading = ["receiver", "model", *([result.key] if result.key else [])]
    points, gaps, overflows = [], [], 0
    for series in result.series:
        name = [series.curve.receiver, series.curve.model, *([series.value] if result.key else [])]
        for point in series.points:
            interval = "{:.2e} to {:.2e}".format(*point.bit_errors.interval())
            rates = [f"{point.ber:.2e}", interval, f"{point.ser:.2e}", f"{point.evm_db:.1f}"]
            points.append([*name, f"{point.ebn0_db:g}", point.symbols, point.errors, *rates])
            overflows += point.overflows
        required = series.required_ebn0_db or _why_not(series)
        gaps.append([*name, f"{series.target_ber:g}", required, series.gap_db or "-"])
    print_table(
        [*heading, "Eb/N0, dB", "symbols", "errors", "BER", "95 % interval", "SER", "EVM, dB"], points
    )
    print()
    print_table([*heading, "target BER", "Eb/N0, dB", "gap to ideal, dB"], gaps)
    if overflows:
        print(f"\nA fixed-point node overflowed in {overflows} symbols.")
    if result.symbols_per_second:
        print(f"\n{result.symbols_per_second:,.0f} symbols/s")


def _why_not(series: "Series") -> str:
    levels = sorted(series.points, key=lambda point: point.ebn0_db)
    if all(point.ber > series.target_ber for point in levels):
        return f"not reached by {levels[-1].ebn0_db:g}"
    if levels[0].ber <= series.target_ber and levels[0].errors:
        return f"below {levels[0].ebn0_db:g}"
    return "too few errors"

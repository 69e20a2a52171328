from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from derotate.scripts.options import (
    DEFAULT_DESIGN,
    AsJson,
    DesignArgument,
    Force,
    Seed,
    Settings,
    read_design,
)
from derotate.scripts.output import print_json, print_table, progress_bar, tell
from derotate.scripts.parallel_options import Jobs, Resume, Scheduler, running

if TYPE_CHECKING:
    from derotate.studies.error_rates.comparison import Comparison, Series
    from derotate.studies.error_rates.points import Point

_FILES = ("ber.csv", "ber.json", "ber.png", "ber.pdf")
_COUNTS = {
    "BER": ["symbols", "errors", "BER", "95 % interval", "SER"],
    "BLER": ["blocks", "wrong", "BLER", "95 % interval", "BER"],
    "throughput": ["frames", "delivered", "throughput", "95 % interval"],
}

Receivers = Annotated[
    list[str] | None, typer.Option("--receiver", help="A receiver to run; may be repeated.")
]
Models = Annotated[list[str] | None, typer.Option("--model", help="golden, fixed or rtl; may be repeated.")]
Levels = Annotated[
    list[str] | None,
    typer.Option("--ebn0", metavar="DB", help="8,10,12 or first:step:last. Unless set, around the target."),
]
Snrs = Annotated[
    list[str] | None,
    typer.Option("--snr", metavar="DB", help="The SNR on each active subcarrier, in place of --ebn0."),
]
Sweep = Annotated[
    str | None, typer.Option(metavar="KEY=VALUES", help="Also vary a design key, as link.qam=4,16.")
]


def run(
    context: typer.Context,
    source: DesignArgument = DEFAULT_DESIGN,
    receivers: Receivers = None,
    models: Models = None,
    ebn0: Levels = None,
    snr: Snrs = None,
    sweep: Sweep = None,
    symbols: Annotated[int | None, typer.Option(help="Run exactly this many OFDM symbols a point.")] = None,
    errors: Annotated[int, typer.Option(help="Otherwise stop at this many errors; a burst is one.")] = 400,
    max_symbols: Annotated[int | None, typer.Option(help="Or at this many symbols.")] = None,
    target_ber: Annotated[
        float | None, typer.Option(help="For the gap: 1e-3, or 1e-2 from 64-QAM up.")
    ] = None,
    target_bler: Annotated[
        float | None, typer.Option(help="Or a rate of wrong blocks: 0.1 on a standard's link.")
    ] = None,
    target_throughput: Annotated[
        float | None, typer.Option(help="Or a share of the largest throughput: 0.7 with HARQ.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write ber.csv, .json, .png and .pdf.")
    ] = None,
    quantity: Annotated[
        str, typer.Option(help="The plot: ber, ser, bler, information, evm or throughput (HARQ's default).")
    ] = "ber",
    title: Annotated[str, typer.Option(help="The plot's title.")] = "",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    settings: Settings = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Measure error rates and EVM on shared random draws, and each receiver's gap to ideal."""
    from derotate.common.files import guarded_by
    from derotate.common.outputs import command_manifest
    from derotate.studies.error_rates import Stop, compare, report
    from derotate.studies.error_rates.values import expand, parse_decibels, parse_sweep

    design, stop = read_design(source, settings), Stop(symbols, errors, max_symbols)
    levels = parse_decibels("--ebn0", ebn0) if ebn0 else None
    swept = None if sweep is None else parse_sweep(sweep)
    report.check_quantity(quantity)
    manifest = command_manifest(out, "ber", _FILES, force) if out else None
    with running(jobs, scheduler, resume) as runner, progress_bar("Simulating") as progress:
        result = compare(
            design,
            expand(",".join(receivers or ())),
            expand(",".join(models or ["golden"])),
            levels,
            snr_db=parse_decibels("--snr", snr) if snr else None,
            sweep=swept,
            stop=stop,
            target_ber=target_ber,
            target_bler=target_bler,
            target_throughput=target_throughput,
            seed=seed,
            runner=runner,
            progress=progress,
        )
    if as_json:
        print_json(report.as_json(result))
    else:
        _print_result(result)
    origin = context.get_parameter_source("quantity")
    if result.series[0].target_throughput and origin and origin.name == "DEFAULT":
        quantity = "throughput"
    if manifest:
        with guarded_by(manifest):
            report.write_files(result, manifest.folder, quantity, title)
        tell(f"Wrote ber.csv, ber.json, ber.png and ber.pdf in {out}.")


def _print_result(result: "Comparison") -> None:
    from derotate.studies.error_rates.report import required_snr_db

    heading = ["receiver", "model", *([result.key] if result.key else [])]
    first, scored = result.series[0], bool(result.design.link.standard)
    measure = "throughput" if first.target_throughput else "BLER" if first.target_bler else "BER"
    level = "SNR, dB" if result.by_snr else "Eb/N0, dB"
    points, gaps, overflows = [], [], 0
    for series in result.series:
        name = [series.curve.receiver, series.curve.model, *([series.value] if result.key else [])]
        for point in series.points:
            figures = [f"{point.evm_db:.1f}", f"{point.information:.4f}"]
            points.append([*name, f"{_level(result, point):g}", *_counts(point, measure), *figures])
            overflows += point.overflows
        required = required_snr_db(series) if result.by_snr else series.required_ebn0_db
        target = f"{series.target_throughput or series.target_bler or series.target_ber:g}"
        gaps.append([*name, target, required or _why_not(result, series), series.gap_db or "-"])
        gaps[-1] += [series.information_gap_db or "-"] * scored
    print_table([*heading, level, *_COUNTS[measure], "EVM, dB", "information"], points)
    print()
    read = [f"target {measure}", level, "gap to ideal, dB"]
    print_table([*heading, *read, *["gap in information, dB"] * scored], gaps)
    if overflows:
        print(f"\nA fixed-point node overflowed in {overflows} symbols.")
    if result.symbols_per_second:
        print(f"\n{result.symbols_per_second:,.0f} symbols/s")


def _level(result: "Comparison", point: "Point") -> float:
    return point.snr_db if result.by_snr else point.ebn0_db


def _counts(point: "Point", measure: str) -> list[object]:
    from derotate.studies.error_rates.report import throughput_interval

    wrong = point.block_errors
    if measure == "throughput":
        interval = "{:.3f} to {:.3f}".format(*throughput_interval(point))
        return [wrong.frames, wrong.frames - wrong.errors, f"{point.throughput:.3f}", interval]
    if measure == "BLER":
        interval = "{:.3g} to {:.3g}".format(*wrong.interval())
        return [wrong.frames, wrong.errors, f"{point.bler:.3g}", interval, f"{point.ber:.2e}"]
    interval = "{:.2e} to {:.2e}".format(*point.bit_errors.interval())
    return [point.symbols, point.errors, f"{point.ber:.2e}", interval, f"{point.ser:.2e}"]


def _why_not(result: "Comparison", series: "Series") -> str:
    points = sorted(series.points, key=lambda point: point.ebn0_db)
    rates = [point.bler if series.target_bler else point.ber for point in points]
    target = series.target_bler or series.target_ber or 0
    if min(rates) > target:
        return f"not reached by {_level(result, points[-1]):g}"
    if 0 < rates[0] <= target:
        return f"below {_level(result, points[0]):g}"
    return "too few errors"

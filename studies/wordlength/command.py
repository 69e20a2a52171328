"""The `wordlength` command: its arguments checked before a long run, the studies, and their files."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from derotate.common.errors import InputError
from derotate.common.jobs.resume import checkpoint
from derotate.common.jobs.runner import Runner
from derotate.common.outputs import output_files
from derotate.common.readers.recordings.formats import refuse_unused_format
from derotate.design.loading import save_design
from derotate.design.schema import Design
from derotate.studies.error_rates.values import parse_decibels, parse_sweep
from derotate.studies.models import check_model
from derotate.studies.plots import check_plot_path
from derotate.studies.wordlength.loss.bench import Bench
from derotate.studies.wordlength.loss.recording import read_recording
from derotate.studies.wordlength.output.plots import plot as save_plot
from derotate.studies.wordlength.output.report import write_report
from derotate.studies.wordlength.output.tables import Findings
from derotate.studies.wordlength.ranges import range_report
from derotate.studies.wordlength.served import with_conditions
from derotate.studies.wordlength.sweeps import check_sweep, sweep
from derotate.studies.wordlength.tuning.searching import search


def run_study(
    design: Design,
    source: str,
    *,
    max_loss_db: Sequence[str],
    sweeps: Sequence[str],
    ranges: bool,
    recording: Path | None,
    file_format: str | None,
    out: Path | None,
    report: Path | None,
    plot: Path | None,
    command: str,
    bench_options: dict[str, Any],
    search_options: dict[str, Any],
    jobs: int | None,
    scheduler: str | None,
    resume: Path | None,
    force: bool,
    tell: Callable[[str], None],
) -> Findings:
    """Run what the command's options ask of the `design` that was read from `source`, and write the files."""
    budgets, swept = parse_decibels("--max-loss-db", max_loss_db), list(map(parse_sweep, sweeps))
    if out and not budgets:
        raise InputError("--out writes the result of a search. Add a budget, such as --max-loss-db 0.1.")
    refuse_unused_format(recording, file_format)
    names = [f"{out.stem}-{budget}dB{out.suffix}" for budget in budgets[1:] if out]
    files = [out, *(out.parent / name for name in names)] if out else []
    if plot:
        check_plot_path(plot)
    check_model(design, "fixed")
    for key, values in swept:
        check_sweep(design, key, values)
    batch = read_recording(recording, design, file_format) if recording else None

    identity = repr((design, budgets, swept, recording, bench_options))
    with (
        output_files([*files, report, plot], [source, recording, *design.files], force),
        checkpoint("wordlength", resume, identity, tell) as folder,
        Runner(jobs, scheduler, folder) as runner,
    ):
        bench = Bench(design, batch, **bench_options, runner=runner, tell=tell)
        results = with_conditions(bench, search(bench, budgets, **search_options)) if budgets else []
        ranged = None
        if ranges or report or not (budgets or swept) or (results and not results[0].met):
            ranged = range_report(bench, results[0].tuned.design if results else design)
        curves = [sweep(bench, *one) for one in swept]
        found = Findings(design, bench.measure, results, ranged, curves, bench.operating_point)
        written = [save_design(r.tuned.design, to) for r, to in zip(results, files, strict=False) if r.met]
        if report:
            write_report(found, report, command)
        if plot:
            save_plot(found, plot)
    if names := [str(path) for path in (*written, report, plot) if path]:
        tell(f"Wrote {', '.join(names)}.")
    return found

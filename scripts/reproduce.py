from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from derotate.scripts.options import AsJson, Force, Seed
from derotate.scripts.output import print_json, print_table, progress_bar, tell
from derotate.scripts.parallel_options import Jobs, Resume, Scheduler, running

if TYPE_CHECKING:
    from derotate.common.jobs.runner import Progress
    from derotate.studies.reproduce import Measurement, Outcome


def run(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Papers or experiments, as --list shows. Unless set, all."),
    ] = None,
    full: Annotated[
        bool,
        typer.Option("--full/--quick", help="Long runs that resume after an interruption, or short ones."),
    ] = False,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="For plots and data.")] = Path(
        "reproduced"
    ),
    only_list: Annotated[bool, typer.Option("--list", help="List the experiments, and run none.")] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Regenerate the papers' tables and figures, with published values beside measured ones."""
    from derotate.studies.reproduce import experiments, reproduce

    chosen = experiments(names or ())
    if only_list:
        rows = [{"name": entry.name, "paper": entry.paper, "title": entry.title} for entry in chosen]
        if as_json:
            print_json({"experiments": rows})
        else:
            width = max(len(entry.name) for entry in chosen)
            print("\n".join(f"{entry.name:{width}}  {entry.title}" for entry in chosen))
        return
    with running(jobs, scheduler, resume or (out / "resume" if full else None)) as runner:
        outcomes = reproduce(names or (), out, full=full, seed=seed, runner=runner, watch=_watch, force=force)
    if as_json:
        results = [
            {"name": outcome.experiment.name, "paper": outcome.experiment.paper, **asdict(comparison)}
            for outcome in outcomes
            for comparison in outcome.comparisons
        ]
        files = [path for outcome in outcomes for path in outcome.files]
        print_json({"results": results, "full": full, "files": files})
        return
    for outcome in outcomes:
        _print(outcome)
    print(
        f"Plots and data are in {out}." + ("" if full else " These were short runs; --full is more precise.")
    )


@contextmanager
def _watch(name: str) -> Iterator["Progress"]:
    tell(f"Running {name}")
    with progress_bar(name) as progress:
        yield progress


def _print(outcome: "Outcome") -> None:
    print(f"{outcome.experiment.name}: {outcome.experiment.title}")
    print_table(["quantity", "published", "measured", "95 % interval"], map(_row, outcome.comparisons))
    for note in dict.fromkeys(comparison.note for comparison in outcome.comparisons if comparison.note):
        print(f"Note: {note}")
    print()


def _row(comparison: "Measurement") -> list[str]:
    def show(value: float | None, missing: str = "-") -> str:
        if value is None:
            return missing
        if comparison.unit == "dB":
            return f"{value:.2f}"
        return f"{value:,}" if isinstance(value, int) else f"{value:.4g}"

    return [
        comparison.quantity + (f" ({comparison.unit})" if comparison.unit else ""),
        show(comparison.published),
        show(comparison.measured, "not reached"),
        "" if comparison.low is None else f"{show(comparison.low)} to {show(comparison.high)}",
    ]

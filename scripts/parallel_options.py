"""Options of the commands that share out their work."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from derotate.scripts.output import tell

if TYPE_CHECKING:
    from derotate.common.jobs.runner import Runner

Jobs = Annotated[int | None, typer.Option("--jobs", help="Local processes. Unless set, one for each core.")]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler and not on local cores."),
]
Resume = Annotated[
    Path | None,
    typer.Option(
        "--resume", metavar="DIR", help="Save finished work in this folder, and reuse what is there."
    ),
]


@contextmanager
def running(jobs: int | None, scheduler: str | None, resume: Path | None) -> Iterator["Runner"]:
    """Yield the runner that the options describe, and say afterwards what it did not have to do."""
    from derotate.common.jobs.runner import Runner

    with Runner(jobs, scheduler, resume) as runner:
        yield runner
    if runner.reused:
        tell(f"Reused {runner.reused} finished tasks from {resume}.")

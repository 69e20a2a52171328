"""Options of the commands that share out their work: `with Runner(jobs, scheduler, resume) as runner`."""

from pathlib import Path
from typing import Annotated

import typer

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

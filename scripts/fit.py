import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from derotate.design.devices import DEVICES
from derotate.scripts import options
from derotate.scripts.output import print_json, print_table, tell
from derotate.scripts.parallel_options import Jobs, Resume, Scheduler

Kept = Annotated[
    list[str] | None,
    typer.Option(
        "--keep",
        metavar="NAME,...",
        help="What the search leaves: receiver, codebook, refine.start, refine.passes, refine.adaptive, "
        "formats, or as for wordlength.",
    ),
]


def run(
    source: options.DesignArgument = options.DEFAULT_DESIGN,
    *,
    device: Annotated[str, typer.Option(metavar="PART", help=f"The part: {', '.join(DEVICES)}.")],
    clock: Annotated[
        str | None,
        typer.Option(
            "--clock-hz", metavar="HZ", help="The core's clock, such as 125e6; unless given, the design's."
        ),
    ] = None,
    max_loss_db: Annotated[
        float,
        typer.Option(metavar="DB", help="The budget for the gap to no phase noise and a known channel."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the hand-off and fit.html.")],
    over: options.Over = None,
    oscillator: options.OscillatorFile = None,
    carrier: options.Carrier = None,
    measured: options.MeasuredCarrier = None,
    trace: options.Trace = None,
    keep: Kept = None,
    route: Annotated[bool, typer.Option(help="Place and route for ECP5, or else verified is false.")] = True,
    target_ber: Annotated[float | None, typer.Option(help="In place of the link's operating point.")] = None,
    symbols: Annotated[int | None, typer.Option(help="For each estimate; 4096 of 64 samples.")] = None,
    top: Annotated[str, typer.Option(help="The core's module name.")] = "derotate_core",
    force: options.Force = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Find the smallest verified core for an oscillator, a budget and a part."""
    from derotate.common.jobs.resume import checkpoint
    from derotate.common.jobs.runner import Runner
    from derotate.common.readers.cells import frequency_hz
    from derotate.studies.corners import parse_over
    from derotate.studies.fit import fit, wording

    clock_hz = None if clock is None else frequency_hz(clock)
    design = options.with_oscillator_file(
        options.read_design(source, settings), oscillator, carrier, measured, trace
    )
    identity = repr((design, device, clock_hz, max_loss_db, seed, over))
    with checkpoint("fit", resume, identity, tell) as folder, Runner(jobs, scheduler, folder) as runner:
        result = fit(
            design,
            out,
            device=device,
            max_loss_db=max_loss_db,
            clock_hz=clock_hz,
            keep=[name.strip() for names in keep or () for name in names.split(",")],
            route=route,
            target_ber=target_ber,
            symbols=symbols,
            seed=seed,
            top=top,
            force=force,
            runner=runner,
            command=shlex.join(["derotate", *sys.argv[1:]]),
            tell=tell,
            over=parse_over(over),
        )
    if as_json:
        print_json(result.as_json())
    else:
        print_table(*wording.table(result, wording.measured(result)))
        print()
        if result.conditions:
            print_table(*wording.condition_table(result))
            print()
    for line in (*wording.verdict(result), f"See {result.report}."):
        (tell if as_json else print)(line)
    for warning in wording.warnings(result):
        tell(f"derotate: warning: {warning}")
    raise typer.Exit(0 if result.handoff else 1)

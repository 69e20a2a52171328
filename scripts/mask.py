import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from derotate.scripts import options
from derotate.scripts.output import print_json, print_table, tell
from derotate.scripts.parallel_options import Jobs, Resume, Scheduler, running

Receivers = Annotated[
    list[str] | None,
    typer.Option("--receiver", metavar="A,B", help="The receivers; unless given, cpe and the design's own."),
]


def run(
    source: options.DesignArgument = options.DEFAULT_DESIGN,
    *,
    max_loss_db: Annotated[
        float,
        typer.Option(metavar="DB", help="The budget for the gap to no phase noise and a known channel."),
    ],
    receivers: Receivers = None,
    over: options.Over = None,
    oscillator: options.OscillatorFile = None,
    carrier: options.Carrier = None,
    measured: options.MeasuredCarrier = None,
    trace: options.Trace = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each mask as a table, the plot and mask.html.")
    ] = None,
    target_ber: Annotated[float | None, typer.Option(help="In place of the link's operating point.")] = None,
    symbols: Annotated[int | None, typer.Option(help="For the first estimates; 4096 of 64 samples.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Find by how much the receiver's oscillator may be worse within a budget, bit-true."""
    from derotate.studies.corners import parse_over
    from derotate.studies.error_rates.values import expand
    from derotate.studies.mask import mask, wording

    design = options.read_design(source, settings)
    design = options.with_oscillator_file(design, oscillator, carrier, measured, trace)
    with running(jobs, scheduler, resume) as runner:
        result = mask(
            design,
            max_loss_db,
            expand(",".join(receivers or ())),
            over=parse_over(over),
            out=out,
            target_ber=target_ber,
            symbols=symbols,
            seed=seed,
            force=force,
            runner=runner,
            command=shlex.join(["derotate", *sys.argv[1:]]),
            tell=tell,
        )
    say = tell if as_json else print
    say(f"Operating point: {result.operating_point}\n")
    if as_json:
        print_json(result.as_json())
    else:
        for table in filter(None, (wording.margin_table(result), wording.decade_table(result))):
            print_table(*table)
            print()
    for line in wording.verdict(result):
        say(line)
    if result.report:
        say(f"See {result.report}.")
    raise typer.Exit(0 if any(one.margin_db is not None for one in result.margins) else 1)

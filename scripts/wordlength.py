import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from derotate.scripts import options
from derotate.scripts.output import print_json, print_table, tell
from derotate.scripts.parallel_options import Jobs, Resume, Scheduler

Source = Annotated[
    str | None,
    typer.Argument(
        metavar="[DESIGN]", help="A design file or a preset; with a capture it is wifi unless given."
    ),
]
Budgets = Annotated[
    list[str] | None,
    typer.Option(
        "--max-loss-db", metavar="DB", help="Search within this loss. Several give a front: 0.05,0.1."
    ),
]
Sweeps = Annotated[
    list[str] | None,
    typer.Option(
        "--sweep",
        metavar="KEY=VALUES",
        help="Loss against a node's width (sample=8:12), all, cordic.*, rounding, overflow or back-off.",
    ),
]
Kept = Annotated[
    list[str] | None,
    typer.Option(
        "--keep", metavar="NODE,...", help="Nodes, cordic.* keys, rounding or drafts: what the search leaves."
    ),
]
Recording = Annotated[
    Path | None,
    typer.Option("--input", help="Measure the loss on an 802.11a capture, or on .npz or .mat symbols."),
]


def run(
    source: Source = None,
    max_loss_db: Budgets = None,
    target_ber: Annotated[float | None, typer.Option(help="1e-3, or 1e-2 from 64-QAM up.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DESIGN.toml", help="Write the tuned design.")] = None,
    over: options.Over = None,
    sweeps: Sweeps = None,
    ranges: Annotated[
        bool, typer.Option("--ranges", help="Add the range report to a search or sweep.")
    ] = False,
    recording: Recording = None,
    file_format: Annotated[str | None, typer.Option("--format", help="The capture's, as for decode.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Write it all as one page.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the plots: .png, .pdf or .svg.")
    ] = None,
    target: Annotated[str, typer.Option(help="The FPGA family of the cost: ecp5 or xilinx7.")] = "ecp5",
    keep: Kept = None,
    headroom_bits: Annotated[int, typer.Option(help="Integer bits beyond what the ranges need.")] = 0,
    spread_db: Annotated[
        float, typer.Option(help="On AWGN, also hold with this gain error and any phase.")
    ] = 1.0,
    symbols: Annotated[int | None, typer.Option(help="For each estimate; 4096 of 64 samples.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    receiver: options.ReceiverOption = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Find the cheapest formats within a loss budget. With no budget or sweep, report each node's range."""
    from derotate.studies.corners import parse_over
    from derotate.studies.wordlength.command import run_study
    from derotate.studies.wordlength.loss.recording import is_capture
    from derotate.studies.wordlength.output import tables

    source = source or ("wifi" if is_capture(recording, file_format) else options.DEFAULT_DESIGN)
    kept = [name.strip() for names in keep or () for name in names.split(",")]
    found = run_study(
        options.read_design(source, settings, receiver),
        source,
        max_loss_db=max_loss_db or (),
        sweeps=sweeps or (),
        ranges=ranges,
        recording=recording,
        file_format=file_format,
        out=out,
        report=report,
        plot=plot,
        command=shlex.join(["derotate", *sys.argv[1:]]),
        bench_options={
            "target_ber": target_ber,
            "symbols": symbols,
            "spread_db": spread_db,
            "seed": seed,
            "over": parse_over(over),
        },
        search_options={"target": target, "keep": kept, "headroom_bits": headroom_bits},
        jobs=jobs,
        scheduler=scheduler,
        resume=resume,
        force=force,
        tell=tell,
    )
    if as_json:
        print_json(found.as_json())
    say = tell if as_json else print
    say(f"The loss is the {found.measure}.")
    for title, table, note in () if as_json else tables.sections(found):
        print(f"\n{title}:" if title else "")
        print_table(*table)
        print(f"\n{note}\n" * bool(note), end="")
    for result in found.results:
        say(tables.verdict(result))
        for warning in tables.warnings(result):
            tell(f"derotate: warning: {warning}")
    raise typer.Exit(0 if all(result.met for result in found.results) else 1)

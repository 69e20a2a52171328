import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from derotate.scripts import options
from derotate.scripts.output import print_json, print_table, tell
from derotate.scripts.parallel_options import Jobs, Resume, Scheduler

if TYPE_CHECKING:
    from derotate.studies.wordlength import Findings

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
    typer.Option("--input", help="Measure EVM on an 802.11a capture, or on .npz or .mat symbols."),
]


def run(
    source: Source = None,
    max_loss_db: Budgets = None,
    target_ber: Annotated[float | None, typer.Option(help="1e-3, or 1e-2 from 64-QAM up.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DESIGN.toml", help="Write the tuned design.")] = None,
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
    as_json: options.AsJson = False,
) -> None:
    """Find the cheapest formats within a loss budget. With no budget or sweep, report each node's range."""
    from derotate.common.jobs.runner import Runner
    from derotate.common.readers.recordings.formats import refuse_unused_format
    from derotate.golden import InputError, save_design
    from derotate.studies import wordlength as study
    from derotate.studies.error_rates.values import parse_sweep
    from derotate.studies.models import check_model
    from derotate.studies.wordlength import command as arguments
    from derotate.studies.wordlength import sweeps as sweeping

    budgets, swept = arguments.parse_budgets(max_loss_db or []), list(map(parse_sweep, sweeps or ()))
    if out and not budgets:
        raise InputError("--out writes the result of a search. Add a budget, such as --max-loss-db 0.1.")
    refuse_unused_format(recording, file_format)
    source = source or ("wifi" if arguments.is_capture(recording, file_format) else options.DEFAULT_DESIGN)
    design = options.read_design(source, settings, receiver)
    files = arguments.design_files(out, budgets)
    arguments.check_outputs([*files, report], plot, [Path(source), recording, *design.files])
    check_model(design, "fixed")
    batch = study.read_recording(recording, design, file_format) if recording else None

    identity = repr((design, budgets, swept, recording, seed))
    with arguments.checkpoint(resume, identity, tell) as folder, Runner(jobs, scheduler, folder) as runner:
        if folder and any(folder.iterdir()):
            tell(f"Going on from the finished work in {folder}")
        bench = study.Bench(
            design,
            batch,
            target_ber=target_ber,
            symbols=symbols,
            spread_db=spread_db,
            seed=seed,
            runner=runner,
            tell=tell,
        )
        for key, values in swept:
            sweeping.check_sweep(bench, key, values)
        results, ranged = [], None
        if budgets:
            kept = [name.strip() for names in keep or () for name in names.split(",")]
            results = study.search(bench, budgets, target=target, keep=kept, headroom_bits=headroom_bits)
        if ranges or report or not (budgets or swept) or (results and not results[0].met):
            ranged = study.range_report(bench, results[0].tuned.design if results else design)
        found = study.Findings(
            design, bench.measure, results, ranged, [study.sweep(bench, *one) for one in swept]
        )
        written = [
            save_design(r.tuned.design, path) for r, path in zip(results, files, strict=False) if r.met
        ]
        if report:
            written.append(study.write_report(found, report, shlex.join(["derotate", *sys.argv[1:]])))
        if plot:
            study.plot(found, plot)
            written.append(plot)
    _print_findings(found, as_json)
    if written:
        tell(f"Wrote {', '.join(map(str, written))}.")
    if out and results[0].met and results[0].tuned.cost.basis == "netlist":
        level = None if recording else bench.crossing.value
        if not recording or arguments.is_capture(recording, file_format):
            tell(f"Verify it as it was tuned: {arguments.verify_command(out, level, recording, file_format)}")
    raise typer.Exit(0 if all(result.met for result in results) else 1)


def _print_findings(found: "Findings", as_json: bool) -> None:
    from derotate.studies.wordlength.output import tables

    if as_json:
        print_json(found.as_json())
        for result in found.results:
            tell(tables.verdict(result))
        return
    print(f"The loss is the {found.measure}.")
    for sweep in found.sweeps:
        print()
        print_table(*tables.sweep_table(sweep))
    if found.ranges:
        print(f"\n{found.range_title}:" if found.results else "")
        print_table(*tables.range_table(found.ranges))
        print(f"\n{found.range_verdict}")
    if found.results:
        for table in (tables.format_table(found.design, found.results), tables.cost_table(found.results)):
            print()
            print_table(*table)
        print("", tables.basis_note(found.results[0]), *map(tables.verdict, found.results), sep="\n")

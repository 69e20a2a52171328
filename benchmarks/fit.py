"""What `derotate fit` finds, with the real tools. Each run has its own table.

`wifi-dro` needs --oscillators, the folder with its oscillator's table.
"""

import argparse
import resource
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from figures import record

from derotate.common.jobs.runner import Runner
from derotate.golden import changed, load_design
from derotate.studies.fit import fit
from derotate.studies.oscillator import with_oscillator
from derotate.studies.wordlength import estimate_cost

DRO = "rs_fsw_DRO_68_ref10M_pn.DAT"
# The preset, the part, the clock in MHz and the budget in dB.
RUNS = {
    "wifi-dro": ("wifi-radio", "lfe5u-25f", 100.0, 2.0),
    "best-match": ("best-match", "lfe5u-25f", 125.0, 0.55),
    "nr-fr2": ("nr-fr2", "lfe5u-85f", 122.88, 1.2),
}
HEADINGS = [
    "Receiver",
    "Gap, dB",
    "LUTs",
    "Flip-flops",
    "DSPs",
    "Block RAMs",
    "MHz",
    "Saving",
    "Verified",
    "CPU minutes",
]


def row(name: str, arguments: argparse.Namespace, out: Path) -> Iterator[list[object]]:
    preset, device, megahertz, budget_db = RUNS[name]
    design = changed(load_design(preset), {"hardware.clock_hz": megahertz * 1e6})
    if name == "wifi-dro":
        design = with_oscillator(design, arguments.oscillators / DRO)
    before = cpu_minutes()
    with Runner(arguments.jobs) as runner:
        result = fit(
            design,
            out,
            device=device,
            max_loss_db=budget_db,
            route=arguments.route,
            keep=arguments.keep,
            runner=runner,
            tell=tell,
        )
    minutes = f"{cpu_minutes() - before:.1f}"
    if (winner := result.winner) is None:
        tell(str(result.advice))
        yield ["none fits", *[""] * 7, "no", minutes]
        return
    area = winner.synthesis
    yield [
        winner.name,
        winner.loss,
        *(f"{count:,}" for count in (area.luts, area.ffs, area.dsps, area.brams)),
        area.fmax_mhz or "not routed",
        f"{100 * (1 - winner.cost.total / estimate_cost(design).total):.0f} %",
        "yes" if result.verified else "simulated only" if result.handoff else "no",
        minutes,
    ]


def cpu_minutes() -> float:
    """Of this process, and of the workers and tools that have ended."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages) / 60


def tell(message: str) -> None:
    print(f"{cpu_minutes():5.1f} {message}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", choices=RUNS)
    parser.add_argument("--oscillators", type=Path, default=Path())
    parser.add_argument("--keep", action="append", default=[], help="As for the command.")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--route", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--out", type=Path, help="Keep each run's files in a folder under this one.")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for run in given.runs:
            record(f"fit/{run}", HEADINGS, row(run, given, (given.out or Path(scratch)) / run), timed=True)

"""One part of `derotate verify`'s sign-off on some cores: what it finds, and its CPU time."""

import argparse
import os
import resource
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from figures import record

from derotate.cocotb_tests.signoff.coverage import measure_coverage
from derotate.cocotb_tests.signoff.faults import draw_faults
from derotate.cocotb_tests.signoff.netlist import Netlist
from derotate.cocotb_tests.signoff.proofs import Prover
from derotate.common.jobs.runner import Runner
from derotate.golden import load_design
from derotate.scripts.output import tell
from derotate.studies.against_golden import DEFAULT_SYMBOLS
from derotate.studies.verify import tables, verify
from derotate.studies.verify.faults import plant_faults
from derotate.studies.verify.soak import run_soak
from derotate.studies.verify.trials import Rig, aimed_trials

CORES = {
    "default": ("best-match", []),
    "folded": ("best-match", ["hardware.clock_hz=125e6"]),
    "wifi-radio": ("wifi-radio", []),
    "nr-fr2": ("nr-fr2", []),
}
Rows = Iterator[list[object]]


def cpu_seconds() -> float:
    """The simulators are child processes, so theirs count too."""
    return sum(os.times()[:4])


def plain(rig: Rig, options: argparse.Namespace, folder: Path) -> Rows:
    """Checks; Failed; Warm CPU time"""
    verify(rig.design, folder, symbols=1, tell=tell)
    start, result = cpu_seconds(), verify(rig.design, folder, seed=options.seed)
    yield [len(result.checks), len(result.failures), f"{cpu_seconds() - start:.0f} s"]


def faults(rig: Rig, options: argparse.Namespace, folder: Path) -> Rows:
    """Block; Caught by `verify`; Only by the soak; Proved equivalent; Survived"""
    rng = np.random.default_rng([options.seed, 3])
    planted = draw_faults(Netlist(rig.subject.core.verilog), options.faults, rng)
    found = plant_faults(rig.subject, planted, DEFAULT_SYMBOLS, options.symbols, options.seed, Runner(), tell)
    tell("\n".join(map(tables.described, tables.survivors(found))))
    yield from map(list, tables.fault_table(found).rows)


def soak(rig: Rig, options: argparse.Namespace, folder: Path) -> Rows:
    """Symbols; Output bits; Beats that differ; Bits per CPU second; Peak memory"""
    first = run_soak(rig, 1000, options.seed, Runner(), folder)
    symbols = round(1.15 * options.bits * first.symbols / first.bits)
    start, found = cpu_seconds(), run_soak(rig, symbols, options.seed, Runner(), folder)
    rate, peak = found.bits / (cpu_seconds() - start), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    yield [
        f"{found.symbols:,}",
        f"{found.bits:,}",
        found.mismatches,
        f"{rate / 1e6:.1f} million",
        f"{peak >> 10} MB",
    ]


def coverage(rig: Rig, options: argparse.Namespace, folder: Path) -> Rows:
    """Block; Lines; Reached; Toggles; Seen"""
    trials = aimed_trials(rig.subject, DEFAULT_SYMBOLS, options.seed)
    yield from map(list, tables.coverage_table(measure_coverage(rig.subject, trials, tell)).rows)


def proofs(rig: Rig, options: argparse.Namespace, folder: Path) -> Rows:
    """Proof; Result; CPU time"""
    netlist, prover = Netlist(rig.subject.core.verilog), Prover.find(tell)
    for claim in rig.subject.claims(netlist):
        start, proof = cpu_seconds(), prover.prove(netlist, claim)
        yield [f"`{proof.name}`", proof.failure or "Proved", f"{cpu_seconds() - start:.0f} s"]


def main() -> None:
    parts = {part.__name__: part for part in (plain, faults, soak, coverage, proofs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("cores", nargs="+", choices=CORES)
    parser.add_argument("--faults", type=int, default=75, help="for each core")
    parser.add_argument("--symbols", type=int, default=2000, help="of the soak that faults meet")
    parser.add_argument("--bits", type=float, default=1e9, help="roughly, for the soak itself")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    part = parts[options.part]
    with tempfile.TemporaryDirectory() as folder:
        rigs = ((name, Rig(load_design(*CORES[name]), tell=tell)) for name in options.cores)
        # Each part's docstring holds its headings.
        table, headings = f"verification/{options.part}", str(part.__doc__).split("; ")
        if part in (faults, coverage):
            for name, rig in rigs:
                record(f"{table}-{name}", headings, part(rig, options, Path(folder)))
        else:
            rows = ([name, *row] for name, rig in rigs for row in part(rig, options, Path(folder)))
            record(table, ["Core", *headings], rows, timed=True)


if __name__ == "__main__":
    main()

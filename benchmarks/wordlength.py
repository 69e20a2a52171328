"""What the wordlength search saves over the best uniform design.

Usage: python benchmarks/wordlength.py [savings] [looser]
"""

import sys
from collections.abc import Iterator

from figures import record

from derotate.common.jobs.runner import Runner
from derotate.fixedpoint import node_table
from derotate.golden import Design, load_design
from derotate.rtl import synthesise
from derotate.studies.wordlength import Bench, search
from derotate.studies.wordlength.cost import Cost

BUDGET_DB = 0.1
FRESH_SEEDS = (101, 102, 103)
HEADINGS = [
    "Design",
    "Loss, dB",
    "On seeds 101 to 103",
    "LUTs",
    "Flip-flops",
    "DSPs",
    "Block RAMs",
    "Cost",
    "Saving",
]


def synthesised(name: str, design: Design, runner: Runner, **options: float) -> Iterator[list[str]]:
    [result] = search(Bench(design, runner=runner, **options), [BUDGET_DB])
    assert result.met and result.uniform, "The search did not meet its budget."
    fresh = [Bench(design, seed=seed, runner=runner, **options) for seed in FRESH_SEEDS]
    truncates = any(node.format.rounding == "truncate" for node in node_table(result.uniform.design).values())
    uniform = f"uniform, {result.uniform_width} bits" + ", truncating" * truncates
    rows, totals = [], []
    for label, found in (("tuned", result.tuned), (uniform, result.uniform)):
        area = synthesise(found.design, route=False)
        counts = [area.luts, area.ffs, area.dsps, area.brams]
        totals.append(Cost("ecp5", "netlist", *counts).total)
        losses = [bench.loss(found.design).value for bench in fresh]
        loss = f"{found.loss.value:.3f} ± {(found.loss.high - found.loss.low) / 2:.3f}"
        spread = f"{min(losses):.3f} to {max(losses):.3f}"
        rows.append([f"{name}, {label}", loss, spread, *(f"{count:,}" for count in (*counts, totals[-1]))])
    yield [*rows[0], f"{100 * (1 - totals[0] / totals[1]):.0f} %"]
    yield [*rows[1], ""]


def savings(runner: Runner) -> None:
    designs = {f"{qam}-QAM": load_design(overrides={"link.qam": qam}) for qam in (16, 64)}
    rows = (row for case in designs.items() for row in synthesised(*case, runner))
    record("wordlength/savings", HEADINGS, rows)


def looser(runner: Runner) -> None:
    """What a larger budget buys, against the uniform design of the usual one."""
    results = search(Bench(load_design(), runner=runner), [BUDGET_DB * times for times in (1, 1.5, 2, 4)])
    assert results[0].uniform
    uniform = results[0].uniform.cost.total
    record(
        "wordlength/looser",
        ["Loss, dB", "Cost", f"Below the uniform design of {BUDGET_DB} dB"],
        (
            [f"{x.loss.value:.3f}", f"{x.cost.total:,}", f"{100 * (1 - x.cost.total / uniform):.0f} %"]
            for x in (result.tuned for result in results)
        ),
    )


if __name__ == "__main__":
    with Runner(jobs=None) as shared:
        for section in sys.argv[1:] or ["savings", "looser"]:
            {"savings": savings, "looser": looser}[section](shared)

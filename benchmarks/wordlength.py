"""What the wordlength search saves over the best uniform design, by Yosys."""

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


def savings(name: str, design: Design, runner: Runner, **options: float) -> Iterator[list[str]]:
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


if __name__ == "__main__":
    with Runner(jobs=None) as shared:
        designs = {f"{qam}-QAM": load_design(overrides={"link.qam": qam}) for qam in (16, 64)}
        record(
            "wordlength/savings",
            HEADINGS,
            (row for case in designs.items() for row in savings(*case, shared)),
        )

"""The gaps to ideal of the best-match receivers, and with a path the plot of them."""

import sys
from collections.abc import Mapping

from figures import record

from derotate.common.jobs.runner import Runner
from derotate.golden import load_design
from derotate.studies.error_rates import Curve, Stop, error_rates, find_target, gap_db
from derotate.studies.plots import figure, line_style

SYMBOLS = 50_000
ADAPTIVE_SYMBOLS = 100_000
TARGETS = {16: 1e-3, 64: 1e-2}
CASES = {
    "`codebook`": {"receiver": "codebook"},
    '`codebook`, `codebook.metric = "decisions"`': {"receiver": "codebook", "codebook.metric": "decisions"},
    "`refined`, the default core": {},
    "`refined`, `refine.passes = 5`": {"refine.passes": 5},
}
ADAPTIVE = {f"`refine.passes = {n}`": {"refine.adaptive": True, "refine.passes": n} for n in (1, 2, 3)}


def gaps(runner: Runner, table: str, cases: Mapping[str, Mapping[str, object]], symbols: int) -> None:
    columns = []
    for qam, target in TARGETS.items():
        ideal = Curve(load_design(overrides={"link.qam": qam}), "ideal")
        designs = [load_design(overrides=keys | {"link.qam": qam}) for keys in cases.values()]
        curves = [ideal, *(Curve(design, design.receiver, "fixed") for design in designs)]
        reference, *others = find_target(curves, target, symbols=symbols, runner=runner)
        columns.append([gap_db(points, reference, target) for points in others])
    headings = ["Bit-true receiver", "16-QAM at 1e-3", "64-QAM at 1e-2"]
    record(f"quality/{table}", headings, zip(cases, *columns, strict=True))


def plot(runner: Runner, path: str) -> None:
    design, levels = load_design(), list(range(6, 17))
    curves = {
        "No phase noise": Curve(design, "ideal"),
        "Common phase only": Curve(design, "cpe", "fixed"),
        "Best-match search": Curve(design, "codebook", "fixed"),
        "Default core: search and refinement": Curve(design, "refined", "fixed"),
    }
    results = error_rates(list(curves.values()), levels, Stop(symbols=SYMBOLS), runner=runner)
    with figure(path, "Eb/N0 (dB)", "Bit error rate", log_y=True) as axes:
        for index, (label, points) in enumerate(zip(curves, results, strict=True)):
            counted = [point for point in points if point.ber > 0]
            axes.plot(
                [p.ebn0_db for p in counted], [p.ber for p in counted], label=label, **line_style(index)
            )
        axes.set(ylim=(1e-5, 0.1), title="Uncoded 16-QAM, βT = 0.01, bit-true")
        axes.legend()


if __name__ == "__main__":
    with Runner(jobs=None) as shared:
        gaps(shared, "gaps", CASES, SYMBOLS)
        gaps(shared, "adaptive-gaps", ADAPTIVE, ADAPTIVE_SYMBOLS)
        for target_path in sys.argv[1:]:
            plot(shared, target_path)

"""The manual's tables and plots of the four papers, from `derotate reproduce --full`.

    python benchmarks/papers.py [--quick] [reproduce] [blind] [cpec] [ici]

Each name is a paper. An interrupted run resumes. `--quick` only prints, from short runs.
"""

import argparse
import math
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from figures import ROOT, record

from derotate.common.jobs.runner import Runner
from derotate.golden import load_design
from derotate.studies.error_rates import Curve, Stop, measure
from derotate.studies.reproduce import Measurement, reproduce

OUT = ROOT / "build" / "reproduced"
Table = tuple[str, list[str], Iterable[list[object]]]


@dataclass
class Results:
    """Runs each experiment when one of its quantities is first asked for."""

    runner: Runner
    full: bool
    found: dict[str, list[Measurement]] = field(default_factory=dict)

    def of(self, experiment: str) -> list[Measurement]:
        if experiment not in self.found:
            [outcome] = reproduce([experiment], OUT, full=self.full, runner=self.runner)
            self.found[experiment] = outcome.comparisons
            for path in outcome.files:
                if self.full and (shown := ROOT / "docs" / "images" / path.name).exists():
                    shutil.copyfile(path, shown)
        return self.found[experiment]

    def one(self, experiment: str, quantity: str) -> Measurement:
        return {entry.quantity: entry for entry in self.of(experiment)}[quantity]

    def __call__(self, experiment: str, quantity: str, scale: float = 1) -> str:
        return shown(self.one(experiment, quantity), scale)


def shown(entry: Measurement, scale: float = 1) -> str:
    """Return a value with its 95 % interval, to the digits that the interval allows."""
    if entry.measured is None:
        return "not reached"
    if entry.low is None or entry.high is None:
        return f"{entry.measured:,}" if isinstance(entry.measured, int) else f"{entry.measured:.4g}"
    value, low, high = (scale * number for number in (entry.measured, entry.low, entry.high))
    if entry.unit or low == high:
        return f"{value:z.2f} ± {(high - low) / 2:.2f}"
    if not value:
        return "none seen"
    digits = max(3, 2 + math.floor(math.log10(value / (high - low))))
    style = f".{digits - 1}e" if value < 0.1 else f"#.{digits}g"
    return f"{value:{style}} ({low:{style}} to {high:{style}})"


def best_match(get: Results) -> Iterator[Table]:
    links = [
        "16-QAM, known channel, no feedback",
        "64-QAM, known channel, no feedback",
        "16-QAM, unknown channel, 2 iterations",
        "64-QAM, unknown channel, 3 iterations",
    ]
    rows = [
        [link, entry.quantity.split()[3].replace("-0", "-").strip(","), f"{entry.published:g}", shown(entry)]
        for link, entry in zip(links, get.of("best-match-headline"), strict=True)
    ]
    yield "joint", ["Link", "BER", "Published gap", "Ours"], rows

    cases = {
        "Uncoded 16-QAM, βT = 0.01": (3, "uncoded 16-QAM"),
        "Uncoded 16-QAM, βT = 0.02": (3, "uncoded 16-QAM, βT 0.02"),
        "Uncoded 64-QAM, βT = 0.01": (2, "uncoded 64-QAM"),
        "Coded 16-QAM, Rayleigh, βT = 0.01": (4, "coded 16-QAM"),
        "Coded 64-QAM, Rayleigh, βT = 0.005": (4, "coded 64-QAM"),
    }
    starts = ("codebook, then 2", "cpe, then 2", "cpe, then 3")
    rows = [
        [
            link,
            f"1e-{n}",
            *(get("best-match-search", f"gap at BER 1e-0{n}, {case}, {s} passes") for s in starts),
        ]
        for link, (n, case) in cases.items()
    ]
    yield (
        "search",
        ["Link", "BER", "Codebook, 2 passes", "No codebook, 2 passes", "No codebook, 3 passes"],
        rows,
    )
    yield "claims", ["Experiment", "Quantity", "Published", "Measured"], claims(get, "best-match", BEST_MATCH)


def claims(get: Results, paper: str, quantities: dict[str, list[str]]) -> Iterator[list[object]]:
    for experiment, names in quantities.items():
        for entry in (get.one(f"{paper}-{experiment}", name) for name in names):
            published = "" if entry.published is None else f"{entry.published:,g}"
            yield [f"`{experiment}`", entry.quantity, published, shown(entry)]


BEST_MATCH = {
    "table1": ["J = 4, Q = 3, simulated", "J = 5, Q = 2, simulated", "J = 4, Q = 3, eq. 18"],
    "fig7": [
        f"gap at BER {link}, {receiver}"
        for link in ("1e-03, 16-QAM", "1e-02, 64-QAM")
        for receiver in ("Algorithm 1", "power-series, 3 iterations")
    ],
    "fig8": [
        *(
            f"gap at BER 1e-04, known channel, {name}"
            for name in ("Algorithm 1", "CPE only", "codebook, metric pilots")
        ),
        "gap at BER 1e-04, unknown channel, Algorithm 2, 2 iterations",
        "gap at BER 1e-04, unknown channel, power-series, 8 iterations",
    ],
    "fig9": [
        "gap at BER 1e-04, known channel, Algorithm 1",
        "gap at BER 1e-03, unknown channel, Algorithm 2, 10 iterations",
    ],
}


def blind(get: Results) -> Iterator[Table]:
    uncoded = {"3°": "blind-cpe-fig3", "6°": "blind-cpe-uncoded-6deg"}
    searches = ("dd-map", "blind, ascent", "blind, grid")

    def label(name: str) -> str:
        receiver, *search = name.split(", ")
        return ", ".join([f"`{receiver}`", *search])

    rows = [
        [label(name), *(get(experiment, f"BER of {name} at 50 dB") for experiment in uncoded.values())]
        for name in ("none", "dd-ml", *searches, "cpe", "cpe-map", "true-cpe")
    ]
    stronger = load_design("blind-cpe", {"oscillator.std_deg": 6})
    [point] = measure(
        [(Curve(stronger, "refined"), 42.2)], Stop(20_000 if get.full else 200), runner=get.runner
    )
    rows.append(["`refined`", "", shown(Measurement.of_rate("", None, point))])
    yield "uncoded", ["BER at an Es/N0 of 50 dB", *uncoded], rows


def cpec(get: Results) -> Iterator[Table]:
    short = {entry.quantity.split(":")[0]: entry for entry in get.of("cpec-bursts")}
    rows = []
    for size, experiment in ((64, "cpec-fig8"), (128, "cpec-fig7"), (256, "cpec-fig9")):
        for name in ("Both", "Tuned") if size == 128 else ("CPESE", "FBCF", "Both", "Both, Nw = 1", "Tuned"):
            case = f"N = {size}, {name}"
            above, whole = (
                get.one(experiment, f"{case}: gain at BER 1e-5 {floor} the floor")
                for floor in ("above", "with")
            )
            # An experiment's own gain is for the paper's burst or for short ones; `bursts` has the other.
            gains = [shown(above), shown(short[case]) if case in short else "", shown(whole)]
            if above.note == "short bursts":
                gains = [gains[1], gains[0], f"{gains[2]} †"]
            rows.append([size, name, f"{above.published:g}" if above.published else "", *gains])
    bursts = ["The paper's burst", "A burst of 50 symbols", "The paper's burst, BER 1e-5 in all"]
    yield "gains", ["N", "Receiver", "Published, dB", *bursts], rows


_ICI = ("Petrovic", "Bittner", "LI-TE")


def ici(get: Results) -> Iterator[Table]:
    labels = dict(
        zip(("cpe", "petrovic", "bittner", "li-te", "refined"), ("CPE only", *_ICI, "Refined"), strict=True)
    )
    cases = ("PLL, 2 kHz loop", "PLL, 10 kHz loop", "Free-running, 100 Hz", "Jitter 20 ps", "Jitter 50 ps")
    rows = [
        [case, *(get("lte-table", f"{case}: {label}", 1e3) for label in labels.values())] for case in cases
    ]
    bit_true = [get("lte-table", f"{cases[0]}: {label}, bit-true", 1e3) for label in ("LI-TE", "Refined")]
    rows += [[f"{cases[0]}, bit-true", "", "", "", *bit_true]]
    yield "awgn", ["Oscillator", *(f"`{name}`" for name in labels)], rows
    yield "ideal", ["Oscillator", "`ideal`"], [["No phase noise", get("lte-table", "No phase noise", 1e3)]]


PAGES = {"reproduce": best_match, "blind": blind, "cpec": cpec, "ici": ici}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", metavar="PAGE", help=", ".join(PAGES))
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    if unknown := set(options.pages) - set(PAGES):
        parser.error(f"there is no page {unknown.pop()}; there are {', '.join(PAGES)}")
    with Runner(jobs=options.jobs, resume=OUT / "resume") as runner:
        results = Results(runner, full=not options.quick)
        for page in options.pages or PAGES:
            for name, headings, rows in PAGES[page](results):
                record(f"{page}/{name}", headings, rows, keep=results.full)


if __name__ == "__main__":
    main()

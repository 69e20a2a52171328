"""The manual's tables and plots of the four papers, from `derotate reproduce --full`.

    python benchmarks/papers.py [--quick] [reproduce] [blind] [cpec] [ici]

Each name is a page of docs/results. An interrupted run resumes. `--quick` only prints, from short runs.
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


_KNOWN = ("Algorithm 1", "CPE only", "codebook, metric pilots", "petrovic, 1 iteration")
BEST_MATCH = {
    "table1": [
        *(f"J = {j}, Q = {q}, simulated" for j, q in ((4, 3), (2, 2), (5, 2))),
        "J = 4, Q = 3, eq. 18",
    ],
    "fig2": ["rms drift over a symbol"],
    "fig7": [
        f"gap at BER {link}, {receiver}"
        for link in ("1e-03, 16-QAM", "1e-02, 64-QAM")
        for receiver in ("Algorithm 1", "codebook, metric decisions", "power-series, 3 iterations")
    ],
    "fig8": [
        *(f"gap at BER 1e-04, known channel, {name}" for name in (*_KNOWN, "power-series, 2 iterations")),
        "gap at BER 1e-04, unknown channel, Algorithm 2, 2 iterations",
        "gap at BER 1e-04, unknown channel, power-series, 8 iterations",
        "gap at BER 1e-04, unknown channel, fourier-ls, coefficients: 3",
    ],
    "fig9": [
        *(f"gap at BER 1e-04, known channel, {name}" for name in (*_KNOWN, "power-series, 3 iterations")),
        "gap at BER 1e-03, unknown channel, Algorithm 2, 10 iterations",
        "gap at BER 1e-03, unknown channel, power-series, 10 iterations",
    ],
    "fig10": [
        f"BER at 20 dB, βT = 0.05, K = {size}, as printed, {channel}"
        for channel in ("estimated", "known channel")
        for size in (27, 2187)
    ],
    "fig11": [
        *(f"BER, Algorithm 2, assumed βT = 0.03, assumed Doppler {value}" for value in (0.0, 0.03, 0.07)),
        "BER, joint, assumed Doppler 0.0",
    ],
    "fig13": [
        f"{quantity}, {oscillator}"
        for quantity in (
            "best assumed βT, Algorithm 2",
            "lowest BER, Algorithm 2",
            "lowest BER, power-series",
        )
        for oscillator in ("free-running", "PLL")
    ],
    "table4": [
        "multiplications in a pass",
        "additions in a pass",
        "multiplications over the power series', 3 iterations",
    ],
    "fig14": ["time over that of power-series, Algorithm 2"],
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

    rows = [
        [
            f"{search.title()}, {std}",
            *(get(run, f"blind, {search} over true-cpe at {n} dB") for n in (30, 40, 50)),
        ]
        for std, run in uncoded.items()
        for search in ("ascent", "grid")
    ]
    yield "ratios", ["BER over that of `true-cpe`, on the same draws", "30 dB", "40 dB", "50 dB"], rows

    rows = [[label(name)] for name in searches]
    for experiment in ("blind-cpe-fig4", "blind-cpe-coded-6deg"):
        for row, name in zip(rows, searches, strict=True):
            entry = get.one(experiment, f"BER of {name} at 30 dB")
            row += [entry.note.removeprefix(f"{name}: ").removesuffix(" frames failed"), shown(entry)]
    yield "coded", ["Receiver", "3°: failed frames", "BER", "6°: failed frames", "BER"], rows

    shares = ("4", "8", "16", "32")
    rows = [
        [label(name), *(get("blind-cpe-ofdma", f"{name} over true-cpe, {n} subcarriers") for n in shares)]
        for name in searches
    ]
    yield "ofdma", ["Subcarriers", *shares], rows

    rows = [
        [label(name), *(get("blind-cpe-bit-true", f"{name} at BER {target}") for target in (0.01, 0.001))]
        for name in ("cpe-map", "dd-ml", *searches)
    ]
    yield "bit-true", ["Loss against golden, dB", "At BER 1e-2", "At BER 1e-3"], rows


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

    rows = [["BER with no phase noise, N = 64", get("cpec-fig7", "N = 64: error floor")]]
    rows += [
        [f"Bit-true loss in dB at BER 1e-3, {entry.quantity.split(',')[0]}", shown(entry)]
        for entry in get.of("cpec-fixed")
    ]
    yield "limits", ["Quantity", "Measured"], rows


_ICI = ("Petrovic", "Bittner", "LI-TE")
LTE = {
    "fig2": [f"{name}: rms error near boundaries" for name in _ICI],
    "fig3": [
        *(f"{name}: gap at SER 0.02" for name in ("CPE only", *_ICI)),
        "LI-TE: gain over Bittner at SER 0.02",
    ],
    "fig4": [f"{name}: gap at SER 0.03" for name in _ICI],
    "fig5": [f"{name}: gap at SER 0.001" for name in _ICI],
    "fig7": [f"{name}: SER at 40 dB" for name in ("No phase noise", *_ICI)],
    "fig8": [f"{name}: SER at 50 ps" for name in ("No phase noise", *_ICI)],
    "fig9": [
        *(f"{name}, one-shot: SER at 40 dB" for name in _ICI),
        *(f"{name}, separated: gap at SER 0.03" for name in _ICI),
    ],
    "sampling": ["distortion by 50 ps", "error of eq. 10", "error of eq. 10, in theory"],
}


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

    rows = [[n, get("lte-variants", f"AWGN, 18 dB: LI-TE, ici.iterations = {n}", 1e3)] for n in (1, 4, 8)]
    yield "iterations", ["`ici.iterations`", "`li-te`"], rows

    columns = ("No phase noise", "CPE only", "LI-TE", "Refined")
    rows = [
        [f"`{model}`", *(get("lte-variants", f"{model.upper()}, 30 dB: {label}", 1e3) for label in columns)]
        for model in ("epa", "eva", "etu")
    ]
    yield "fading", ["`channel.model`", "No phase noise", "`cpe`", "`li-te`", "`refined`"], rows

    rows = [[experiment, quantity, measured] for experiment, quantity, _, measured in claims(get, "lte", LTE)]
    yield "claims", ["Experiment", "Quantity", "Measured"], rows

    losses = {entry.quantity: shown(entry) for entry in get.of("lte-bit-true")}
    rows = [
        [case, target, *(losses.get(f"{case}: {label} at SER {target}", "") for label in (*_ICI, "Refined"))]
        for case, target in (("AWGN", 0.02), ("EVA", 0.03), ("EVA, separated", 0.03), ("EVA, one-shot", 0.2))
    ]
    yield "bit-true", ["Channel", "At SER", *(f"`{name}`" for name in list(labels)[1:])], rows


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

"""Tables III and IV and Figure 14: operations and time."""

import time
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any, Self

import numpy as np

from derotate.golden import transmit
from derotate.link.transmission import to_ebn0_db
from derotate.studies.error_rates import Curve
from derotate.studies.models import make_receiver
from derotate.studies.plots import line_style
from derotate.studies.reproduce.best_match import links
from derotate.studies.reproduce.best_match.links import FRAME_SYMBOLS, PAPER
from derotate.studies.reproduce.experiment import Measurement, Run

K, N, ORDER = 27, 64, 6
_OPERATIONS = ("additions", "multiplications", "inversions")
# Table III. Our copy has lost the rows' equation numbers; these are the equations that the counts fit.
_PRINTED = {
    "eq. 20": (K * N * (N - 1), K * N**2, 0),
    "eq. 27": (0, K * N, K * N),
    "eq. 26": (K * N * (N - 1), K * N**2, 0),
    "eq. 25": ((K + 1) * (N - 1), K * (2 * N + 1) + N, K * N + 1),
    "eq. 30": (0, 2 * K * N, K * (N + 1)),
    "eq. 24": (K * N * (N - 1), K * N, 0),
}
# Table IV: Algorithm 2 for each pass, and the power series' multiplications for each iteration and each pass.
_PRINTED_TOTALS = (K * N * (3 * N - 2) - K + N - 1, K * (2 * N**2 + 6 * N + 1) + N)
_SERIES_ITERATION = ORDER * (4 * N**2 + 2 * N + 1) + ORDER * (ORDER - 1) * N * (2 * N - 1) // 2
_SERIES_PASS = 2 * N * (N + 1)
# What the paper calls its SNR is read as Es/N0.
_SNR_DB = 24
_TIMED_FRAMES = 50


class _Counted:
    """Stands for a complex number in an array, and counts what is done to it. Conjugation is free."""

    def __init__(self, tally: Counter[str]) -> None:
        self._tally = tally

    def _count(self, operation: str) -> Self:
        self._tally[operation] += 1
        return self

    def __add__(self, _: Self) -> Self:
        return self._count("additions")

    __sub__ = __add__

    def __mul__(self, _: Self) -> Self:
        return self._count("multiplications")

    def __rtruediv__(self, _: int) -> Self:
        return self._count("inversions")

    def conjugate(self) -> Self:
        return self


@cache
def counted_operations() -> dict[str, tuple[int, ...]]:
    """Return the operations that each equation takes for all K trajectories, evaluated as it is written."""
    tally: Counter[str] = Counter()
    shapes = ((K, N, N), (N, N), N, (K, N), (K, N), (K, 1))
    rotations, mmse, sent, spectra, channels, gains = (np.full(shape, _Counted(tally)) for shape in shapes)
    equations: dict[str, Callable[[], Any]] = {
        "eq. 20": lambda: rotations @ spectra[0],
        "eq. 27": lambda: spectra * (1 / np.broadcast_to(sent, spectra.shape)),
        "eq. 26": lambda: spectra @ mmse,
        "eq. 25": lambda: (spectra * (1 / channels)) @ sent.conj() * (1 / (sent @ sent.conj())),
        "eq. 30": lambda: (1 / gains) * ((1 / channels) * spectra),
        "eq. 24": lambda: ((errors := spectra - sent) * errors.conj()).sum(axis=1),
    }
    counts = {}
    for name, evaluate in equations.items():
        tally.clear()
        evaluate()
        counts[name] = tuple(tally[operation] for operation in _OPERATIONS)
    return counts


@PAPER.experiment("table3", "Complex operations for each symbol and pass, K = 27 and N = 64")
def operations(run: Run) -> list[Measurement]:
    rows = [
        (f"{equation}, {operation}", printed, counted)
        for equation, counts in counted_operations().items()
        for operation, printed, counted in zip(_OPERATIONS, _PRINTED[equation], counts, strict=True)
        if printed or counted
    ]
    run.save(["quantity", "published", "counted"], rows)
    return [Measurement(*row) for row in rows]


@PAPER.experiment("table4", "Complex operations for each symbol, K = 27 and N = 64")
def total_operations(run: Run) -> list[Measurement]:
    additions, multiplications, _ = map(sum, zip(*counted_operations().values(), strict=True))
    iterations = np.arange(11)
    curves = {
        "Algorithm 2, published": (iterations + 1) * _PRINTED_TOTALS[1],
        "Algorithm 2, counted": (iterations + 1) * multiplications,
        "power series, published": iterations * _SERIES_ITERATION + (iterations + 1) * _SERIES_PASS,
    }
    run.save(["iterations", *curves], np.transpose([iterations, *curves.values()]).tolist())
    with run.figure("Iterations", "Multiplications") as axes:
        for index, (label, values) in enumerate(curves.items()):
            axes.plot(iterations, values, label=label, **line_style(index, variant=index))
    published, counted, series = (float(values[3]) for values in curves.values())
    return [
        Measurement("additions in a pass", _PRINTED_TOTALS[0], additions),
        Measurement("multiplications in a pass", _PRINTED_TOTALS[1], multiplications),
        Measurement(
            "multiplications over the power series', 3 iterations", published / series, counted / series
        ),
    ]


@PAPER.experiment("fig14", "Error rate against time: coded 64-QAM, unknown channel, SNR 24 dB")
def error_rate_against_time(run: Run) -> list[Measurement]:
    design = links.unknown_channel(links.coded_link(64))
    iterations, frames = run.size(quick=((0, 1, 3), 150), full=((0, 1, 2, 3, 5, 10), 1000))
    forms = {"Algorithm 2": links.as_printed, "power-series": links.power_series, "joint": links.best_form}
    level = to_ebn0_db(design.link, _SNR_DB)
    trials = {label: [(form(design, count), level) for count in iterations] for label, form in forms.items()}
    points = run.measure(trials, frames * FRAME_SYMBOLS)
    curves = [curve for own in trials.values() for curve, _ in own]
    # One task, so that one processor times them all.
    [timings] = run.runner.map(_milliseconds, [(curves, run.seed)])
    times = dict(zip(forms, np.reshape(timings, (len(forms), -1)).tolist(), strict=True))
    run.plot_error_rates(
        points, times, f"CPU time for a frame (ms), at {', '.join(map(str, iterations))} iterations"
    )
    third = iterations.index(3)
    return [
        Measurement.of_rate(f"BER, {label}, 3 iterations", None, points[label][third]) for label in forms
    ] + [
        Measurement(
            f"time over that of power-series, {label}",
            None,
            times[label][third] / times["power-series"][third],
        )
        for label in ("Algorithm 2", "joint")
    ]


def _milliseconds(task: tuple[list[Curve], int]) -> list[float]:
    """Return each receiver's least CPU time for a frame, over runs of which the first fills the caches."""
    curves, seed = task
    sent = transmit(curves[0].design, _TIMED_FRAMES * FRAME_SYMBOLS, np.random.default_rng(seed), single=True)
    batch, least = sent.batch(to_ebn0_db(curves[0].design.link, _SNR_DB)), np.full(len(curves), np.inf)
    for _ in range(3):
        for index, curve in enumerate(curves):
            start = time.process_time()
            make_receiver(curve.design)(batch)
            least[index] = min(least[index], time.process_time() - start)
    return (1e3 * least / _TIMED_FRAMES).tolist()

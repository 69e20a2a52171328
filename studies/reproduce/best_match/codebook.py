"""Table I and Figures 2 to 5: how well a codebook can follow a random walk."""

from dataclasses import astuple
from itertools import product

import numpy as np
from scipy.special import ndtri

from derotate.common.arrays import FloatArray
from derotate.golden import Design, changed, codebook_error, trajectories
from derotate.golden.receivers.codebook.plan import step_levels
from derotate.link.oscillators.base import segment_of_sample
from derotate.studies.error_rates import Estimate
from derotate.studies.error_rates.points import NORMAL_FACTOR
from derotate.studies.plots import line_style
from derotate.studies.reproduce.best_match.links import PAPER, uncoded_link
from derotate.studies.reproduce.experiment import Measurement, Run

_LEVELS = (2, 3, 4, 5, 6)
# By segments, then levels. The last digit of four analytic entries is illegible in our copy, and left off.
_SIMULATED = {
    1: (0.9967, 0.9997, 0.9998, 1.0021, 1.0043),
    2: (0.7353, 0.6095, 0.5674, 0.5432, 0.5302),
    4: (0.4479, 0.3488, 0.3076, 0.2878, 0.2770),
    5: (0.4839, 0.2931, 0.2553, 0.2370, 0.2274),
    8: (0.2631, 0.1905, 0.1601, 0.1487, 0.1441),
}
_ANALYTIC = {
    1: (1, 1, 1, 1, 1),
    2: (0.7387, 0.6247, 0.5765, 0.5519, 0.5376),
    4: (0.4309, 0.3446, 0.3082, 0.2895, 0.278),
    5: (0.3607, 0.2855, 0.2538, 0.2375, 0.227),
    8: (0.2330, 0.1813, 0.159, 0.1482, 0.141),
}
_FIGURE_SEGMENTS, _FIGURE_LEVELS = 8, 3


@PAPER.experiment("table1", "Mean square phase error, against that of CPE correction alone")
def mean_square_errors(run: Run) -> list[Measurement]:
    cells = list(product(_SIMULATED, _LEVELS))
    walks, most_matches = run.size(quick=(4000, 10**8), full=(20_000, 10**9))
    tasks = [(_design(j, q), min(walks, most_matches // q ** (j - 1)), run.seed) for j, q in cells]
    comparisons, rows = [], []
    for (j, q), (*simulated, analytic) in zip(
        cells, run.runner.map(_error, tasks, run.progress), strict=True
    ):
        printed, printed_analytic = (table[j][_LEVELS.index(q)] for table in (_SIMULATED, _ANALYTIC))
        comparisons += [
            Measurement(f"J = {j}, Q = {q}, simulated", printed, *simulated),
            Measurement(f"J = {j}, Q = {q}, eq. 18", float(printed_analytic), analytic),
        ]
        rows.append([j, q, q ** (j - 1), printed, *simulated, printed_analytic, analytic])
    run.save(["J", "Q", "K", "published", "measured", "low", "high", "published analytic", "eq. 18"], rows)
    with run.figure("Trajectories, K", "Normalised mean square error", log_x=True) as axes:
        for index, table in enumerate(np.array(rows).reshape(len(_SIMULATED), len(_LEVELS), -1)[1:]):
            axes.plot(table[:, 2], table[:, 4], label=f"J = {table[0, 0]:g}", **line_style(index))
            label = "published" if index == 0 else None
            axes.plot(table[:, 2], table[:, 3], label=label, **line_style(index, variant=2))
    return comparisons


@PAPER.experiment("fig2", "A Wiener phase and its mean over each of eight segments")
def segments(run: Run) -> list[Measurement]:
    design, walks = _walks(run)
    means = walks.reshape(len(walks), _FIGURE_SEGMENTS, -1).mean(axis=2)
    _plot_walk(run, walks[0], "segment means", means[0])
    square = Measurement.of_mean("rms drift over a symbol", 14.4, np.degrees(walks[:, -1]) ** 2, "degrees")
    predicted = design.oscillator.step_variance(design.link, _FIGURE_SEGMENTS)
    return [
        square.through(np.sqrt),
        Measurement.of_mean(
            "variance of a step, eq. 10", predicted, (means[:, 1] - means[:, 0]) ** 2, "rad²"
        ),
    ]


@PAPER.experiment("fig3", "Five equally likely regions of a Gaussian step, and their centroids")
def regions(run: Run) -> list[Measurement]:
    levels = 5
    edges, centroids = ndtri(np.linspace(0, 1, levels + 1)), step_levels(levels, 1.0)
    run.save(["from", "to", "centroid"], zip(edges[:-1], edges[1:], centroids, strict=True))
    steps = np.linspace(-4, 4, 801)
    density = np.exp(-(steps**2) / 2) / np.sqrt(2 * np.pi)
    with run.figure("Step (standard deviations)", "Density") as axes:
        for index in range(levels):
            inside = (edges[index] <= steps) & (steps <= edges[index + 1])
            axes.fill_between(steps, density, where=inside, color=line_style(index + 1)["color"], alpha=0.4)
        axes.plot(centroids, np.zeros(levels), "ko", label="centroids", clip_on=False)
        axes.set_ylim(bottom=0)
    draws = np.random.default_rng(run.seed).standard_normal(run.size(quick=100_000, full=1_000_000))
    region = np.searchsorted(edges, draws) - 1
    return [
        Measurement.of_mean(f"centroid {index + 1}, eq. 16", float(centroid), draws[region == index])
        for index, centroid in enumerate(centroids)
    ]


@PAPER.experiment("fig4", "A Wiener phase among the trajectories of J = 8, Q = 3")
def all_trajectories(run: Run) -> list[Measurement]:
    design, walks = _walks(run)
    book = trajectories(design)
    run.save([f"segment {j}" for j in range(book.shape[1])], book.tolist())
    edges = np.linspace(0, design.link.fft_size, _FIGURE_SEGMENTS + 1)
    with run.figure("Sample", "Phase (rad)") as axes:
        # One line, broken between trajectories, draws far faster than thousands.
        heights = np.pad(book.repeat(2, axis=1), ((0, 0), (0, 1)), constant_values=np.nan)
        axes.plot(np.tile(edges.repeat(2)[1:], len(book)), heights.ravel(), "0.7", linewidth=0.5)
        axes.plot(walks[0], color=line_style(1)["color"], label="phase")
    return [Measurement("distinct trajectories", 2187, len(np.unique(book, axis=0)))]


@PAPER.experiment("fig5", "The trajectory that best matches a Wiener phase")
def best_match(run: Run) -> list[Measurement]:
    design, walks = _walks(run)
    book = trajectories(design)
    misses = walks[0] - book[:, segment_of_sample(design.link.fft_size, _FIGURE_SEGMENTS)]
    best = misses.var(axis=1).argmin()
    _plot_walk(run, walks[0], "best match", book[best] + misses[best].mean())
    mean, low, high, _ = _error((design, len(walks), run.seed))
    published = _SIMULATED[_FIGURE_SEGMENTS][_LEVELS.index(_FIGURE_LEVELS)]
    return [Measurement("its normalised error, over many walks", published, mean, low, high)]


def _design(segments: int, levels: int) -> Design:
    return changed(uncoded_link(16), {"codebook.segments": segments, "codebook.levels": levels})


def _error(task: tuple[Design, int, int]) -> tuple[float, ...]:
    """Return the simulated error, the ends of its interval, and the analytic one."""
    design, walks, seed = task
    error = codebook_error(design, np.random.default_rng(seed), walks)
    return *astuple(Estimate.around(error.simulated, NORMAL_FACTOR * error.standard_error)), error.analytic


def _walks(run: Run) -> tuple[Design, FloatArray]:
    """Return the figures' design and its walks, (walks, N). All three figures draw the first."""
    design, count = _design(_FIGURE_SEGMENTS, _FIGURE_LEVELS), run.size(quick=5000, full=50_000)
    return design, design.oscillator.phase(design.link, count, np.random.default_rng(run.seed), float)[:, 0]


def _plot_walk(run: Run, walk: FloatArray, label: str, by_segment: FloatArray) -> None:
    steps = by_segment[segment_of_sample(len(walk), len(by_segment))]
    run.save(["sample", "phase", label], zip(range(len(walk)), walk, steps, strict=True))
    with run.figure("Sample", "Phase (rad)") as axes:
        axes.plot(walk, color=line_style(1)["color"], label="phase")
        axes.plot(steps, color=line_style(2)["color"], drawstyle="steps-mid", label=label)

"""Figures 7 to 10: error rate against Eb/N0."""

from collections.abc import Mapping, Sequence

from derotate.golden import Design, changed
from derotate.studies.error_rates import Curve, Point, Stop, gap_db, measure
from derotate.studies.reproduce.best_match import links
from derotate.studies.reproduce.best_match.links import FRAME_SYMBOLS, PAPER
from derotate.studies.reproduce.experiment import Measurement, Run

_IDEAL = "no phase noise"
_CODEBOOKS = ((2, 5), (3, 4), (5, 5), (3, 8))  # Levels and segments.
_FULL_FRAMES = {16: 4000, 64: 2000}
# A curve ends once it is this far below the rate at which gaps are read.
_BEYOND_TARGET = 0.5


@PAPER.experiment("fig7", "Uncoded, AWGN, βT = 0.01")
def uncoded(run: Run) -> list[Measurement]:
    stop = run.size(quick=Stop(errors=200, max_symbols=4000), full=Stop(errors=5000, max_symbols=40_000))
    comparisons = []
    for qam, target, published, published_series in ((16, 1e-3, 2.0, 3.0), (64, 1e-2, 2.5, 9.0)):
        design = links.uncoded_link(qam)
        curves = {
            _IDEAL: Curve(design, "ideal"),
            "CPE only": Curve(design, "cpe"),
            "Algorithm 1": links.as_printed(design, 0),
            "codebook, metric decisions": links.variant(design, "codebook", {"codebook.metric": "decisions"}),
            "power-series, 3 iterations": links.power_series(design, 3),
            "refined": Curve(design, "refined"),
        }
        points = _waterfalls(run, curves, range(5, 26), stop, 2e-5)
        run.plot_error_rates(points, part=f"{qam}qam")
        claims = {"Algorithm 1": published, "power-series, 3 iterations": published_series}
        comparisons += _gaps(f"{qam}-QAM", points, target, claims)
    return comparisons


@PAPER.experiment("fig8", "Coded 16-QAM, Rayleigh, βT = 0.01")
def coded_16qam(run: Run) -> list[Measurement]:
    design = links.coded_link(16)
    known = _known_channel(run, design, series_iterations=2, published=0.5)
    claims = {"Algorithm 2, 2 iterations": 1.5, "power-series, 8 iterations": 2.5}
    return known + _unknown_channel(run, design, 1e-4, (0, 2), (2, 8), 2, claims)


@PAPER.experiment("fig9", "Coded 64-QAM, Rayleigh, βT = 0.005")
def coded_64qam(run: Run) -> list[Measurement]:
    design = links.coded_link(64)
    known = _known_channel(run, design, series_iterations=3, published=2.0)
    claims = {"Algorithm 2, 10 iterations": 3.0, "power-series, 10 iterations": 5.0}
    return known + _unknown_channel(run, design, 1e-3, (0, 3, 10), (3, 10), 3, claims)


@PAPER.experiment("fig10", "Codebook size: coded 16-QAM, Rayleigh, no feedback")
def codebook_size(run: Run) -> list[Measurement]:
    levels_db, frames = run.size(quick=((10, 15, 20), 40), full=((5, 10, 15, 20, 25), 300))
    comparisons = []
    for beta_t in (0.01, 0.05):
        curves = {}
        for levels, segments in _CODEBOOKS:
            keys = {"oscillator.beta_t": beta_t, "codebook.levels": levels, "codebook.segments": segments}
            fixed_pilots, staggered = (
                changed(links.coded_link(16, moving), keys) for moving in (False, True)
            )
            size = f"K = {staggered.codebook.size}"
            curves[f"{size}, as printed, known channel"] = links.as_printed(fixed_pilots, 0)
            curves[f"{size}, as printed, estimated"] = links.as_printed(links.unknown_channel(staggered), 0)
            curves[f"{size}, metric pilots, known channel"] = Curve(fixed_pilots, "codebook")
        points = run.error_rates(curves, levels_db, frames * FRAME_SYMBOLS)
        run.plot_error_rates(points, part=f"beta-t-{beta_t}")
        comparisons += [
            Measurement.of_rate(f"BER at 20 dB, βT = {beta_t}, {label}", None, curve[levels_db.index(20)])
            for label, curve in points.items()
            if label.startswith(("K = 27,", "K = 2187,"))
        ]
    return comparisons


def _known_channel(run: Run, design: Design, series_iterations: int, published: float) -> list[Measurement]:
    curves = {
        _IDEAL: Curve(design, "ideal"),
        "CPE only": Curve(design, "cpe"),
        "Algorithm 1": links.as_printed(design, 0),
        "codebook, metric pilots": Curve(design, "codebook"),
        "petrovic, 1 iteration": links.variant(design, "petrovic", {"ici.iterations": 1}),
        f"power-series, {series_iterations} iterations": links.power_series(design, series_iterations),
        "joint, no feedback": links.best_form(design, 0),
    }
    return _coded_figure(run, curves, "known", 1e-4, {"Algorithm 1": published})


def _unknown_channel(
    run: Run,
    design: Design,
    target: float,
    printed_iterations: Sequence[int],
    series_iterations: Sequence[int],
    our_iterations: int,
    claims: Mapping[str, float],
) -> list[Measurement]:
    blind = links.unknown_channel(design)
    curves = {_IDEAL: Curve(design, "ideal")}
    curves |= {
        f"Algorithm 2, {count} iterations": links.as_printed(blind, count) for count in printed_iterations
    }
    curves |= {
        f"power-series, {count} iterations": links.power_series(blind, count) for count in series_iterations
    }
    for count in (1, 3, "all"):
        curves[f"fourier-ls, coefficients: {count}"] = links.variant(
            blind, "fourier-ls", {"baselines.coefficients": count}
        )
    curves[f"joint, {our_iterations} iterations"] = links.best_form(blind, our_iterations)
    return _coded_figure(run, curves, "unknown", target, claims)


def _coded_figure(
    run: Run, curves: Mapping[str, Curve], channel: str, target: float, claims: Mapping[str, float]
) -> list[Measurement]:
    frames = run.size(quick=200, full=_FULL_FRAMES[curves[_IDEAL].design.link.qam])
    stop = Stop(errors=100, max_symbols=frames * FRAME_SYMBOLS)
    points = _waterfalls(run, curves, range(6, 27, 2), stop, _BEYOND_TARGET * target)
    run.plot_error_rates(points, part=f"{channel}-channel")
    return _gaps(f"{channel} channel", points, target, claims)


def _waterfalls(
    run: Run, curves: Mapping[str, Curve], levels_db: Sequence[float], stop: Stop, lowest: float
) -> dict[str, list[Point]]:
    """Follow each curve until it is below `lowest`, since points beyond that cost most and show least."""
    points: dict[str, list[Point]] = {label: [] for label in curves}
    for done, level in enumerate(levels_db, 1):
        going = [label for label, found in points.items() if not found or found[-1].ber > lowest]
        trials = [(curves[label], level) for label in going]
        for label, point in zip(going, measure(trials, stop, seed=run.seed, runner=run.runner), strict=True):
            points[label].append(point)
        if run.progress:
            run.progress(done / len(levels_db))
    return points


def _gaps(
    setting: str, points: Mapping[str, Sequence[Point]], target: float, claims: Mapping[str, float]
) -> list[Measurement]:
    assert claims.keys() <= points.keys()
    return [
        Measurement.of(
            f"gap at BER {target:.0e}, {setting}, {label}",
            claims.get(label),
            gap_db(curve, points[_IDEAL], target),
            "dB",
        )
        for label, curve in points.items()
        if label != _IDEAL
    ]

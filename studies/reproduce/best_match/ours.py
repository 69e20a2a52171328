"""Our own bit-true receivers on the paper's links."""

from collections.abc import Mapping

from derotate.golden import Design, changed
from derotate.studies.error_rates import Curve, Estimate, find_target, gap_db
from derotate.studies.reproduce.best_match import links
from derotate.studies.reproduce.best_match.links import FRAME_SYMBOLS, PAPER
from derotate.studies.reproduce.experiment import Measurement, Run


@PAPER.experiment("headline", "Bit-true receiver joint on the paper's coded links")
def headline(run: Run) -> list[Measurement]:
    # The link, our iterations, the bit error rate, and the published gap.
    cases = {
        "16-QAM, known channel": (links.coded_link(16, staggered=False), 0, 1e-4, 0.5),
        "64-QAM, known channel": (links.coded_link(64, staggered=False), 0, 1e-4, 2.0),
        "16-QAM, unknown channel": (links.unknown_channel(links.coded_link(16)), 2, 1e-4, 1.5),
        "64-QAM, unknown channel": (links.unknown_channel(links.coded_link(64)), 3, 1e-3, 3.0),
    }
    comparisons = []
    for name, (design, iterations, target, published) in cases.items():
        frames = run.size(quick=500, full=20_000 if target < 1e-3 else 8000)
        curves = {"joint": links.best_form(design, iterations, "fixed")}
        [gap] = _gaps(run, name, design, curves, target, frames * FRAME_SYMBOLS).values()
        quantity = f"gap at BER {target:.0e}, {name}, {iterations} iterations"
        comparisons.append(Measurement.of(quantity, published, gap, "dB"))
    return comparisons


@PAPER.experiment("search", "Bit-true refinement with and without the codebook")
def worth_of_the_search(run: Run) -> list[Measurement]:
    uncoded, coded = run.size(quick=(4000, 300 * FRAME_SYMBOLS), full=(40_000, 5000 * FRAME_SYMBOLS))
    cases = {
        "uncoded 16-QAM": (links.uncoded_link(16), 1e-3, uncoded),
        "uncoded 64-QAM": (links.uncoded_link(64), 1e-2, uncoded),
        "uncoded 16-QAM, βT 0.02": (
            changed(links.uncoded_link(16), {"oscillator.beta_t": 0.02}),
            1e-3,
            uncoded,
        ),
        "coded 16-QAM": (links.coded_link(16, staggered=False), 1e-4, coded),
        "coded 64-QAM": (links.coded_link(64, staggered=False), 1e-4, coded),
    }
    comparisons = []
    for name, (design, target, symbols) in cases.items():
        curves = {
            f"{start}, then {passes} passes": links.variant(
                design, "refined", {"refine.start": start, "refine.passes": passes}, "fixed"
            )
            for start, passes in (("codebook", 2), ("cpe", 2), ("cpe", 3))
        }
        comparisons += [
            Measurement.of(f"gap at BER {target:.0e}, {name}, {label}", None, gap, "dB")
            for label, gap in _gaps(run, name, design, curves, target, symbols).items()
        ]
    return comparisons


def _gaps(
    run: Run, name: str, design: Design, curves: Mapping[str, Curve], target: float, symbols: int
) -> dict[str, Estimate | None]:
    """Return each curve's gap to the floating-point receiver with no phase noise, and save the points."""
    ideal, *found = find_target([Curve(design, "ideal"), *curves.values()], target, symbols, **run.options)
    points = dict(zip(curves, found, strict=True))
    part = "-".join(name.lower().replace(",", "").replace("β", "beta-").split())
    run.plot_error_rates({"no phase noise": ideal} | points, part=part)
    return {label: gap_db(curve, ideal, target) for label, curve in points.items()}

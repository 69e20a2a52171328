"""Blind CPE: Figures 3 and 4, the same at twice the phase noise, OFDMA shares and the bit-true loss.

The paper is Sridharan and Lim, 'Blind Estimation of Common Phase Error in OFDM and OFDMA'.
"""

from dataclasses import replace

import numpy as np

from derotate.golden import Design, changed, load_design, transmit
from derotate.link.qam import constellation, nearest_labels
from derotate.studies.error_rates import Curve, Point, Tally
from derotate.studies.error_rates.counting import block_frames, empty_point
from derotate.studies.error_rates.points import GROUPS, student_factor
from derotate.studies.models import make_receiver
from derotate.studies.reproduce.experiment import Measurement, Paper, Run

PAPER = Paper("blind-cpe")

_REFERENCE, _ASCENT, _GRID = "true-cpe", "blind, ascent", "blind, grid"
_BITS_DB = float(10 * np.log10(6))  # From Eb/N0 to Es/N0 for uncoded 64-QAM.
_ESN0_DB = (20, 25, 30, 35, 40, 45, 50)
_CODED_EBN0_DB = (12, 14, 16, 18, 20, 23, 26, 30)
_SHARES = (4, 8, 16, 32, 64)
_SHARE_ESN0_DB = 40


@PAPER.experiment("fig3", "Uncoded 64-QAM with 3° of phase noise")
def uncoded(run: Run) -> list[Measurement]:
    wrong = nearest_labels(constellation(64) * np.exp(1j * np.radians(9)), 64) != np.arange(64)
    rotation = Measurement("symbol errors from a rotation of 9°", 0.43, float(wrong.mean()))
    return [rotation, *_uncoded(run, 3.0, published=1.0)]


@PAPER.experiment("fig4", "LDPC-coded 64-QAM with 3° of phase noise")
def coded(run: Run) -> list[Measurement]:
    """The floor is so low that it gets a longer run of its own."""
    _coded(run, 3.0)
    curves = _curves(_design(3.0, {"link.code": "ldpc"}), "dd-map", _ASCENT, _GRID)
    symbols = run.size(quick=60_000, full=1_800_000)
    return _floors(run.error_rates(curves, _CODED_EBN0_DB[-1:], symbols))


@PAPER.experiment("uncoded-6deg", "Uncoded 64-QAM with 6° of phase noise")
def uncoded_stronger(run: Run) -> list[Measurement]:
    return _uncoded(run, 6.0, published=None)


@PAPER.experiment("coded-6deg", "LDPC-coded 64-QAM with 6° of phase noise")
def coded_stronger(run: Run) -> list[Measurement]:
    return _floors(_coded(run, 6.0))


@PAPER.experiment("ofdma", "One user's share of a full band, 3°, Es/N0 of 40 dB")
def shares(run: Run) -> list[Measurement]:
    frames = run.size(quick=10, full=100) * block_frames(_design(3.0).link)
    tasks = [(share, frames, run.seed) for share in _SHARES]
    points: dict[str, list[Point]] = {}
    for share, tallies in zip(_SHARES, run.runner.map(_count_share, tasks, run.progress), strict=True):
        for label, curve in _share_curves(share).items():
            point = empty_point(curve, _SHARE_ESN0_DB - _BITS_DB)
            point.bit_errors.merge(Tally(**tallies[label]))
            points.setdefault(label, []).append(point)
    run.plot_error_rates(points, _SHARES, "Subcarriers of the user", log_x=True)
    return [
        _ratio(f"{label} over {_REFERENCE}, {share} subcarriers", None, point, reference)
        for label in ("dd-map", _ASCENT, _GRID)
        for share, point, reference in zip(_SHARES, points[label], points[_REFERENCE], strict=True)
    ]


@PAPER.experiment("bit-true", "The bit-true models' loss against golden")
def bit_true(run: Run) -> list[Measurement]:
    curves = _curves(_design(3.0), "cpe-map", "dd-ml", "dd-map", _ASCENT, _GRID)
    symbols = run.size(quick=4000, full=30_000)
    comparisons = [
        Measurement.of(
            f"{label} at BER {target:g}", None, run.bit_true_loss(curve, levels, symbols, target), "dB"
        )
        for target, levels in ((1e-2, (19, 21, 23)), (1e-3, (29, 32, 35)))
        for label, curve in curves.items()
    ]
    rows = [[entry.quantity, entry.measured, entry.low, entry.high] for entry in comparisons]
    run.save(["receiver", "loss_db", "low", "high"], rows)
    return comparisons


def _design(std_deg: float, overrides: dict[str, object] | None = None) -> Design:
    return load_design("blind-cpe", {"oscillator.std_deg": std_deg, **(overrides or {})})


def _curves(design: Design, *labels: str) -> dict[str, Curve]:
    """Return curves by label. The receivers that need pilots get eight, in place of data."""
    curves = {}
    for label in labels:
        receiver, _, search = label.partition(", ")
        settings: dict[str, object] = {"blind.search": search or "grid"}
        if receiver in ("cpe", "cpe-map"):
            settings["link.pilots"] = list(range(0, 64, 8))
        curves[label] = Curve(changed(design, settings), receiver)
    return curves


def _uncoded(run: Run, std_deg: float, published: float | None) -> list[Measurement]:
    curves = _curves(
        _design(std_deg), _REFERENCE, "none", "dd-ml", "dd-map", _ASCENT, _GRID, "cpe", "cpe-map"
    )
    points = run.error_rates(curves, np.array(_ESN0_DB) - _BITS_DB, run.size(quick=10_000, full=100_000))
    run.plot_error_rates(points, _ESN0_DB, "Es/N0 (dB)")
    comparisons = [
        _ratio(f"{label} over {_REFERENCE} at {level} dB", claim, point, reference)
        for label, claim in ((_ASCENT, published), (_GRID, None))
        for level, point, reference in zip(_ESN0_DB, points[label], points[_REFERENCE], strict=True)
        if level >= 30
    ]
    name = f"dd-map over dd-ml at {_ESN0_DB[-1]} dB"
    comparisons.append(_ratio(name, published, points["dd-map"][-1], points["dd-ml"][-1]))
    return comparisons + [
        Measurement.of_rate(f"BER of {label} at {_ESN0_DB[-1]} dB", None, curve[-1])
        for label, curve in points.items()
    ]


def _coded(run: Run, std_deg: float) -> dict[str, list[Point]]:
    curves = _curves(_design(std_deg, {"link.code": "ldpc"}), _REFERENCE, "none", "dd-map", _ASCENT, _GRID)
    points = run.error_rates(curves, _CODED_EBN0_DB, run.size(quick=6000, full=60_000))
    run.plot_error_rates(points)
    return points


def _floors(points: dict[str, list[Point]]) -> list[Measurement]:
    comparisons = []
    for label, (*_, point) in points.items():
        rate = Measurement.of_rate(f"BER of {label} at {point.ebn0_db:g} dB", None, point)
        note = f"{label}: {point.bit_errors.bad_frames} of {point.bit_errors.frames} frames failed"
        comparisons.append(replace(rate, note=note))
    return comparisons


def _ratio(quantity: str, published: float | None, point: Point, reference: Point) -> Measurement:
    """Return the ratio of two BERs on the same draws, whose shared luck cancels from the interval."""
    influence = point.bit_errors.influence() - reference.bit_errors.influence()
    spread = float(np.exp(student_factor(GROUPS) * np.linalg.norm(influence)))
    ratio = point.ber / reference.ber
    return Measurement(quantity, published, ratio, ratio / spread, ratio * spread)


def _share_curves(share: int) -> dict[str, Curve]:
    return _curves(_design(3.0, {"link.active": list(range(share))}), _REFERENCE, "dd-map", _ASCENT, _GRID)


def _count_share(task: tuple[int, int, int]) -> dict[str, dict[str, object]]:
    """Count a user's errors while others fill the band. The receivers know only the user's channel."""
    share, frames, seed = task
    band, curves = _design(3.0), _share_curves(share)
    tallies = {label: Tally(share * band.link.bits_per_symbol) for label in curves}
    block = block_frames(band.link)
    for first in range(0, frames, block):
        sent = transmit(band, block, np.random.default_rng([seed, first]), single=True)
        batch = sent.batch(_SHARE_ESN0_DB - _BITS_DB)
        batch = replace(batch, channel=batch.channel * (np.arange(band.link.fft_size) < share))
        for label, curve in curves.items():
            decided = nearest_labels(make_receiver(curve.design)(batch).symbols, band.link.qam)
            wrong = np.bitwise_count(decided ^ sent.labels)[:, :share]
            tallies[label].count(first, wrong.sum(axis=1, dtype=np.int32))
    return {label: vars(tally) for label, tally in tallies.items()}

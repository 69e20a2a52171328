"""Figures 7 to 9 of the CPEC paper, the effect of the burst's length, and the bit-true model's loss.

The paper is Abhayawardhana and Wassell, 'Common Phase Error Correction with Feedback for OFDM in Wireless
Communication'.
"""

from derotate.design.loading import changed
from derotate.studies.error_rates import Curve, Estimate, Point, gap_db, required_ebn0_db
from derotate.studies.reproduce.cpec.curves import BASELINE, TARGET_BER, Curves, design_for, measure_curves
from derotate.studies.reproduce.cpec.sweep import NO_PHASE_NOISE, sweep
from derotate.studies.reproduce.experiment import Measurement, Paper, Run

PAPER = Paper("cpec")

# Data symbols in the paper's burst of 320,000 bits, for each number of subcarriers.
_BURST = {size: 320_000 // (2 * size) for size in (64, 128, 256)}
_PUBLISHED_FLOOR = 1e-7
_PUBLISHED_GAIN_DB = {
    64: {"CPESE": 2.0, "FBCF": 6.0, "Both": 6.0},
    128: {},
    256: {"CPESE": 1.8, "FBCF": 0.5, "Both": 3.0},
}


@PAPER.experiment("fig7", "CPEC for 64, 128 and 256 subcarriers")
def sizes(run: Run) -> list[Measurement]:
    comparisons = []
    shown: dict[str, list[Point]] = {}
    for size, symbols in _BURST.items():
        curves = measure_curves(run, size)
        shown |= {
            f"{label}, N = {size}": curves.points(label, symbols, False) for label in (BASELINE, "Both")
        }
        needed = required_ebn0_db(curves.points(BASELINE, symbols, True), TARGET_BER)
        comparisons += [
            Measurement.of_rate(f"N = {size}: error floor", _PUBLISHED_FLOOR, curves.floor.point()),
            Measurement.of(f"N = {size}, uncorrected: SPNR for 1e-5 above the floor", None, needed, "dB"),
            *_gains(curves, size, ["Both", "Tuned"]),
        ]
    run.plot_error_rates({label: points for label, points in shown.items() if points}, x_label="SPNR (dB)")
    return comparisons


@PAPER.experiment("fig8", "The parts of CPEC, 64 subcarriers")
def parts_64(run: Run) -> list[Measurement]:
    return _parts(run, 64)


@PAPER.experiment("fig9", "The parts of CPEC, 256 subcarriers")
def parts_256(run: Run) -> list[Measurement]:
    return _parts(run, 256)


@PAPER.experiment("bursts", "Cycle slips and the length of a burst")
def bursts(run: Run) -> list[Measurement]:
    comparisons, rows = [], []
    for size in _BURST:
        curves = measure_curves(run, size)
        for label, counts in curves.counts.items():
            design, name = curves.design(label), f"N = {size}, {label}: gain above the floor"
            if curves.keeps_slips(label):
                symbols = design.link.frame_length - design.link.training_symbols
                gain = curves.gain_db(label, symbols)
                comparisons.append(Measurement.of(f"{name}, bursts of {symbols} symbols", None, gain, "dB"))
                rows += [[size, label, c.spnr_db, len(c.slips), int(c.slips.sum())] for c in counts]
            elif design.cpec.fbcf:
                gain = _simulated_gain(run, curves, label, _BURST[size])
                comparisons.append(
                    Measurement.of(f"{name}, bursts of {_BURST[size]} symbols", None, gain, "dB")
                )
    run.save(["subcarriers", "curve", "SPNR (dB)", "frames", "slipped"], rows)
    return comparisons


@PAPER.experiment("fixed", "The bit-true CPEC against the golden one")
def bit_true(run: Run) -> list[Measurement]:
    comparisons = []
    for size, label in ((64, "Both"), (128, "Both"), (256, "Tuned")):
        design = changed(design_for(size, label), {"oscillator.spnr_db": 17})
        curves = {model: Curve(design, model=model) for model in ("golden", "fixed")}
        points = run.error_rates(curves, [10, 11, 12, 13], run.size(quick=400_000, full=3_000_000) // size)
        run.plot_error_rates(points, part=str(size))
        loss = gap_db(points["fixed"], points["golden"], 1e-3)
        comparisons.append(
            Measurement.of(f"N = {size}, {label}: loss in Eb/N0 at BER 1e-3", None, loss, "dB")
        )
    return comparisons


def _parts(run: Run, size: int) -> list[Measurement]:
    curves = measure_curves(run, size)
    shown = {label: curves.points(label, _BURST[size], False) for label in curves.counts}
    run.plot_error_rates({label: points for label, points in shown.items() if points}, x_label="SPNR (dB)")
    return _gains(curves, size, [label for label in curves.counts if label != BASELINE])


def _gains(curves: Curves, size: int, labels: list[str]) -> list[Measurement]:
    return [
        Measurement.of(
            f"N = {size}, {label}: gain at BER 1e-5 {'above' if above_floor else 'with'} the floor",
            _PUBLISHED_GAIN_DB[size].get(label) if above_floor else None,
            curves.gain_db(label, _BURST[size], above_floor),
            "dB",
            "slips extrapolated to the paper's burst" if curves.keeps_slips(label) else "short bursts",
        )
        for above_floor in (True, False)
        for label in labels
    ]


def _simulated_gain(run: Run, curves: Curves, label: str, symbols: int) -> Estimate | None:
    """Return the gain of a loop whose slips heal, which long bursts can therefore show directly."""
    start, near = (required_ebn0_db(curves.points(c, symbols, True), TARGET_BER) for c in (BASELINE, label))
    if start is None or near is None:
        return None
    long = Curve(changed(curves.design(label), {"link.frame_symbols": symbols + 1}))
    levels = [*(round(near.value) + step for step in (-1.0, 0.0, 1.0, 2.0)), NO_PHASE_NOISE]
    *counts, floor = sweep([(long, level) for level in levels], run.size(quick=32, full=750), **run.options)
    if (needed := required_ebn0_db([entry.point(floor) for entry in counts], TARGET_BER)) is None:
        return None
    return Estimate.around(start.value - needed.value, start.high - start.value, needed.high - needed.value)

"""The receivers that are compared, their curves against the SPNR, and the gain between two curves."""

from dataclasses import dataclass

from derotate.design.loading import load_design
from derotate.design.schema import Design
from derotate.studies.error_rates import Curve, Estimate, Point, gap_db
from derotate.studies.reproduce.cpec.slips import fit_slip_rate
from derotate.studies.reproduce.cpec.sweep import NO_PHASE_NOISE, Counts, sweep
from derotate.studies.reproduce.experiment import Run

TARGET_BER = 1e-5
BASELINE = "Uncorrected"

_SETTINGS: dict[str, dict[str, float]] = {
    BASELINE: {"cpec.cpese": False, "cpec.fbcf": False},
    "CPESE": {"cpec.fbcf": False},
    "FBCF": {"cpec.cpese": False},
    "Both": {},
    "Both, Nw = 1": {"cpec.window": 1},
    "Tuned": {"cpec.window": 1, "cpec.gain": 1.6, "cpec.threshold": -1},
}
# A long symbol's phase moves too far for any loop to hold, so there the tuned one forgets.
_TUNED_LEAK = {64: 0.0, 128: 0.0, 256: 0.5}
# A curve starts where its slips can be counted. Beyond the second figure it is only sketched.
_SPNR_RANGE_DB = {
    64: {
        BASELINE: (17, 23),
        "CPESE": (15, 19),
        "FBCF": (7, 16),
        "Both": (7, 15),
        "Both, Nw = 1": (5, 13),
        "Tuned": (4, 12),
    },
    128: {BASELINE: (17, 23), "Both": (10, 18), "Tuned": (7, 15)},
    256: {
        BASELINE: (17, 23),
        "CPESE": (14, 18),
        "FBCF": (12, 21),
        "Both": (12, 20),
        "Both, Nw = 1": (11, 18),
        "Tuned": (12, 16),
    },
}
_SKETCH_DB = (15, 18, 21, 24)
_FRAMES = {64: (1200, 10_000), 128: (500, 4000), 256: (400, 3000)}


@dataclass(frozen=True)
class Curves:
    """One link's curves, and its errors with no phase noise on the same draws."""

    counts: dict[str, list[Counts]]
    floor: Counts

    def design(self, label: str) -> Design:
        return self.counts[label][0].curve.design

    def keeps_slips(self, label: str) -> bool:
        settings = self.design(label).cpec
        return settings.fbcf and not settings.leak

    def points(self, label: str, symbols: int, above_floor: bool, deviations: float = 0.0) -> list[Point]:
        """Return a curve for bursts of `symbols` data symbols; it is empty if too few slips were counted."""
        counts = self.counts[label]
        if self.keeps_slips(label):
            rate = fit_slip_rate(counts)
            counts = [] if rate is None else [rate.applied(entry, symbols, deviations) for entry in counts]
        return [entry.point(self.floor if above_floor else None) for entry in counts]

    def gain_db(self, label: str, symbols: int, above_floor: bool = True) -> Estimate | None:
        """Return how much lower an SPNR reaches the target than without correction."""
        baseline = self.points(BASELINE, symbols, above_floor)
        gain, unlucky = (
            gap_db(baseline, self.points(label, symbols, above_floor, deviations), TARGET_BER)
            for deviations in (0, 1.96)
        )
        if gain is None or unlucky is None:
            return None
        return Estimate.around(gain.value, gain.high - gain.value, gain.value - unlucky.value)


# Several figures show the same curves.
_measured: dict[tuple[int, bool, int], Curves] = {}


def design_for(size: int, label: str) -> Design:
    leak = _TUNED_LEAK[size] if label == "Tuned" else 0.0
    return load_design("cpec", _SETTINGS[label] | {"link.fft_size": size, "cpec.leak": leak})


def measure_curves(run: Run, size: int) -> Curves:
    if (key := (size, run.full, run.seed)) not in _measured:
        levels = {
            label: [*range(low, high + 1), *(db for db in _SKETCH_DB if db > high + 1)]
            for label, (low, high) in _SPNR_RANGE_DB[size].items()
        }
        curves = {label: Curve(design_for(size, label)) for label in levels}
        trials = [(curves[label], float(db)) for label in levels for db in levels[label]]
        trials.append((curves[BASELINE], NO_PHASE_NOISE))
        counts = iter(sweep(trials, run.size(*_FRAMES[size]), **run.options))
        by_label = {label: [next(counts) for _ in levels[label]] for label in levels}
        _measured[key] = Curves(by_label, next(counts))
    return _measured[key]

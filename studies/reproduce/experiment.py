"""What an experiment is, what it is given, and what it returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.common.files import write_csv
from derotate.common.jobs.runner import Progress, Runner
from derotate.studies import plots
from derotate.studies.error_rates import Curve, Estimate, Point, Stop, error_rates, gap_db, measure
from derotate.studies.error_rates.points import Rate, student_factor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")


@dataclass(frozen=True)
class Measurement:
    """One published value of a `quantity` and its measured counterpart, in `unit`, with any `note`."""

    quantity: str
    published: float | None
    """None where the paper gives no number, as for our own receivers."""
    measured: float | None
    """None where the run did not reach it, such as a curve that stays above the target."""
    low: float | None = None
    high: float | None = None
    """With `low`, the 95 % interval; None for a value that is exact."""
    unit: str = ""
    note: str = ""

    @classmethod
    def of(
        cls, quantity: str, published: float | None, estimate: Estimate | None, unit: str = "", note: str = ""
    ) -> Self:
        """Return the comparison for an estimate such as `gap_db` gives."""
        if estimate is None:
            return cls(quantity, published, None, unit=unit, note=note)
        return cls(quantity, published, estimate.value, estimate.low, estimate.high, unit, note)

    @classmethod
    def of_rate(cls, quantity: str, published: float | None, point: Point, rate: Rate = "ber") -> Self:
        """Return the comparison for a point's `ber` or `ser`."""
        tally = point.tally(rate)
        return cls(quantity, published, tally.rate, *tally.interval())

    @classmethod
    def of_mean(
        cls, quantity: str, published: float | None, draws: FloatArray, unit: str = "", note: str = ""
    ) -> Self:
        """Return the comparison for the mean of many independent draws."""
        mean, error = float(draws.mean()), float(draws.std(ddof=1)) / len(draws) ** 0.5
        return cls.of(
            quantity, published, Estimate.around(mean, student_factor(len(draws)) * error), unit, note
        )

    def through(self, rising: Callable[[Any], Any]) -> Self:
        """Return a function of the measured value, with its interval."""
        measured, low, high = rising(np.array([self.measured, self.low, self.high])).tolist()
        return replace(self, measured=measured, low=low, high=high)


@dataclass
class Run:
    """One run of one experiment. Its files are named after it, with a `part` if it has several.

    `name` and `title` are the experiment's. `folder`, `full`, `seed` and `runner` are as for `reproduce`.
    `progress` takes the part that is done, from 0 to 1, and `files` lists what has been written.
    """

    name: str
    title: str
    folder: Path
    full: bool = False
    seed: int = 0
    runner: Runner = field(default_factory=Runner)
    progress: Progress | None = None
    files: list[Path] = field(default_factory=list)

    def size(self, quick: T, full: T) -> T:
        """Return the value for this run's mode."""
        return full if self.full else quick

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that `measure`, `error_rates` and `find_target` take."""
        return {"seed": self.seed, "runner": self.runner, "progress": self.progress}

    def error_rates(
        self, curves: Mapping[str, Curve], ebn0_db: Iterable[float], symbols: int | Stop
    ) -> dict[str, list[Point]]:
        """Return the points of labelled curves, all on the same draws."""
        stop = symbols if isinstance(symbols, Stop) else Stop(symbols)
        return dict(zip(curves, error_rates([*curves.values()], ebn0_db, stop, **self.options), strict=True))

    def measure(
        self, trials: Mapping[str, Sequence[tuple[Curve, float]]], symbols: int
    ) -> dict[str, list[Point]]:
        """Return a point for each label's pairs of curve and Eb/N0, for figures against anything else."""
        every = [trial for own in trials.values() for trial in own]
        points = iter(measure(every, Stop(symbols), **self.options))
        return {label: [next(points) for _ in own] for label, own in trials.items()}

    def bit_true_loss(
        self, curve: Curve, ebn0_db: Iterable[float], symbols: int, target: float, rate: Rate = "ber"
    ) -> Estimate | None:
        """Return the Eb/N0 in dB that the bit-true model needs over golden, on the same draws."""
        curves = {model: replace(curve, model=model) for model in ("fixed", "golden")}
        fixed, golden = self.error_rates(curves, ebn0_db, symbols).values()
        return gap_db(fixed, golden, target, rate)

    def path(self, suffix: str, part: str = "") -> Path:
        """Return the path for one of this run's files, and list it in the outcome."""
        self.files.append(self.folder / (f"{self.name}-{part}{suffix}" if part else self.name + suffix))
        return self.files[-1]

    def save(self, headings: Sequence[str], rows: Iterable[Sequence[object]], part: str = "") -> None:
        """Write a data file as CSV."""
        write_csv(self.path(".csv", part), [headings, *rows])

    def figure(
        self, x_label: str, y_label: str, part: str = "", *, log_x: bool = False, log_y: bool = False
    ) -> AbstractContextManager["Axes"]:
        """Return axes that are saved as a PNG file when their `with` block ends."""
        return plots.figure(self.path(".png", part), x_label, y_label, self.title, log_x=log_x, log_y=log_y)

    def plot_error_rates(
        self,
        points: Mapping[str, Sequence[Point]],
        x: Sequence[float] | Mapping[str, Sequence[float]] | None = None,
        x_label: str = "Eb/N0 (dB)",
        part: str = "",
        *,
        rate: Rate = "ber",
        log_x: bool = False,
    ) -> None:
        """Write plot and data of labelled curves against Eb/N0, or against `x` (shared, or by label)."""
        rows: list[list[Any]] = []
        with plots.canvas(self.path(".png", part), (7.2, 3.8)) as drawing:
            axes = drawing.add_subplot(xlabel=x_label, ylabel=rate.upper(), title=self.title)
            axes.set(xscale="log" if log_x else "linear", yscale="log")
            for index, (label, curve) in enumerate(points.items()):
                places = x[label] if isinstance(x, Mapping) else x
                places = [point.ebn0_db for point in curve] if places is None else places
                tallies = [point.tally(rate) for point in curve]
                table = np.array([[tally.rate, *tally.interval()] for tally in tallies])
                for place, tally, values in zip(places, tallies, table.tolist(), strict=True):
                    rows.append([label, place, tally.trials, tally.errors, *values])
                table[table[:, 0] == 0] = np.nan  # No errors: nothing to draw on a logarithmic axis.
                style = plots.line_style(index, variant=index // 7)
                axes.plot(places, table[:, 0], label=label, **style)
                axes.vlines(places, table[:, 1], table[:, 2], style["color"], linewidth=0.6, alpha=0.5)
            if seen := [row[4] for row in rows if row[4]]:
                axes.set_ylim(min(seen) / 3, min(3 * max(seen), 1))
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        self.save(["curve", x_label, "trials", "errors", rate, "low", "high"], rows, part)


Function = Callable[[Run], list[Measurement]]


@dataclass(frozen=True)
class Experiment:
    """A table or figure of a `paper`, with its `name` and `title`, and the `function` that measures it."""

    name: str
    paper: str
    title: str
    function: Function


@dataclass(frozen=True)
class Paper:
    """One paper, and its `experiments`."""

    name: str
    """What selects all of its experiments, and the start of each one's name."""
    experiments: list[Experiment] = field(default_factory=list)

    def experiment(self, name: str, title: str) -> Callable[[Function], Function]:
        """Return a decorator that adds a function as the experiment `<paper>-<name>`."""

        def add(function: Function) -> Function:
            self.experiments.append(Experiment(f"{self.name}-{name}", self.name, title, function))
            return function

        return add

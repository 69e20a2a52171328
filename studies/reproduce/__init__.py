"""The papers' tables and figures, regenerated, with each published value beside the measured one.

A paper is a module or subfolder of this package with a `PAPER`, which `catalogue.PAPERS` lists:

    PAPER = Paper("cpec")

    @PAPER.experiment("fig4", "BER against Eb/N0")                  # Runs as `cpec-fig4`.
    def error_rate(run: Run) -> list[Measurement]:
        curves = {"No phase noise": Curve(design, "ideal"), "CPEC": Curve(design, "cpec")}
        points = run.error_rates(curves, range(5, 26, 5), symbols=run.size(quick=2_000, full=200_000))
        run.plot_error_rates(points)                                # Writes cpec-fig4.png and cpec-fig4.csv.
        gap = gap_db(points["CPEC"], points["No phase noise"], 1e-3)
        return [Measurement.of("gap at BER 1e-3", published=2.0, estimate=gap, unit="dB")]

`run.measure` takes any other pairs of curve and Eb/N0. Other work goes through `run.runner.map`, which shares
it out and lets it resume, and into `run.save` and `run.figure`.
"""

from derotate.studies.reproduce.catalogue import Outcome, experiments, reproduce
from derotate.studies.reproduce.experiment import Experiment, Measurement, Paper, Run

__all__ = ["Experiment", "Measurement", "Outcome", "Paper", "Run", "experiments", "reproduce"]

"""Wordlength studies: say how much loss you accept, and get the cheapest formats.

    bench = Bench(design)                            # or Bench(design, recording), on recorded symbols
    range_report(bench).verdict                      # which node is to blame
    sweep(bench, "sample", range(7, 13)).losses
    [result] = search(bench, [0.1])                  # result.tuned.design, .loss and .cost
    write_report(Findings(design, bench.measure, [result]), "study.html")

`cheapest_design` holds one set of formats to several `Simulated` or `Recorded` conditions at once.
"""

from derotate.studies.wordlength.cost import estimate_cost
from derotate.studies.wordlength.fxp import batch_from_fxp, formats_like, receive_fxp
from derotate.studies.wordlength.loss.bench import Bench
from derotate.studies.wordlength.loss.conditions import Recorded, Simulated
from derotate.studies.wordlength.loss.recording import read_recording
from derotate.studies.wordlength.output.plots import plot
from derotate.studies.wordlength.output.report import write_report
from derotate.studies.wordlength.output.tables import Findings
from derotate.studies.wordlength.ranges import range_report
from derotate.studies.wordlength.sweeps import sweep
from derotate.studies.wordlength.tuning.searching import cheapest_design, estimate_loss_db, search

__all__ = [
    "Bench",
    "Findings",
    "Recorded",
    "Simulated",
    "batch_from_fxp",
    "cheapest_design",
    "estimate_cost",
    "estimate_loss_db",
    "formats_like",
    "plot",
    "range_report",
    "read_recording",
    "receive_fxp",
    "search",
    "sweep",
    "write_report",
]

"""The smallest verified core for an oscillator, a loss budget and a part.

result = fit(design, "rx", device="lfe5u-45f", clock_hz=125e6, max_loss_db=0.6)
result.verified, result.winner.name, result.winner.loss, result.design_file
result.advice                                    # if nothing fits, what would
"""

from derotate.studies.fit.command import fit
from derotate.studies.fit.findings import Candidate, Fit

__all__ = ["Candidate", "Fit", "fit"]

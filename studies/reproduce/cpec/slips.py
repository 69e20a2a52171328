"""What cycle slips cost in a long burst.

Without a leak, a loop that slips by a quarter turn stays there until the next training symbol. In the paper's
bursts one slip in 25,000 bursts already makes a BER of 1e-5, which is too rare to count. So slips are counted
where the phase noise is stronger, and their rate is carried on as a Gaussian tail: its argument is a straight
line against 1/σ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from derotate.common.arrays import FloatArray
from derotate.studies.reproduce.cpec.sweep import Counts

_FEWEST_SLIPS = 3
# Beyond this, frames that slip twice are common.
_LARGEST_SHARE = 0.4


@dataclass(frozen=True)
class SlipRate:
    line: FloatArray
    """The slope and offset of the tail's argument against 1/σ."""
    covariance: FloatArray

    def per_symbol(self, spnr_db: float, deviations: float = 0.0) -> float:
        """Return the chance of a slip, raised by some standard errors of the fit."""
        basis = np.array([10 ** (spnr_db / 20), 1])
        return float(2 * ndtr(deviations * np.sqrt(basis @ self.covariance @ basis) - self.line @ basis))

    def applied(self, counts: Counts, symbols: int, deviations: float = 0.0) -> Counts:
        """Return the counts with the slips that were seen replaced by those expected in bursts of `symbols`.

        From the first slip on, one QPSK bit in two is wrong.
        """
        expected = max(self.per_symbol(counts.spnr_db, deviations) * symbols, 1e-12)
        slipped_share = 1 + np.expm1(-expected) / expected
        return replace(
            counts, errors=counts.errors * (1 - counts.slips) + slipped_share / 2 * counts.frame_bits
        )


def fit_slip_rate(curve: Sequence[Counts]) -> SlipRate | None:
    """Fit one curve's slips, or return None if fewer than two of its points have enough."""
    usable = [c for c in curve if _FEWEST_SLIPS <= c.slips.sum() <= _LARGEST_SHARE * len(c.slips)]
    if len(usable) < 2:
        return None
    link = usable[0].curve.design.link
    rates = -np.log1p([-c.slips.mean() for c in usable]) / (link.frame_length - link.training_symbols)
    arguments = -ndtri(rates / 2)
    # A count's relative error is 1/√count, and moves the argument z by about that over z.
    precisions = arguments * np.sqrt([c.slips.sum() for c in usable])
    inverse_std = [10 ** (c.spnr_db / 20) for c in usable]
    return SlipRate(*np.polyfit(inverse_std, arguments, 1, w=precisions, cov="unscaled"))

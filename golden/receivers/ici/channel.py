"""Channel estimation from fixed pilots, after section IV-C of Syrjälä and Valkama."""

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.golden.receivers.ici.plan import Series, pilot_spline
from derotate.link.batch import Batch
from derotate.link.ofdm import inverse_channel, to_subcarriers


def estimate_channel(plan: Series, batch: Batch) -> ComplexArray:
    """Return H, (M, N), times a common phase: each symbol's own, or that of the first symbol of its run."""
    bins = plan.link.grid.fixed_bins
    spline = pilot_spline(plan.link).astype(batch.samples.real.dtype)
    at_pilots = to_subcarriers(batch.samples)[:, bins] * inverse_channel(batch.known[:, bins])  # Eq. 17.
    if plan.settings.channel == "one-shot":
        return at_pilots @ spline.T
    first, run, lengths = np.unique(plan.runs(len(batch)), return_inverse=True, return_counts=True)
    relative = (at_pilots * inverse_channel(at_pilots[first])[run]).mean(axis=1)  # Eq. 18 and 19.
    aligned = at_pilots * (inverse_channel(relative) / lengths[run].astype(spline.dtype))[:, None]
    return np.dot(np.add.reduceat(aligned, first), spline.T)[run]

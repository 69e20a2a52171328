"""Channel estimation from fixed pilots, after section IV-C of Syrjälä and Valkama."""

from functools import lru_cache

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.link.batch import Batch
from derotate.link.keys import Link
from derotate.link.ofdm import inverse_channel, to_subcarriers


def estimate_channel(design: Design, batch: Batch) -> ComplexArray:
    """Return H, (M, N), times a common phase: each symbol's own, or that of the first symbol of its run."""
    bins = design.link.pilot_bins
    spline = pilot_spline(design.link).astype(batch.samples.real.dtype)
    at_pilots = to_subcarriers(batch.samples)[:, bins] * inverse_channel(batch.known[:, bins])  # Eq. 17.
    if design.ici.channel == "one-shot":
        return at_pilots @ spline.T
    first, run, lengths = np.unique(phase_runs(design, len(batch)), return_inverse=True, return_counts=True)
    relative = (at_pilots * inverse_channel(at_pilots[first])[run]).mean(axis=1)  # Eq. 18 and 19.
    aligned = at_pilots * (inverse_channel(relative) / lengths[run].astype(spline.dtype))[:, None]
    return (np.add.reduceat(aligned, first) @ spline.T)[run]


def phase_runs(design: Design, count: int) -> IntArray:
    """Return the first symbol of each symbol's run, within which the receiver takes the phase as continuous.

    A run is a frame, or the part of one that shares a `separated` channel estimate.
    """
    index, frame = np.arange(count), design.link.frame_length
    shared = not design.channel.known and design.ici.channel == "separated"
    return index - index % frame % ((shared and design.ici.channel_symbols) or frame)


@lru_cache(maxsize=8)
def pilot_spline(link: Link) -> FloatArray:
    """Return the matrix (N, P) of the natural cubic spline through the pilots, held beyond the outer ones."""
    from scipy.interpolate import CubicSpline  # Slow to load, and a known channel does not need it.

    if link.pilot_shift or not len(link.pilot_bins):
        raise InputError(
            "with channel.known = false, this receiver needs pilots on the same subcarriers of every symbol. "
            "List some in link.pilots and set link.pilot_shift to 0, or use receiver joint."
        )
    offsets = np.fft.fftfreq(link.fft_size)
    pilots = offsets[link.pilot_bins]
    if len(pilots) == 1:
        return link.active_mask[:, None].astype(float)
    order = np.argsort(pilots)
    spline = CubicSpline(pilots[order], np.eye(len(pilots))[order], bc_type="natural")
    weights = spline(np.clip(offsets, pilots.min(), pilots.max())) * link.active_mask[:, None]
    return np.where(np.abs(weights) > 1e-9, weights, 0)  # Subnormal numbers are slow.

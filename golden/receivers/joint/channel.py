"""Applying the MMSE channel estimate's matrices to received symbols."""

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.design.schema import Design
from derotate.golden.receivers.joint.plan import frequency_modes, window_filters
from derotate.link.keys import Link
from derotate.link.ofdm import inverse_channel, phasor


def pilot_ratios(link: Link, spectrum: ComplexArray, known: ComplexArray) -> ComplexArray:
    """Return Y/S on the pilots and training of whole frames, (M, N), and zero elsewhere."""
    by_frame = (spectrum * inverse_channel(known)).reshape(-1, link.frame_length, link.fft_size)
    return (by_frame * link.grid.known_mask).reshape(spectrum.shape)


def project(design: Design, observed: ComplexArray) -> ComplexArray:
    """Return the projections, (M, L), of noisy values of the channel, zero where none is observed."""
    return observed @ frequency_modes(design)[0].conj().astype(observed.dtype)


def from_modes(design: Design, amplitudes: ComplexArray) -> ComplexArray:
    """Return the channel, (M, N), whose frequency modes have these amplitudes, (M, L)."""
    return amplitudes @ frequency_modes(design)[0].T.astype(amplitudes.dtype)


def aligned(design: Design, projected: ComplexArray, noise_variance: float) -> ComplexArray:
    """Return the projections of the pilots' Y/S, (M, L), each turned to the phase of its frame's first.

    Each step is the angle between the estimates from two neighbouring symbols alone. The projections
    themselves would not do: with staggered pilots, the aliases in them turn from symbol to symbol.
    """
    filters = window_filters(design, 1, noise_variance, False)[:, 0].astype(projected.dtype)
    alone = filters @ projected.reshape(-1, *filters.shape[:2]).transpose(1, 2, 0)
    steps = np.angle((alone[1:] * alone[:-1].conj()).sum(axis=1))
    return projected * phasor(-np.pad(steps.cumsum(axis=0), ((1, 0), (0, 0)))).T.reshape(-1, 1)

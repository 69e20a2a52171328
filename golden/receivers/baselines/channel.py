"""How the baselines estimate an unknown channel."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from derotate.common.arrays import ComplexArray, IntArray
from derotate.design.schema import Design
from derotate.golden.receivers.joint.channel import aligned, from_modes, pilot_ratios, project
from derotate.golden.receivers.joint.plan import (
    check_estimable,
    check_training,
    told_noise_variance,
    window_filters,
)
from derotate.link.batch import Batch
from derotate.link.grid import Role
from derotate.link.keys import Link

Estimator = Callable[[ComplexArray, ComplexArray | None, ComplexArray | None], ComplexArray]
"""Maps the spectrum, and after the first round the decided symbols and the channel so far, to the channel."""

# Unevenly spread pilots see some combinations of taps hardly at all; fitting those would fit the noise.
_WEAKEST_FITTED = 0.05


def channel_estimator(design: Design, batch: Batch, method: str) -> Estimator:
    """Return the estimator that `baselines.channel` calls `method`."""
    if method == "interpolate":
        check_estimable(design, 1, "set baselines.channel = 'mmse'")
        return lambda spectrum, _decided, _channel: _interpolate(
            design.link, pilot_ratios(design.link, spectrum, batch.known)
        )
    check_estimable(design, design.baselines.symbols, "raise baselines.symbols")
    check_training(design, batch.known_mask)
    return partial(_mmse, design, batch)


def _mmse(
    design: Design,
    batch: Batch,
    spectrum: ComplexArray,
    decided: ComplexArray | None,
    channel: ComplexArray | None,
) -> ComplexArray:
    """Eq. 29, but with the past symbols aligned in phase, which the printed Algorithm 2 omits."""
    noise_variance = told_noise_variance(design, batch.noise_variance)
    if decided is None or channel is None:
        noise_variance += design.assumed_oscillator.ici_power(design.link)
        projected = aligned(
            design, project(design, pilot_ratios(design.link, spectrum, batch.known)), noise_variance
        )
    else:
        projected = project(design, channel + decided.conj() * (spectrum - channel * decided))
    filters = window_filters(design, design.baselines.symbols, noise_variance, decided is not None)
    length, depth, taps, _ = filters.shape
    by_place = projected.reshape(-1, length, taps).transpose(1, 2, 0)
    amplitudes = np.zeros_like(by_place)
    for age in range(min(depth, length)):
        amplitudes[age:] += filters[age:, age].astype(spectrum.dtype) @ by_place[: length - age]
    return from_modes(design, amplitudes.transpose(2, 0, 1).reshape(projected.shape))


def _interpolate(link: Link, observed: ComplexArray) -> ComplexArray:
    """Fit as many taps as a symbol has pilots. For evenly spread pilots that is FFT interpolation."""
    steering, fits = (table.astype(observed.dtype) for table in _interpolators(link))
    frames = observed.reshape(-1, link.frame_length, link.fft_size)
    at_pilots = np.take_along_axis(frames, _pilot_bins(link)[None], axis=2)
    return (fits @ at_pilots.transpose(1, 2, 0)).transpose(2, 0, 1).reshape(len(observed), -1) @ steering.T


@lru_cache(maxsize=8)
def _interpolators(link: Link) -> tuple[ComplexArray, ComplexArray]:
    """Return the taps' responses, (N, taps), and each symbol's fit to its pilots, (frame_length, taps, P)."""
    delays = np.arange(min(link.grid.pilot_count, link.grid.prefixes.min() + 1))
    steering = (
        np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(link.fft_size), delays)) * link.active_mask[:, None]
    )
    return steering, np.linalg.pinv(steering[_pilot_bins(link)], _WEAKEST_FITTED)


def _pilot_bins(link: Link) -> IntArray:
    """Return each symbol's pilots, (frame_length, P). One with fewer is filled up with other bins."""
    return np.argsort(link.grid.roles != Role.PILOT, axis=1, kind="stable")[:, : link.grid.pilot_count]

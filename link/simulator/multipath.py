"""The linear channel from one sender to the receiver's samples.

A symbol is a sum of tones for as long as it lasts. Each tap delays those tones by any fraction of a sample,
so there is no interpolation error: within the prefix symbols do not interfere at all, and beyond it they do.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from scipy import fft

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.link.channels import delay_profile
from derotate.link.keys import Channel
from derotate.link.ofdm import phasor
from derotate.link.simulator.fading import Fading
from derotate.link.simulator.timeline import Timeline

# Of all taps together, so that the work stays in the processor's cache.
_SAMPLES_AT_ONCE = 1 << 17
_GAIN_ERROR = 1e-5


@dataclass(frozen=True)
class Multipath:
    """One draw of the channel and the timing, for M symbols, A antennas, L layers and P taps."""

    timeline: Timeline
    delays: FloatArray
    """(P,), in samples."""
    lateness: FloatArray
    """(M,): the samples by which the middle of each window arrives late."""
    fading: Fading
    scale: FloatArray
    """(M,): what normalises each frame."""

    @classmethod
    def draw(cls, channel: Channel, timeline: Timeline, used: BoolArray, rng: np.random.Generator) -> Self:
        """`used`, (N,), marks the subcarriers on which `channel.normalise` gives unit power."""
        link, frame = timeline.link, timeline.frame_of_symbol
        fading_rng, timing_rng = rng.spawn(2)
        profile = delay_profile(channel, link)
        into_frame = timeline.window_starts + (link.fft_size - 1) / 2 - timeline.frame_starts[frame]
        lateness = channel.timing_offset + channel.timing_spread * timing_rng.random(timeline.frames)[frame]
        path = cls(
            timeline,
            profile.delays - link.advance,
            lateness + channel.clock_offset_ppm * 1e-6 * into_frame,
            Fading.draw(channel, link, profile, timeline.frames, fading_rng),
            np.ones(len(timeline)),
        )
        if not channel.normalise:
            return path
        steering, gains = profile.steering(link.fft_size)[:, used], path._window_gains()
        powers = np.vecdot(gains, gains @ (steering @ steering.conj().T)).real.sum(axis=2) / used.sum()
        return replace(path, scale=powers.reshape(timeline.frames, -1).mean(axis=1)[frame] ** -0.5)

    def response(self, dtype: np.dtype[np.complexfloating]) -> ComplexArray:
        """Return what each window holds of its own symbol on each subcarrier, (M, A, L, N)."""
        link, size = self.timeline.link, self.timeline.link.fft_size
        early = link.advance + self.lateness[:, None] + self.delays
        first = np.ceil(early - 0.5)
        missing = np.maximum(first - self.timeline.prefixes[:, None], 0) + np.maximum(-first, 0)
        gains = self._window_gains() * np.maximum(1 - missing / size, 0)[:, None, None]
        response = gains.reshape(-1, len(self.delays)).astype(dtype) @ _slopes(self.delays, size, dtype)
        response = response.reshape(*gains.shape[:3], size)
        response *= _slopes(link.advance + self.lateness, size, dtype)[:, None, None]
        return response

    def carry(
        self, symbols: ComplexArray, phase: FloatArray | None = None, clock_offset_ppm: float = 0.0
    ) -> ComplexArray:
        """Return the received samples, (A, samples), of `symbols`, (M, L, N).

        `phase`, (samples,), is the sender's oscillator. `clock_offset_ppm` stretches each symbol about the
        middle of its window; the drift from one symbol to the next is part of `lateness`.
        """
        line, size, dtype = self.timeline, self.timeline.link.fft_size, symbols.dtype
        step, longest = 1 - clock_offset_ppm * 1e-6, size + int(line.prefixes.max())
        # Each symbol is received with all its echoes in `width` samples from its origin, and those are added.
        reach = longest + math.ceil(self.delays.max()) + 2
        margin = math.ceil(abs(1 - step) * reach)
        width = reach + 2 * margin
        origins = np.floor(line.starts - line.prefixes + self.lateness - 0.5).astype(int) - margin
        middles = line.window_starts + (size - 1) / 2
        at_origins = (origins - middles) * step + middles - self.lateness - line.starts

        nodes, basis = _interpolation(width, self.fading.doppler)
        basis, steering = basis.astype(dtype), _slopes(self.delays, size, dtype)
        oscillator = np.ones(line.samples, dtype) if phase is None else phasor(phase)
        lead = max(-int(origins.min()), 0)
        antennas, frames = self.fading.amplitudes.shape[1], line.frame_of_symbol
        received = np.zeros((antennas, lead + max(int(origins.max()) + width, line.samples)), dtype)
        for rows in _chunks(len(line), width * len(self.delays) * symbols.shape[1]):
            turned = _slopes(-at_origins[rows], size, dtype) * line.turns[rows, None].astype(dtype)
            echoes = _tones((symbols[rows] * turned[:, None])[:, :, None] * steering, width, step)
            since_prefix = (at_origins[rows] + line.prefixes[rows] + 0.5)[:, None] - self.delays
            echoes *= self._envelopes(oscillator, rows, since_prefix, width, step)[:, None]
            gains = self.fading.at(origins[rows, None] + nodes, frames[rows])
            gains = gains.reshape(len(echoes), len(nodes) * antennas, -1) * self.scale[rows, None, None]
            summed = gains.astype(dtype) @ echoes.reshape(len(echoes), -1, width)
            if len(nodes) > 1:
                summed = (summed.reshape(len(echoes), len(nodes), antennas, width) * basis[:, None]).sum(1)
            for origin, samples in zip((origins[rows] + lead).tolist(), summed, strict=True):
                received[:, origin : origin + width] += samples
        return received[:, lead : lead + line.samples]

    def _envelopes(
        self, oscillator: ComplexArray, rows: slice, since_prefix: FloatArray, width: int, step: float
    ) -> ComplexArray:
        """Return the sender's phasor while each echo of a symbol lasts, and zero otherwise, (m, P, width).

        `since_prefix`, (m, P), is the time from the prefix's start at each echo's first sample.
        """
        line = self.timeline
        lead = max(-math.floor(since_prefix.min()), 0)
        held = np.zeros((len(since_prefix), lead + 2 * width), oscillator.dtype)
        for row, start, prefix in zip(held, line.starts[rows], line.prefixes[rows], strict=True):
            own = oscillator[start - prefix : start + line.link.fft_size]
            row[lead : lead + len(own)] = own
        each = np.arange(len(held))[:, None]
        if step == 1:
            return sliding_window_view(held, width, axis=1)[each, np.floor(since_prefix).astype(int) + lead]
        places: IntArray = (since_prefix[..., None] + (lead + step * np.arange(width))).astype(int)
        return held[each[..., None], places]

    def _window_gains(self) -> ComplexArray:
        """Return each tap's mean gain in each window, (M, A, L, P)."""
        line, size = self.timeline, self.timeline.link.fft_size
        middles = line.window_starts[:, None] + (size - 1) / 2
        return self.fading.at(middles, line.frame_of_symbol, size)[:, 0] * self.scale[:, None, None, None]


def _chunks(count: int, samples_each: int) -> Iterator[slice]:
    at_once = max(_SAMPLES_AT_ONCE // samples_each, 1)
    return (slice(first, first + at_once) for first in range(0, count, at_once))


def _slopes(delays: FloatArray, size: int, dtype: np.dtype[np.complexfloating]) -> ComplexArray:
    """Return what delays in samples do to the subcarriers, (delays, N), in the precision of `dtype`."""
    real = np.finfo(dtype).dtype
    return phasor(np.outer(delays.astype(real), (-2 * np.pi * np.fft.fftfreq(size)).astype(real)))


def _tones(spectra: ComplexArray, width: int, step: float) -> ComplexArray:
    """Return the sum of the subcarriers, (..., N), at `width` instants that are `step` samples apart."""
    size = spectra.shape[-1]
    if step == 1:
        period = fft.ifft(spectra, norm="ortho", overwrite_x=True)
        return np.concatenate([period[..., : width - first] for first in range(0, width, size)], axis=-1)
    before, kernel, after = (part.astype(spectra.dtype) for part in _chirps(size, width, step))
    convolved = fft.ifft(fft.fft(np.fft.fftshift(spectra, axes=-1) * before, len(kernel)) * kernel)
    return convolved[..., size - 1 : size - 1 + width] * after


@lru_cache(maxsize=4)
def _chirps(size: int, width: int, step: float) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Return the three factors of Bluestein's transform. SciPy's own has no single precision."""

    def chirp(index: IntArray) -> ComplexArray:
        return np.exp(1j * np.pi * step / size * index**2)

    lags = np.arange(1 - size // 2, width + size // 2)
    kernel = fft.fft(chirp(lags).conj(), fft.next_fast_len(len(lags)))
    return chirp(np.arange(size) - size // 2), kernel, chirp(np.arange(width)) / size**0.5


def _interpolation(width: int, doppler: float) -> tuple[FloatArray, FloatArray]:
    """Return the B instants at which gains are computed, and their weights at each sample, (B, width)."""
    count = 1
    while 2 * (np.pi * doppler * width / 2) ** count / math.factorial(count) > _GAIN_ERROR:
        count += 1
    nodes = chebyshev.chebpts1(count)
    at_samples, at_nodes = (chebyshev.chebvander(x, count - 1) for x in (np.linspace(-1, 1, width), nodes))
    return (nodes + 1) * (width - 1) / 2, (at_samples @ np.linalg.inv(at_nodes)).T.copy()

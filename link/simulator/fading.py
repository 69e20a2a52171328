"""The taps' gains over time, between each layer and each antenna."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import toeplitz

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.link.channels import Profile, static_gains
from derotate.link.keys import Channel, Link
from derotate.link.ofdm import complex_noise, phasor

# With this many, each draw has Jakes' correlation out to 15 periods of the Doppler shift, and their mean has
# it at any lag.
_SINUSOIDS = 64
# TS 38.101-4 B.2.3: between the outermost antennas of the base station, and of the handset.
_CORRELATION = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "high": (0.9, 0.9)}


@dataclass(frozen=True)
class Fading:
    """A sum of K sinusoids with Gaussian amplitudes, for A antennas, L layers and P taps."""

    frequencies: FloatArray
    """(K,), in turns per sample."""
    amplitudes: ComplexArray
    """(K, A, L, P) if the channel moves. Otherwise K is 1, and each frame has its own: (frames, A, L, P)."""

    @classmethod
    def draw(
        cls, channel: Channel, link: Link, profile: Profile, frames: int, rng: np.random.Generator
    ) -> Self:
        """Draw gains by which each antenna receives unit power from all layers together."""
        static = static_gains(link) * link.layers**0.5
        scale = np.sqrt(profile.powers / link.layers)
        if channel.model == "awgn":
            return cls(np.zeros(1), np.tile(static[..., None] * scale, (frames, 1, 1, 1)))
        shape = (link.antennas, link.layers, len(scale))
        if not channel.fading:
            return cls(np.zeros(1), phasor(2 * np.pi * rng.random((frames, *shape))) * scale)
        doppler = channel.normalised_doppler(link) / (link.fft_size + link.cyclic_prefix)
        rows = _SINUSOIDS if doppler else frames
        amplitudes = _correlated(channel, link, complex_noise(rng, (rows, *shape)))
        amplitudes[..., 0] /= np.sqrt(profile.rice_factor + 1)
        direct = np.zeros((1 if doppler else frames, *shape), complex)
        direct[..., 0] = static * phasor(2 * np.pi * rng.random((len(direct), 1, 1)))
        direct *= np.sqrt(profile.rice_factor / (profile.rice_factor + 1))
        if not doppler:
            return cls(np.zeros(1), (amplitudes + direct) * scale)
        cosines = np.cos(np.pi * (np.arange(rows) + rng.random()) / rows)
        amplitudes = np.concatenate([amplitudes / rows**0.5, direct])
        return cls(doppler * np.append(cosines, profile.direct_doppler), amplitudes * scale)

    @property
    def doppler(self) -> float:
        """The largest shift, in turns per sample."""
        return float(np.abs(self.frequencies).max())

    def at(self, times: FloatArray, frames: IntArray, span: int = 0) -> ComplexArray:
        """Return the gains, (M, B, A, L, P), at times in samples, (M, B), that lie in `frames`, (M,).

        With `span` they are the means over so many samples about those times.
        """
        shape = (*times.shape, *self.amplitudes.shape[1:])
        if len(self.frequencies) == 1:
            return np.broadcast_to(self.amplitudes[frames, None], shape)
        waves = phasor(2 * np.pi * np.outer(times, self.frequencies)) * np.sinc(span * self.frequencies)
        return (waves @ self.amplitudes.reshape(len(self.frequencies), -1)).reshape(shape)


def _correlated(channel: Channel, link: Link, gains: ComplexArray) -> ComplexArray:
    """Give independent gains, (rows, A, L, P), the correlation of both ends' antennas."""
    if channel.correlation == "low":
        return gains
    at_sender, at_receiver = _CORRELATION[channel.correlation]
    if getattr(link.standard, "channel", None) == "pusch":
        at_sender, at_receiver = at_receiver, at_sender
    roots = (
        np.linalg.cholesky(toeplitz(outermost ** (np.linspace(0, 1, count) ** 2)) + 1e-12 * np.eye(count))
        for outermost, count in ((at_receiver, link.antennas), (at_sender, link.layers))
    )
    mixed: ComplexArray = np.einsum("ab,lm,rbmp->ralp", *roots, gains)
    return mixed

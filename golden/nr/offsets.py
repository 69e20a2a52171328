"""Timing, CFO and SFO as one slot shows them. Arrays have the antennas last, even if there is one."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.link.grid import Grid, Role, ascending_bins
from derotate.link.keys import Link
from derotate.link.ofdm import phasor, power
from derotate.link.standards.coherence import layer_values

LARGEST_SFO = 200e-6
# A path counts if it lies within 20 dB of the strongest, and this far above the delay profile's median.
_WEAKEST_PATH, _ABOVE_NOISE = 0.01, 20
# Fading alone turns the edges of an allocation by about this against its middle, within a slot.
_FADING_RADIANS = 0.03


class Measured(NamedTuple):
    value: float
    variance: float


class FirstPath(NamedTuple):
    """In samples."""

    late: int
    """How much later it comes than the slot was taken to start."""
    resolution: float
    """Closer paths are seen as one."""
    uncertainty: float
    """What noise hardly ever adds."""


def first_path(link: Link, grid: Grid, spectra: ComplexArray) -> FirstPath:
    """Find the channel's first path in the DM-RS of a slot's spectra, (S, N, A)."""
    size, values, is_dmrs = link.fft_size, layer_values(grid), grid.roles == Role.TRAINING
    # A gap in the comb would add side lobes, which look like paths.
    comb = ascending_bins(is_dmrs[is_dmrs.sum(axis=1).argmax()])
    comb = max(np.split(comb, np.flatnonzero(np.diff(comb) % size != 2) + 1), key=len)
    where = np.ix_(np.flatnonzero(is_dmrs[:, comb].all(axis=1)), comb)
    response = np.zeros((len(where[0]), size, spectra.shape[2]), complex)
    response[:, comb] = (
        spectra[where] * (values[where][..., 0].conj() * np.hanning(len(comb) + 2)[1:-1])[..., None]
    )
    # The comb repeats the profile twice, and a second port lies midway between the repeats.
    profile = power(fft.ifft(response, axis=1)).sum(axis=(0, 2)).reshape(2 * values.shape[2], -1).sum(axis=0)
    peak, noise, period = profile.max(), np.median(profile), len(profile)
    is_path = (profile >= np.roll(profile, 1)) & (profile >= np.roll(profile, -1))
    is_path &= profile >= min(max(_WEAKEST_PATH * peak, _ABOVE_NOISE * noise), peak)
    delays = profile.argmax() + np.arange(-link.cyclic_prefix, 1)
    late = int(delays[is_path[delays].argmax()]) - link.advance
    resolution = size / (2 * len(comb))
    return FirstPath(
        (late + period // 2) % period - period // 2, resolution, resolution * (noise / peak) ** 0.5
    )


def prefix_cfo(link: Link, grid: Grid, samples: ComplexArray) -> Measured:
    """Return the CFO in subcarriers, within ±1/2, by which the prefixes are turned against their copies."""
    times = (grid.starts[grid.roles.any(axis=1), None] - np.arange(link.cyclic_prefix // 2, 0, -1)).ravel()
    turns = _turn_of((samples[times + link.fft_size] * samples[times].conj()).sum(axis=1))
    # Neighbouring samples are alike, by as much as the signal is narrower than the sample rate.
    return Measured(turns.value, turns.variance / link.active_mask.mean())


class ReferencePair(NamedTuple):
    """How the channel changed between the two symbols with references that lie furthest apart."""

    gap: int
    """In samples."""
    frequencies: FloatArray
    """Of the subcarriers that both use, in turns for each sample."""
    changes: ComplexArray
    """On each, the later channel times the conjugate of the earlier."""

    @classmethod
    def of(cls, grid: Grid, spectra: ComplexArray) -> "ReferencePair | None":
        """Return None for a slot with one such symbol."""
        values, rows = layer_values(grid), np.flatnonzero(grid.trains)
        # PT-RS is on one port, so it cannot be compared with the DM-RS of two.
        if len(rows) == 1 and values.shape[2] == 1:
            rows = np.append(rows, np.flatnonzero(grid.known_mask.any(axis=1))[-1])
        first, last = rows[0], rows[-1]
        tones: IntArray = np.flatnonzero(grid.known_mask[first] & grid.known_mask[last])
        if first == last or len(tones) < 4:
            return None
        early, late = (spectra[row, tones] * values[row, tones, :1].conj() for row in (first, last))
        gap = int(grid.starts[last] - grid.starts[first])
        return cls(gap, fft.fftfreq(grid.fft_size)[tones], (late * early.conj()).sum(axis=1))

    def sfo(self) -> Measured:
        """Return how much faster than the sender the recording was sampled, as a fraction."""
        slopes = 2 * np.pi * self.gap * (self.frequencies - self.frequencies.mean())
        step = 1 / np.abs(slopes).max()
        tried = step * np.arange(-int(LARGEST_SFO / step), int(LARGEST_SFO / step) + 1)
        sfo = tried[np.abs(phasor(np.outer(tried, slopes)) @ self.changes).argmax()]
        for _ in range(2):  # Newton's method, on the magnitude of their sum.
            aligned = self.changes * phasor(sfo * slopes)
            aligned *= phasor(-np.angle(aligned.sum()))
            slopes = slopes - slopes @ np.abs(aligned) / max(np.abs(aligned).sum(), 1e-300)
            if (curvature := slopes**2 @ aligned.real) <= 0:
                return Measured(0.0, np.inf)
            sfo -= slopes @ aligned.imag / curvature
        variance = ((slopes * aligned.imag / curvature) ** 2).sum() + (_FADING_RADIANS * step) ** 2
        return Measured(float(sfo), float(variance))

    def turns(self, sfo: float) -> Measured:
        """Return by how much the carrier has turned, within ±1/2, once `sfo` is undone."""
        return _turn_of(self.changes * phasor(2 * np.pi * sfo * self.gap * self.frequencies))


def _turn_of(terms: ComplexArray) -> Measured:
    """Return the angle of a sum, in turns."""
    if not (total := terms.sum()):
        return Measured(0.0, np.inf)
    variance = ((terms / total).imag ** 2).sum()
    return Measured(float(np.angle(total)) / (2 * np.pi), float(variance) / (2 * np.pi) ** 2)

"""Cutting a stream into slots, following its timing, CFO and SFO from each slot to the next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from derotate.common.arrays import ComplexArray
from derotate.golden.nr.offsets import LARGEST_SFO, FirstPath, Measured, ReferencePair, first_path, prefix_cfo
from derotate.link.grid import Grid
from derotate.link.keys import Link
from derotate.link.ofdm import phasor, power
from derotate.link.standards.coherence import LIKELY, training_fit

# The references' CFO may differ from the prefixes' by this, in subcarriers, when other users are heard too.
_OTHER_USERS_CFO = 0.02
# In subcarriers. Noise alone never seems to give so precise a CFO.
_PREFIX_DEVIATION = 0.015


class TrackedSlot(NamedTuple):
    frame: int
    start: int
    """Its first sample in the stream."""
    samples: ComplexArray
    """Without the CFO and SFO."""
    following: ComplexArray
    """Up to a slot of the samples after it, as they came."""
    cfo_hz: float


@dataclass
class _Estimate:
    """A Kalman filter for a value that wanders slowly, and may jump."""

    variance: float
    wander: float
    """The deviation of its change from slot to slot."""
    value: float = 0.0

    def add(self, measured: Measured) -> None:
        error = measured.value - self.value
        self.variance += self.wander**2
        if error**2 > 16 * (self.variance + measured.variance):
            self.variance += error**2
        gain = self.variance / (self.variance + measured.variance)
        self.value, self.variance = self.value + gain * error, (1 - gain) * self.variance

    @property
    def certain(self) -> float:
        """The value, or zero if noise could explain it: undoing that would only do harm."""
        return self.value if self.value**2 > 9 * self.variance else 0.0


class SlotTracker:
    """The slots of a stream whose first sample lies within a prefix of a slot's start.

    Each slot is corrected by its own DM-RS and by what earlier slots showed. One without is cut as predicted.
    """

    def __init__(self, link: Link, blocks: Iterable[ComplexArray]) -> None:
        self._link, self._blocks = link, iter(blocks)
        self._held, self._origin, self._start = np.zeros((0, link.antennas), complex), 0, 0
        self._cfo, self._sfo = _Estimate(0.05**2, 1e-3), _Estimate(50e-6**2, 1e-7)
        self._moved = self._last_heard = 0
        self._first_heard: tuple[int, int] | None = None
        self.frames = 0

    def __iter__(self) -> Iterator[TrackedSlot]:
        link = self._link
        while True:
            grid = link.grid_of(self.frames)
            self._read(2 * grid.samples + link.fft_size)
            if self._left < grid.samples - link.cyclic_prefix // 2:
                return
            self._follow(grid)
            end = self._start - self._origin + grid.samples
            samples, following = self._corrected(grid), self._held[end : end + grid.samples]
            cfo_hz = self._cfo.value * link.sample_rate_hz / link.fft_size
            yield TrackedSlot(self.frames, self._start, samples, following, cfo_hz)
            self.frames, self._start = self.frames + 1, self._start + grid.samples

    @property
    def rest(self) -> ComplexArray:
        """What has been read after the last slot, (samples, A)."""
        return self._held[self._start - self._origin :]

    @property
    def _left(self) -> int:
        return self._origin + len(self._held) - self._start

    def _read(self, count: int) -> None:
        """Hold a symbol before the start, and `count` samples after it unless the stream ends."""
        spent = max(self._start - self._link.fft_size - self._origin, 0)
        self._held, self._origin = self._held[spent:], self._origin + spent
        while self._left < count and (block := next(self._blocks, None)) is not None:
            self._held = np.concatenate([self._held, block.reshape(len(block), self._link.antennas)])

    def _follow(self, grid: Grid) -> None:
        link, samples = self._link, self._cut(grid)
        spectra = self._spectra(grid, samples, self._cfo.certain)
        if max(training_fit(grid, each).evidence for each in np.moveaxis(spectra, 2, 0)) < LIKELY:
            # A very small allocation has too few DM-RS to be sure of, and its prefixes still show the CFO.
            if (coarse := prefix_cfo(link, grid, samples)).variance < _PREFIX_DEVIATION**2:
                self._cfo.add(coarse)
            return
        path = first_path(link, grid, spectra)
        if abs(path.late) > link.cyclic_prefix + LARGEST_SFO * (self._start - self._last_heard):
            return
        drift = self._drift(path)
        if step := self._step(grid, path):
            self._start, self._moved = self._start + step, self._moved + step
            samples = self._cut(grid)
        self._last_heard = self._start

        coarse = prefix_cfo(link, grid, samples)
        guess = (
            coarse.value if (coarse.value - self._cfo.value) ** 2 > 16 * coarse.variance else self._cfo.value
        )
        pair = ReferencePair.of(grid, self._spectra(grid, samples, guess))
        if pair is None:
            self._sfo.value, self._sfo.variance = drift
            self._cfo.add(coarse)
            return
        self._sfo.add(pair.sfo())
        turns, symbols = pair.turns(self._sfo.certain), pair.gap / link.fft_size
        fine = Measured(guess + turns.value / symbols, turns.variance / symbols**2)
        # A wrong link.carrier_hz turns whole symbols, and leaves the prefixes alone.
        agree = abs(fine.value - coarse.value) < _OTHER_USERS_CFO + 4 * coarse.variance**0.5
        self._cfo.add(fine if agree else coarse)

    def _step(self, grid: Grid, path: FirstPath) -> int:
        """Return by how much to move the start: not at all while the first path lies well."""
        link = self._link
        margin, spread = link.advance / 2 + path.uncertainty, min(path.resolution, link.cyclic_prefix / 2)
        if -margin <= path.late <= margin + spread:
            return 0
        # What looks like one late path may hold earlier ones. The last window must stay within the stream.
        step = path.late - int(spread / 4) * (path.late > 0)
        return min(step, max(self._left - grid.samples + link.advance, 0))

    def _drift(self, path: FirstPath) -> Measured:
        """Return the SFO that the timing shows since the first slot that was heard."""
        self._first_heard = self._first_heard or (self._start, self._moved + path.late)
        (start, late), error = self._first_heard, path.resolution + path.uncertainty
        elapsed = max(self._start - start, 1)
        return Measured((self._moved + path.late - late) / elapsed, (error / elapsed) ** 2)

    def _cut(self, grid: Grid) -> ComplexArray:
        """Return the slot at the start, with zeros beyond the stream's ends, and without a leak at DC."""
        first = self._start - self._origin
        part = self._held[max(first, 0) : first + grid.samples]
        mean = part.mean(axis=0)
        # Data on the subcarrier at DC has a mean too, of a fourteenth of a subcarrier's power.
        is_leak = power(mean) > power(part).mean(axis=0) / self._link.active_mask.sum()
        before = max(-first, 0)
        return np.pad(part - mean * is_leak, ((before, grid.samples - before - len(part)), (0, 0)))

    def _corrected(self, grid: Grid) -> ComplexArray:
        link = self._link
        samples = _without_cfo(self._cut(grid), self._cfo.certain / link.fft_size)
        if sfo := self._sfo.certain:
            # Each window is moved to where it would lie with the timing of the slot's middle.
            windows, delays = _window_times(link, grid), sfo * (grid.starts - grid.starts.mean())
            slopes = phasor(2 * np.pi * np.outer(delays, fft.fftfreq(link.fft_size)))
            samples[windows] = fft.ifft(fft.fft(samples[windows], axis=1) * slopes[..., None], axis=1)
        return samples

    def _spectra(self, grid: Grid, samples: ComplexArray, cfo: float) -> ComplexArray:
        """Return (S, N, A) at about unit level, without each symbol's known phase and this CFO."""
        assert grid.turns is not None
        windows = _without_cfo(samples, cfo / self._link.fft_size)[_window_times(self._link, grid)]
        scale = phasor(-2 * np.pi * grid.turns) / max(np.abs(windows.real).max(), 1e-300)
        return fft.fft(windows * scale[:, None, None], axis=1)


def _window_times(link: Link, grid: Grid) -> np.ndarray:
    return (grid.starts - link.advance)[:, None] + np.arange(link.fft_size)


def _without_cfo(samples: ComplexArray, turns_per_sample: float) -> ComplexArray:
    if not turns_per_sample:
        return samples
    return samples * phasor(-2 * np.pi * turns_per_sample * np.arange(len(samples)))[:, None]

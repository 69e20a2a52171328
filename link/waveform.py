"""Between the receiver's windows and a waveform: samples in a row, with prefixes and each symbol's phase."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.common.errors import InputError
from derotate.common.readers.recordings.recording import Recording
from derotate.link.batch import Batch, along_subcarriers
from derotate.link.channels import delay_response, static_gains
from derotate.link.grid import Grid, Role
from derotate.link.keys import Link
from derotate.link.ofdm import complex_noise, phasor, power, to_subcarriers

# Enough to hide the launch of a simulator, and few enough to keep memory small.
SAMPLES_AT_ONCE = 1 << 17


def join_frame(
    link: Link,
    frame: int,
    windows: ComplexArray,
    phase: FloatArray,
    noise: ComplexArray,
    deviation: float,
    rng: np.random.Generator,
) -> ComplexArray:
    """Return a frame's waveform from its noiseless windows, their phase and their unit noise, each (S, N).

    Outside its window a symbol repeats, with the phase drawn straight to the next window and fresh noise.
    """
    grid, size = link.grid_of(frame), link.fft_size
    symbol = np.repeat(np.arange(len(grid)), grid.prefixes + size)
    time = np.arange(grid.samples)
    place = time - (grid.starts - link.advance)[symbol]
    inside, source = (place >= 0) & (place < size), (symbol, place % size)
    samples = windows[source] * phasor(np.interp(time, time[inside], phase.ravel()) - phase[source])
    added = complex_noise(rng, time.shape)
    added[inside] = noise.ravel()
    return ((samples + deviation * added) * _turn(grid)[symbol]).astype(windows.dtype)


class Piece(NamedTuple):
    """Successive whole frames of a waveform."""

    start: int
    """Its first sample in the waveform."""
    frames: range
    samples: ComplexArray
    """Those of the frames, and any later ones that have been read: (samples,) or (samples, A)."""


class FrameStream:
    """The whole frames in consecutive blocks of samples, of which the last frame may lack `slack`."""

    def __init__(
        self, link: Link, blocks: Iterable[ComplexArray], at_once: int = SAMPLES_AT_ONCE, slack: int = 0
    ) -> None:
        self._link, self._blocks, self._at_once, self._slack = link, blocks, at_once, slack
        self.frames = self._taken = 0
        self.rest: ComplexArray = np.zeros((0, *link.antenna_axis), dtype=complex)
        """What has been read, and is in no piece yet."""

    def __iter__(self) -> Iterator[Piece]:
        # A piece never depends on how the stream was cut into blocks.
        enough = self._at_once + 3 * self._link.grid.samples
        for block in self._blocks:
            self.rest = np.concatenate([self.rest, block])
            while len(self.rest) >= enough:
                yield self._piece()
        held = len(self.rest)
        self.rest = np.concatenate([self.rest, np.zeros((self._slack, *self.rest.shape[1:]))])
        first = self._taken
        while len(self.rest) >= self._link.grid_of(self.frames).samples:
            yield self._piece()
        left = held - (self._taken - first)
        self.rest = self.rest[: left if left > self._slack else 0]

    def not_whole(self) -> str:
        """Return sentences on the samples that are left at the end."""
        return not_whole(self._link, self.frames, self._taken, len(self.rest))

    def _piece(self) -> Piece:
        first, length = self.frames, 0
        while length < self._at_once:
            if (longer := length + self._link.grid_of(self.frames).samples) > len(self.rest):
                break
            self.frames, length = self.frames + 1, longer
        piece = Piece(self._taken, range(first, self.frames), self.rest)
        self._taken, self.rest = self._taken + length, self.rest[length:]
        return piece


def not_whole(link: Link, frames: int, taken: int, left: int) -> str:
    """Return sentences on the samples that are `left` after the `taken` ones of whole frames."""
    unit = link.standard.frame_name if link.standard else "frame"
    return (
        f"the waveform is not whole {unit}s: its {taken + left} samples make {frames}, and "
        f"{left} are left where the next takes {link.grid_of(frames).samples}. It must start at a "
        f"{unit}'s first sample, keep its prefixes, and be sampled at {link.sample_rate_hz / 1e6:g} MS/s."
    )


def slack_of(link: Link, recording: Recording) -> int:
    """Return the samples by which resampling may change a recording's length."""
    return 0 if recording.sample_rate_hz in (None, link.sample_rate_hz) else 2


def windows_of(link: Link, grids: Sequence[Grid], samples: ComplexArray) -> ComplexArray:
    """Return the windows of frames in a row, (M, N[, A]): `link.advance` early, without their known phase."""
    origins = np.cumsum([0, *(grid.samples for grid in grids[:-1])])
    starts = np.concatenate([grid.starts + origin for grid, origin in zip(grids, origins, strict=True)])
    turns = np.concatenate(list(map(_turn, grids)))
    windows = samples[(starts - link.advance)[:, None] + np.arange(link.fft_size)]
    return windows * along_subcarriers(turns.conj()[:, None], windows)


def flat_batch(link: Link, piece: Piece, set_level: bool = True) -> Batch:
    """Return a piece's windows with the link's known values, and a flat channel as those windows see it."""
    windows = windows_of(link, list(map(link.grid_of, piece.frames)), piece.samples)
    known, marks = link.known_values(piece.frames), link.roles_of(piece.frames) >= Role.PILOT
    batch = Batch(windows, flat_channel(link), known, marks, grids=link.batch_grids(piece.frames))
    return at_unit_level(link, batch) if set_level else batch


def flat_channel(link: Link) -> ComplexArray:
    """Return what the window's advance alone does to the active subcarriers, (1, N) or (1, N, A, L)."""
    slope = delay_response(np.array([link.advance]), link.fft_size) * link.active_mask
    return np.multiply.outer(slope, static_gains(link)) if link.antennas > 1 else slope


def at_unit_level(link: Link, batch: Batch) -> Batch:
    """Scale each whole frame of a batch, so that the elements in use have the power that the link sends."""
    grid = link.grid
    frames = batch.samples.reshape(-1, *grid.roles.shape, link.antennas)
    received = power(to_subcarriers(frames.swapaxes(2, 3))).mean(axis=2)
    found = received[:, grid.data_mask | grid.known_mask].sum(axis=1)
    references = grid.known_mask.sum() if grid.values is None else power(grid.values).sum() / link.layers
    gains = np.sqrt((grid.data_mask.sum() + references) / np.where(found > 0, found, np.inf))
    return replace(batch, samples=(frames * gains[:, None, None, None]).reshape(batch.samples.shape))


def fitted_to_channel(link: Link, batch: Batch) -> Batch:
    """Return a batch with its given channel at unit power, and its samples on that channel's scale.

    The channel may be that of windows which start where the prefix ends, or of the receiver's early ones.
    The known values tell which. They also set the level, unless they agree with the given one.
    """
    if not (strength := np.sqrt(power(batch.channel[:, link.active_bins]).mean() * link.layers)):
        raise InputError("channel is zero on every active subcarrier. Leave it out to have it estimated.")
    samples, given = batch.samples / strength, batch.channel / strength
    received = to_subcarriers(samples.swapaxes(1, -1)).swapaxes(1, -1)
    received = (received * along_subcarriers(batch.known_mask, received)).reshape(len(batch), -1)

    def known_through(channel: ComplexArray) -> ComplexArray:
        gains = channel.reshape(-1, link.fft_size, link.antennas, link.layers)
        known = batch.known.reshape(-1, link.fft_size, 1, link.layers)
        return (gains * known).sum(axis=3).reshape(-1, received.shape[1])

    slope = along_subcarriers(
        delay_response(np.array([link.advance]), link.fft_size) * link.active_mask, given
    )
    channel = max(
        (given * slope, given), key=lambda x: float(np.abs(np.vecdot(known_through(x), received)).sum())
    )
    expected = known_through(channel)
    if (energy := power(expected).sum()) and (count := np.count_nonzero(expected)) > len(batch):
        gain = np.abs(np.vecdot(expected, received)).sum() / energy
        error = max(power(received).sum() / max(energy * gain**2, 1e-300) - 1, 0)
        # Noise scatters the fit, and both noise and phase noise move it by about their power.
        tolerance = 4 * np.sqrt(error / (2 * count)) + error
    else:
        gain = np.sqrt(power(samples).sum() / max(power(channel).sum() * len(batch) / len(channel), 1e-300))
        tolerance = np.log(2) / 2
    keeps = not gain or abs(np.log(gain)) <= min(tolerance, np.log(2) / 2)
    return replace(batch, samples=samples if keeps else samples / gain, channel=channel)


def _turn(grid: Grid) -> ComplexArray:
    return phasor(2 * np.pi * (np.zeros(len(grid)) if grid.turns is None else grid.turns))

"""Between the receiver's windows and a waveform: samples in a row, with prefixes and each symbol's phase."""

from collections.abc import Iterator

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.common.errors import InputError
from derotate.link.batch import Batch
from derotate.link.channels import delay_response
from derotate.link.grid import Grid
from derotate.link.keys import Link
from derotate.link.ofdm import complex_noise, phasor, power, to_subcarriers


def known_values(link: Link, frames: range) -> ComplexArray:
    """Return the pilots and training of frames, (M, N); zeros if no standard fixes them."""
    values = np.zeros((len(frames), link.frame_length, link.fft_size), dtype=complex)
    for row, frame in zip(values, frames, strict=True):
        if (fixed := link.grid_of(frame).values) is not None:
            row[:] = fixed
    return values.reshape(-1, link.fft_size)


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


def whole_frames(link: Link, samples: int) -> tuple[int, int]:
    """Return how many whole frames a waveform of `samples` holds, and the samples that they take."""
    frames = taken = 0
    while taken + (length := link.grid_of(frames).samples) <= samples:
        frames, taken = frames + 1, taken + length
    return frames, taken


def cut_waveform(link: Link, waveform: ComplexArray, set_level: bool = True) -> Iterator[Batch]:
    """Return a batch for each frame of a waveform that starts at a frame's first sample.

    `waveform` is one-dimensional, and is read a frame at a time, so it may be mapped from a file. The windows
    start `link.advance` samples early, and each symbol's known phase is taken out. `set_level` scales each
    frame so that the elements in use have the power that the link sends. The batch's channel is a flat one,
    as those windows see it.
    """
    if waveform.ndim != 1 or waveform.dtype.kind != "c":
        raise InputError(
            f"waveform has shape {waveform.shape} and type {waveform.dtype}; it must be one row of complex "
            "samples."
        )
    frames, taken = whole_frames(link, len(waveform))
    if taken < len(waveform) or not frames:
        unit = link.standard.frame_name if link.standard else "frame"
        raise InputError(
            f"waveform is not whole {unit}s: its {len(waveform)} samples make {frames}, and "
            f"{len(waveform) - taken} are left where the next takes {link.grid_of(frames).samples}. It must "
            f"start at a {unit}'s first sample, keep its prefixes, and be sampled at "
            f"{link.sample_rate_hz / 1e6:g} MS/s."
        )
    return _batches(link, waveform, frames, set_level)


def _batches(link: Link, waveform: ComplexArray, frames: int, set_level: bool) -> Iterator[Batch]:
    flat = delay_response(np.array([link.advance]), link.fft_size) * link.active_mask
    start = 0
    for frame in range(frames):
        grid, known = link.grid_of(frame), known_values(link, range(frame, frame + 1))
        samples = np.asarray(waveform[start : start + grid.samples], dtype=complex)
        if len(bad := np.flatnonzero(~np.isfinite(samples))):
            raise InputError(f"waveform holds a value that is NaN or infinite, first at {start + bad[0]}.")
        windows = samples[(grid.starts - link.advance)[:, None] + np.arange(link.fft_size)]
        windows *= _turn(grid).conj()[:, None]
        if set_level and (found := power(to_subcarriers(windows))[grid.data_mask | grid.known_mask].sum()):
            references = grid.known_mask.sum() if grid.values is None else power(known).sum()
            windows *= np.sqrt((grid.data_mask.sum() + references) / found)
        yield Batch(windows, flat, known, grid.known_mask)
        start += grid.samples


def _turn(grid: Grid) -> ComplexArray:
    return phasor(2 * np.pi * (np.zeros(len(grid)) if grid.turns is None else grid.turns))

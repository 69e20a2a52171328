"""Where a waveform's frame starts, its CFO and its sample rate, as its references and prefixes show them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.link.batch import Batch, Receiver
from derotate.link.grid import Grid
from derotate.link.keys import Link
from derotate.link.ofdm import phasor, power, to_samples, to_subcarriers
from derotate.link.standards.coherence import CERTAIN, LIKELY, Coherence, layer_values, training_fit
from derotate.link.waveform import flat_channel, windows_of

_USUAL_SIZES = sorted(size << octave for size in (64, 96) for octave in range(9))
_LAGS_TRIED = 24
_FARTHEST_SHIFT = 64
_SYMBOLS_JUDGED = 14


@lru_cache(maxsize=4)
def opening(grid: Grid) -> Grid:
    """Return a frame's first symbols, which are enough to judge it by."""
    if len(grid) <= _SYMBOLS_JUDGED:
        return grid
    by_symbol = {name: getattr(grid, name) for name in ("roles", "prefixes", "values", "turns")}
    return replace(grid, **{name: x[:_SYMBOLS_JUDGED] for name, x in by_symbol.items() if x is not None})


def excerpt(samples: ComplexArray, first: int, count: int) -> ComplexArray:
    """Return `count` samples from `first` on, with zeros beyond both ends."""
    part = np.pad(samples[max(first, 0) : max(first + count, 0)], (max(-first, 0), 0))[:count]
    return np.pad(part.astype(complex), (0, count - len(part)))


def spectra_of(link: Link, grid: Grid, samples: ComplexArray, start: int = 0) -> ComplexArray:
    """Return the subcarriers, (S, N), of a frame that begins at `start`."""
    return to_subcarriers(windows_of(link, [grid], excerpt(samples, start, grid.samples)))


def without_cfo(link: Link, samples: ComplexArray, cfo: float) -> ComplexArray:
    """Return the samples with a CFO, in subcarriers, taken out."""
    return samples * phasor(-2 * np.pi * cfo / link.fft_size * np.arange(len(samples)))


def find_start(link: Link, grid: Grid, samples: ComplexArray, near: int | None = None) -> int | None:
    """Return where the frame begins by its strongest path: anywhere, or within a symbol of `near`."""
    if near is not None:
        samples = samples[: max(near + grid.samples + link.fft_size, 1)]
    size, row = len(samples) + link.fft_size, int(np.argmax(grid.trains))
    templates = np.fft.fft(to_samples(layer_values(grid)[row].T), size)
    match = power(np.fft.ifft(np.fft.fft(samples, size) * templates.conj())).sum(axis=0)
    starts = (np.arange(size) + link.fft_size) % size - link.fft_size - int(grid.starts[row])
    allowed = True if near is None else np.abs(starts - near) <= link.fft_size
    start = int(starts[(match * allowed).argmax()])
    spectra = spectra_of(link, grid, samples, start)
    fit, first = training_fit(grid, spectra), training_fit(grid, spectra, first_only=True)
    return start if fit.evidence > CERTAIN and first.size > fit.size / 2 else None


def repetition(link: Link, grid: Grid, samples: ComplexArray) -> Coherence:
    """Return how well the ends of the prefixes repeat. Its angle is a window's turn by the CFO."""
    times = (grid.starts[grid.roles.any(axis=1), None] - 1 - np.arange(link.cyclic_prefix // 2)).ravel()
    early, late = samples[times], samples[times + link.fft_size]
    energy = max((power(early).sum() + power(late).sum()) / 2, 1e-300)
    return Coherence(complex(np.vdot(early, late) / energy), len(times))


def prefix_cfo(link: Link, grid: Grid, samples: ComplexArray) -> tuple[float, float] | None:
    """Return the CFO that the prefixes show and its uncertainty, in subcarriers. None if noise hides it."""
    found = repetition(link, grid, samples)
    if found.evidence < LIKELY:
        return None
    # Neighbouring samples are alike, by as much as the signal is narrower than the sample rate.
    uncertainty = found.angle_uncertainty / link.active_mask.mean() ** 0.5
    return float(np.angle(found.mean)) / (2 * np.pi), float(uncertainty) / (2 * np.pi)


def reference_steps(grid: Grid, spectra: ComplexArray) -> Iterator[tuple[int, Coherence]]:
    """For each symbol with references, yield how far back the last one lies, and the turn since."""
    ratios = spectra * layer_values(grid)[..., 0].conj()
    for before, row in pairwise(np.flatnonzero(grid.known_mask.any(axis=1)).tolist()):
        shared = grid.known_mask[before] & grid.known_mask[row]
        yield row - before, Coherence.of(ratios[row, shared] * ratios[before, shared].conj())


def reference_cfo(link: Link, grid: Grid, spectra: ComplexArray) -> float:
    """Return the small CFO that the references show from symbol to symbol, in subcarriers."""
    steps = list(reference_steps(grid, spectra))
    turned = sum(gap * step.evidence * np.angle(step.mean) for gap, step in steps)
    symbols = sum(gap**2 * step.evidence for gap, step in steps) + 1e-300
    return float(turned / symbols / (2 * np.pi * (1 + link.cyclic_prefix / link.fft_size)))


def whole_cfo(link: Link, grid: Grid, samples: ComplexArray) -> float | None:
    """Return a CFO of half a subcarrier or more, if the references fit without it."""
    fraction, _ = prefix_cfo(link, grid, samples) or (0.0, 0.0)
    spectra = spectra_of(link, grid, without_cfo(link, samples, fraction))[
        : np.flatnonzero(grid.trains)[-1] + 1
    ]
    shifts = range(-_FARTHEST_SHIFT, _FARTHEST_SHIFT + 1)
    evidence, shift = max(
        (training_fit(grid, np.roll(spectra, -shift, 1)).evidence, shift) for shift in shifts
    )
    in_place = training_fit(grid, spectra).evidence
    return (
        shift + fraction
        if evidence > max(CERTAIN, 2 * in_place) or (in_place > CERTAIN and abs(fraction) > 0.2)
        else None
    )


def symbol_length(link: Link, grid: Grid, samples: ComplexArray) -> int | None:
    """Return the samples in a symbol, if the references fit at another rate than the link's.

    It tries the usual FFT sizes, and the lags after which the samples repeat most, as prefixes do.
    """
    from scipy.signal import resample

    size, symbols = link.fft_size, -(-int(grid.starts[np.argmax(grid.trains)]) // link.fft_size) + 2
    repeats = np.abs(np.fft.ifft(power(np.fft.fft(samples, 2 * len(samples))))[size // 4 : 8 * size])
    for length in (*_USUAL_SIZES, *(size // 4 + np.argsort(-repeats)[:_LAGS_TRIED]).tolist()):
        if length != size and size <= 8 * length <= 64 * size:
            slowed = resample(excerpt(samples, 0, symbols * length), symbols * size)
            if training_fit(grid, spectra_of(link, grid, slowed), first_only=True).evidence > CERTAIN:
                return int(length)
    return None


def holds_clean_symbols(link: Link, grid: Grid, samples: ComplexArray) -> bool:
    """At some timing the prefixes repeat almost exactly. A tone would repeat at every timing."""
    shifts = range(-link.fft_size // 2, link.fft_size // 2, link.cyclic_prefix // 4)
    found = [repetition(link, grid, excerpt(samples, shift, grid.samples)) for shift in shifts]
    worst, best = (choose(found, key=lambda each: each.size) for choose in (min, max))
    return best.evidence > CERTAIN and best.size > 0.9 and worst.size < 0.5


class Trial:
    """Tells whether a receiver does clearly better on a frame once its start or its CFO is corrected."""

    def __init__(self, link: Link, frame: int, samples: ComplexArray, receiver: Receiver) -> None:
        self._link, self._frame, self._samples, self._receiver = link, frame, samples, receiver
        self._errors = self._errors_with(0, 0.0)
        # A quarter of what points at random would give. Less error than this hardly turns a bit.
        self._harmless = 1 / (4 * max(link.qam - 1, 1.5))

    def helps(self, start: int, cfo: float) -> bool:
        """Whether the error on the data or on the references matters, and falls by more than chance."""
        if max(error for error, _ in self._errors) < self._harmless:
            return False
        return any(
            before > self._harmless and after < before * min(0.6, 1 - 4 / count**0.5)
            for (before, count), (after, _) in zip(self._errors, self._errors_with(start, cfo), strict=True)
        )

    def _errors_with(self, start: int, cfo: float) -> list[tuple[float, int]]:
        """Return the mean error and the count of the data elements, and of the references among them."""
        link, grid = self._link, opening(self._link.grid_of(self._frame))
        assert grid.values is not None
        windows = windows_of(
            link, [grid], without_cfo(link, excerpt(self._samples, start, grid.samples), cfo)
        )
        data, used = grid.data_mask, grid.data_mask | grid.known_mask
        level = power(to_subcarriers(windows))[used].sum() / (data.sum() + power(grid.values).sum())
        windows /= level**0.5 or 1
        batch = Batch(
            windows, flat_channel(link), grid.values, grid.known_mask, grids=(replace(grid, turns=None),)
        )
        result = self._receiver(batch)
        errors = power(
            result.symbols - np.where(data, batch.nearest_points(link, result.symbols), batch.known)
        )
        weights = np.broadcast_to(result.weights, errors.shape)
        return [
            (float(errors[mask] @ weights[mask] / max(weights[mask].sum(), 1e-300)), int(mask.sum()))
            for mask in (data, batch.known_mask & data.any(axis=1, keepdims=True))
            if mask.any()
        ]

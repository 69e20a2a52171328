"""Whether a waveform's references are the ones that its link sends, and the likely cause if they are not.

A cause is named only where undoing it makes the references fit better than noise could.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.link.grid import Grid
from derotate.link.keys import Link
from derotate.link.ofdm import phasor, power, to_samples, to_subcarriers
from derotate.link.standards.coherence import CERTAIN, LIKELY, Coherence, training_fit
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.nr.mistakes import other_numerology, wrong_dmrs_symbols, wrong_sequence
from derotate.link.waveform import windows_of

_USUAL_SIZES = sorted(size << octave for size in (64, 96) for octave in range(9))
_LAGS_TRIED = 24
_LARGEST_OFFSET = 0.05
"""In subcarriers. Its ICI is 21 dB below the signal."""


def waveform_misfit(link: Link, frame: int, samples: ComplexArray) -> str | None:
    """Return the likely cause if a standard's frame does not hold its references. Noise is no cause.

    `samples` begin where frame number `frame` should. They may end early, and may hold the next frame too.
    """
    grid = link.grid_of(frame)
    samples = _from(samples - samples.mean() if len(samples) else samples, 0, 2 * grid.samples)
    samples = samples / max(np.abs(samples).max(), 1e-300)
    spectra = _spectra(link, grid, samples)
    fit = training_fit(grid, spectra)
    if fit.evidence < LIKELY and training_fit(grid, spectra, first_only=True).evidence < LIKELY:
        cause = (
            wrong_keys(link, frame, spectra)
            or _wrong_start(link, frame, samples)
            or _wrong_rate(link, grid, samples)
            or _conjugated(link, grid, samples)
        )
    else:
        cause = (
            _wrong_start(link, frame, samples)
            or wrong_keys(link, frame, spectra)
            or _wrong_turns(link, grid, samples, spectra)
        )
    if not cause and fit.size + fit.doubt < 0.7 and _holds_clean_symbols(link, grid, samples):
        assert link.standard is not None
        return (
            f"it holds clean OFDM symbols, and not the references of [{link.standard.table}]. More than one "
            "key may be wrong: check the carrier's width, the allocation and the references' own keys"
        )
    return cause


def wrong_keys(link: Link, frame: int, spectra: ComplexArray) -> str | None:
    """Return the keys that a frame's spectra, (S, N), show to be wrong."""
    if not isinstance(nr := link.standard, Nr):
        return None
    grid = link.grid_of(frame)
    if cause := wrong_dmrs_symbols(nr, frame, spectra):
        return cause
    if (fit := training_fit(grid, spectra)).evidence < LIKELY:
        return wrong_sequence(nr, frame, spectra)
    # The later symbol of each pair holds PT-RS, which two noisy values stand for where DM-RS has one.
    pairs = [step for later, _, step in _steps(grid, spectra) if not grid.trains[later]]
    pilots = Coherence.of(np.concatenate([[], *(step[:-1] * step[1:].conj() for step in pairs)]))
    if pilots.size + pilots.doubt < 0.6 * max(fit.size - fit.doubt / 3, 0) ** 2:
        return "the DM-RS fits and the PT-RS does not: check nr.ptrs_k, ptrs_l, ptrs_offset and nr.rnti"
    return None


def reference_snr(link: Link, frame: int, samples: ComplexArray) -> float:
    """Return about the SNR on a frame's training, with ICI, where the weakest subcarriers count most."""
    grid = link.grid_of(frame)
    return 0.5 / max(1 - training_fit(grid, _spectra(link, grid, samples)).size, 1e-12)


def _from(samples: ComplexArray, first: int, count: int) -> ComplexArray:
    """Return `count` samples from `first` on, with zeros beyond both ends."""
    part = np.pad(samples[max(first, 0) : max(first + count, 0)], (max(-first, 0), 0))[:count]
    return np.pad(part.astype(complex), (0, count - len(part)))


def _spectra(link: Link, grid: Grid, samples: ComplexArray) -> ComplexArray:
    return to_subcarriers(windows_of(link, [grid], _from(samples, 0, grid.samples)))


def _wrong_start(link: Link, frame: int, samples: ComplexArray) -> str | None:
    """Seek the first training of this frame, and then of the next, anywhere in the samples."""
    assert link.standard is not None
    size, origin = len(samples) + link.fft_size, 0
    for grid in map(link.grid_of, (frame, frame + 1)):
        assert grid.values is not None
        row = int(np.argmax(grid.trains))
        match = np.fft.ifft(np.fft.fft(samples, size) * np.fft.fft(to_samples(grid.values[row]), size).conj())
        start = (int(np.abs(match).argmax()) + link.fft_size) % size - link.fft_size - int(grid.starts[row])
        fit = training_fit(grid, _spectra(link, grid, _from(samples, start, grid.samples)))
        if fit.evidence > CERTAIN:
            # The correlation's peak is as wide as the allocation is narrow, and follows the strongest path.
            late, blur = start - origin, link.fft_size // int(grid.known_mask[row].sum())
            if -link.advance - blur <= late <= link.cyclic_prefix // 3 + blur:
                return None
            nr, way = link.standard, "later" if late > 0 else "earlier"
            other = other_numerology(nr, frame, late) if isinstance(nr, Nr) and not origin else ""
            return (
                f"the {link.standard.frame_name} starts {abs(late)} samples {way} "
                f"than it was taken to, at {link.sample_rate_hz / 1e6:g} MS/s. Correct the start{other}"
            )
        origin += grid.samples
    return None


def _wrong_rate(link: Link, grid: Grid, samples: ComplexArray) -> str | None:
    """Try the usual FFT sizes, and the lags after which the samples repeat most, as prefixes do."""
    from scipy.signal import resample

    assert link.standard is not None
    size = link.fft_size
    repeats = np.abs(np.fft.ifft(power(np.fft.fft(samples, 2 * len(samples))))[size // 4 : 8 * size])
    for length in (*_USUAL_SIZES, *(size // 4 + np.argsort(-repeats)[:_LAGS_TRIED]).tolist()):
        if length != size and size <= 8 * length <= 64 * size:
            symbols = -(-grid.samples // size)
            slowed = resample(_from(samples, 0, symbols * length), symbols * size)
            if training_fit(grid, _spectra(link, grid, slowed), first_only=True).evidence > CERTAIN:
                return (
                    f"a symbol has {length} samples where {size} are expected, so the sample rate is "
                    f"{length / size:.4g} times what was assumed. Give the true one with --sample-rate"
                    + ", or check nr.numerology"
                    * isinstance(link.standard, Nr)
                )
    return None


def _conjugated(link: Link, grid: Grid, samples: ComplexArray) -> str | None:
    if training_fit(grid, _spectra(link, grid, samples.conj())).evidence > CERTAIN:
        return "the samples are conjugated, or I and Q are swapped"
    return None


def _repetition(link: Link, grid: Grid, samples: ComplexArray) -> Coherence:
    """Return how well the ends of the prefixes repeat. Its angle is a window's turn by a frequency offset."""
    times = (grid.starts[grid.roles.any(axis=1), None] - 1 - np.arange(link.cyclic_prefix // 2)).ravel()
    early, late = samples[times], samples[times + link.fft_size]
    energy = max((power(early).sum() + power(late).sum()) / 2, 1e-300)
    return Coherence(complex(np.vdot(early, late) / energy), len(times))


def _holds_clean_symbols(link: Link, grid: Grid, samples: ComplexArray) -> bool:
    """At some timing the prefixes repeat almost exactly. A tone would repeat at every timing."""
    shifts = range(-link.fft_size // 2, link.fft_size // 2, link.cyclic_prefix // 4)
    found = [_repetition(link, grid, _from(samples, shift, grid.samples)) for shift in shifts]
    worst, best = (choose(found, key=lambda each: each.size) for choose in (min, max))
    return best.evidence > CERTAIN and best.size > 0.9 and worst.size < 0.5


def _steps(grid: Grid, spectra: ComplexArray) -> Iterator[tuple[int, int, ComplexArray]]:
    """Yield each symbol with references, how far back the last one lies, and their shared tones' turns."""
    assert grid.values is not None
    ratios = spectra * grid.values.conj()
    for before, row in pairwise(np.flatnonzero(grid.known_mask.any(axis=1)).tolist()):
        shared = grid.known_mask[before] & grid.known_mask[row]
        yield row, row - before, ratios[row, shared] * ratios[before, shared].conj()


def _wrong_turns(link: Link, grid: Grid, samples: ComplexArray, spectra: ComplexArray) -> str | None:
    """A frequency offset turns the prefixes too. A wrong carrier turns only whole symbols."""
    assert link.standard is not None
    repetition = _repetition(link, grid, samples)
    if repetition.evidence < LIKELY:
        return None
    # Neighbouring samples are alike, by as much as the signal is narrower than the sample rate.
    doubt = repetition.angle_doubt / link.active_mask.mean() ** 0.5
    offset = np.angle(repetition.mean) / (2 * np.pi)
    if abs(offset) > _LARGEST_OFFSET + doubt / (2 * np.pi):
        offset_hz = offset * link.sample_rate_hz / link.fft_size
        return f"a frequency offset of about {offset_hz:+.3g} Hz is left in it, which must be taken out first"
    steps = [(gap, Coherence.of(step)) for _, gap, step in _steps(grid, spectra)]
    if not link.standard.turns_symbols or not steps:
        return None
    gaps, means = np.array([gap for gap, _ in steps]), np.array([step.mean for _, step in steps])
    turns = means * phasor(-2 * np.pi * offset * (1 + link.cyclic_prefix / link.fft_size) * gaps)
    if len(alike := turns[gaps == (gap := np.bincount(gaps).argmax())]) >= 3:
        scatter = np.angle(alike * alike.sum().conj()).std(ddof=1)
        wrong = abs(np.angle(alike.sum())) > 0.1 + gap * doubt + 3 * min(scatter, 0.4) / np.abs(alike).mean()
    else:
        doubts = gaps * doubt + [step.angle_doubt for _, step in steps]
        wrong = (np.abs(np.angle(turns)) > 0.8 + doubts).any()
    if wrong:
        return (
            f"the symbols' phases do not follow from link.carrier_hz = {link.carrier_hz:g}. Give the "
            "sender's carrier, or 0 if it does not turn its symbols, and check nr.numerology"
        )
    return None

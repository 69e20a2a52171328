"""Whether a waveform's references are the ones that its link sends, and the likely cause if they are not.

A cause is named only where undoing it makes the references fit better than noise could, or makes the
receiver do clearly better.
"""

from collections.abc import Callable

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.link import sync_fit
from derotate.link.batch import Receiver
from derotate.link.grid import Grid
from derotate.link.keys import Link
from derotate.link.ofdm import phasor
from derotate.link.standards.coherence import CERTAIN, LIKELY, training_fit
from derotate.link.standards.nr.allocation_fit import (
    SlotView,
    larger_allocation,
    other_blocks,
    wrong_allocation,
)
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.nr.mistakes import other_numerology, wrong_dmrs_symbols, wrong_sequence
from derotate.link.standards.nr.slot import BLOCK_SUBCARRIERS
from derotate.link.sync_fit import spectra_of, without_cfo

_LARGEST_CFO = 0.05
"""In subcarriers. Its ICI is 21 dB below the signal."""
# Below this multiple of the SNR whose capacity is the information in a point, noise may be why a block fails.
_SUFFICIENT_SNR = 2

StartOf = Callable[[int], int]
"""From the link's samples after the frame's supposed start, to the `--start` that lies there."""


def waveform_misfit(
    link: Link,
    frame: int,
    samples: ComplexArray,
    receiver: Receiver | None = None,
    *,
    decoded: bool = False,
    start_of: StartOf | None = None,
) -> str | None:
    """Return the likely cause if a standard's frame does not hold its references. Noise is no cause.

    Args:
        link: The keys to be judged.
        frame: The frame's number.
        samples: They begin where the frame should. They may end early, and may hold the next frame too.
        receiver: Estimates the channel itself. With it, a start that is out by less than the prefix and a
            small CFO are named just where they spoil its result.
        decoded: The frame's CRC holds, which leaves only the carrier in doubt.
        start_of: Lets the advice give the value of `--start`.
    """
    assert link.standard is not None
    grid = link.grid_of(frame)
    held = samples[: 2 * grid.samples + link.fft_size]
    if len(held) and not held.any():
        return f"the {link.standard.frame_name} holds only zeros"
    samples = np.zeros(2 * grid.samples, dtype=complex)
    if len(held):
        samples[: len(held)] = held[: len(samples)] - held.mean()
        samples /= max(np.abs(samples).max(), 1e-300)
    grid = sync_fit.opening(grid)
    if decoded:
        return _wrong_carrier(link, grid, samples)
    spectra = spectra_of(link, grid, samples)
    fit = training_fit(grid, spectra)
    if max(fit.evidence, training_fit(grid, spectra, first_only=True).evidence) < LIKELY:
        cause = _cause_of_no_fit(link, frame, samples, spectra, receiver, start_of)
    else:
        start = sync_fit.find_start(link, grid, samples, near=0) or 0
        cause = _cause_of_poor_fit(link, frame, samples, start, receiver, start_of)
    if cause or fit.size + fit.uncertainty >= 0.5 or not sync_fit.holds_clean_symbols(link, grid, samples):
        return cause
    return (
        f"it holds clean OFDM symbols, and not the references of [{link.standard.table}]. It may be meant "
        "for other users. More than one key may be wrong: check the carrier's width, the allocation and the "
        "references' own keys"
    )


def wrong_keys(link: Link, frame: int, spectra: ComplexArray) -> str | None:
    """Return the keys that a frame's spectra, (S, N), show to be wrong."""
    if not isinstance(nr := link.standard, Nr) or not spectra.any():
        return None
    return _plainly_wrong_keys(link, frame, spectra) or _suspect_keys(nr, frame, spectra)


def reference_snr(link: Link, frame: int, samples: ComplexArray) -> float:
    """Return about the SNR on a frame's training, with ICI, where the weakest subcarriers count most."""
    grid = link.grid_of(frame)
    return 0.5 / max(1 - training_fit(grid, spectra_of(link, grid, samples)).size, 1e-12)


def _plainly_wrong_keys(link: Link, frame: int, spectra: ComplexArray) -> str | None:
    if not isinstance(nr := link.standard, Nr):
        return None
    if cause := wrong_dmrs_symbols(nr, frame, spectra):
        return cause
    slot = SlotView(nr, frame, spectra)
    if slot.fit.evidence > LIKELY:
        return wrong_allocation(slot)
    return other_blocks(slot) or wrong_sequence(nr, frame, spectra)


def _suspect_keys(nr: Nr, frame: int, spectra: ComplexArray) -> str | None:
    """What may be another user's is worth a word only if neither noise nor HARQ explains a failure."""
    if nr.version_of(frame):
        return None
    slot, (bits, rate) = SlotView(nr, frame, spectra), nr.modulation
    if (
        slot.fit.evidence < LIKELY
        or slot.signal < _SUFFICIENT_SNR * max(2 ** (bits * rate) - 1, 1) * slot.noise
    ):
        return None
    return larger_allocation(slot)


def _cause_of_no_fit(
    link: Link,
    frame: int,
    samples: ComplexArray,
    spectra: ComplexArray,
    receiver: Receiver | None,
    start_of: StartOf | None,
) -> str | None:
    assert link.standard is not None
    grid, following, unit = link.grid_of(frame), link.grid_of(frame + 1), link.standard.frame_name
    fit = training_fit(grid, spectra)
    next_fit = training_fit(following, spectra_of(link, following, samples, grid.samples))
    if fit.is_absent_beside(next_fit):
        return (
            f"the next {unit} fits, and this one holds no references: it is silent, faded or another user's"
        )
    if cause := _plainly_wrong_keys(link, frame, spectra):
        return cause
    if (start := _start_anywhere(link, frame, samples)) is not None:
        return _cause_of_poor_fit(link, frame, samples, start, receiver, start_of)
    if (cfo := sync_fit.whole_cfo(link, grid, samples)) is not None:
        return _cfo_advice(link, cfo)
    if length := sync_fit.symbol_length(link, grid, samples):
        return (
            f"a symbol has {length} samples where {link.fft_size} are expected, so the sample rate is "
            f"{length / link.fft_size:.4g} times what was assumed. Give the true one with --sample-rate"
            + ", or check nr.numerology"
            * isinstance(link.standard, Nr)
        )
    if training_fit(grid, spectra_of(link, grid, samples.conj())).evidence > CERTAIN:
        return "the samples are conjugated, or I and Q are swapped"
    return None


def _start_anywhere(link: Link, frame: int, samples: ComplexArray) -> int | None:
    """Seek the training of this frame, and then of the next. Where all frames are alike, take the nearest."""
    grid, following = link.grid_of(frame), link.grid_of(frame + 1)
    if (start := sync_fit.find_start(link, grid, samples)) is None:
        start = sync_fit.find_start(link, following, samples)
        return None if start is None else start - grid.samples
    if grid is following and start > grid.samples // 2:
        earlier = sync_fit.find_start(link, grid, samples, near=start - grid.samples)
        return start if earlier is None else earlier
    return start


def _cause_of_poor_fit(
    link: Link,
    frame: int,
    samples: ComplexArray,
    start: int,
    receiver: Receiver | None,
    start_of: StartOf | None,
) -> str | None:
    """The references lie at `start`. The keys are judged there and without any CFO, which would mislead."""
    grid, nr = sync_fit.opening(link.grid_of(frame)), link.standard
    numerology = other_numerology(nr, frame, start) if isinstance(nr, Nr) and start else ""
    # The correlation's peak is as wide as the allocation is narrow.
    blur = link.fft_size // int(grid.known_mask[np.argmax(grid.trains)].sum())
    if abs(start) > link.cyclic_prefix + blur:
        before, after = (training_fit(grid, spectra_of(link, grid, samples, each)) for each in (0, start))
        if after.size > before.size:
            return _start_advice(link, frame, start, start_of) + numerology
        start = 0
    aligned = sync_fit.excerpt(samples, start, grid.samples)
    cfo, uncertainty = sync_fit.prefix_cfo(link, grid, aligned) or (0.0, 1.0)
    is_large = abs(cfo) > _LARGEST_CFO + uncertainty
    if is_large and (whole := sync_fit.whole_cfo(link, grid, aligned)) is not None:
        return _cfo_advice(link, whole)
    spectra = spectra_of(link, grid, without_cfo(link, aligned, cfo))
    if cause := _plainly_wrong_keys(link, frame, spectra):
        return cause
    is_outside = not -link.advance - blur <= start <= link.cyclic_prefix - link.advance + blur
    if not (carrier := _wrong_carrier(link, grid, aligned)):
        cfo += sync_fit.reference_cfo(link, grid, spectra)
    advice = _start_advice(link, frame, start, start_of), _cfo_advice(link, cfo)
    if carrier and numerology:
        return advice[0] + numerology
    cause = None
    if receiver is None:
        cause = advice[0] if is_outside else advice[1] if is_large else None
    elif not carrier:
        trial = sync_fit.Trial(link, frame, samples, receiver)
        if start and trial.helps(start, 0):
            cause = advice[0]
        elif trial.helps(0, cfo):
            cause = advice[1]
        elif start and trial.helps(start, cfo):
            cause = "; and ".join(advice)
    return cause or carrier or (_suspect_keys(nr, frame, spectra) if isinstance(nr, Nr) else None)


def _start_advice(link: Link, frame: int, late: int, start_of: StartOf | None) -> str:
    assert link.standard is not None
    nr, unit, remedy = link.standard, link.standard.frame_name, "Correct the start"
    if start_of and start_of(late) >= 0:
        remedy = f"Use --start {start_of(late)}"
    elif start_of:
        remedy = f"The next begins at --start {start_of(late + link.grid_of(frame).samples)}"
        remedy += f", with nr.slot = {nr.slot_of(frame + 1)}" if isinstance(nr, Nr) else ""
    return (
        f"the {unit} starts {abs(late)} samples {'later' if late > 0 else 'earlier'} than it was taken to, "
        f"at {link.sample_rate_hz / 1e6:g} MS/s. {remedy}"
    )


def _cfo_advice(link: Link, cfo: float) -> str:
    # Two more blocks in the carrier move each of its subcarriers by one block, and one more by half of it.
    like_blocks = (
        round(cfo) and abs(cfo - round(cfo)) < _LARGEST_CFO and not round(cfo) % (BLOCK_SUBCARRIERS // 2)
    )
    return (
        f"a frequency offset of about {cfo * link.sample_rate_hz / link.fft_size:+.3g} Hz is left in it. "
        "Take that CFO out first"
        + ", or check nr.grid_blocks"
        * bool(like_blocks and isinstance(link.standard, Nr))
    )


def _wrong_carrier(link: Link, grid: Grid, samples: ComplexArray) -> str | None:
    """A CFO turns the prefixes too. A wrong carrier turns only whole symbols."""
    assert link.standard is not None
    if not link.standard.turns_symbols or not (found := sync_fit.prefix_cfo(link, grid, samples)):
        return None
    steps = list(sync_fit.reference_steps(grid, spectra_of(link, grid, without_cfo(link, samples, found[0]))))
    if not steps:
        return None
    gaps, turns = np.array([gap for gap, _ in steps]), np.array([step.mean for _, step in steps])
    uncertainty = 2 * np.pi * found[1]
    if len(alike := turns[gaps == (gap := np.bincount(gaps).argmax())]) >= 3:
        scatter = np.angle(alike * phasor(-np.angle(alike.sum()))).std(ddof=1)
        limit = 0.1 + gap * uncertainty + 3 * min(scatter, 0.4) / max(np.abs(alike).mean(), 1e-9)
        wrong = abs(np.angle(alike.sum())) > limit
    else:
        limits = 0.8 + gaps * uncertainty + [step.angle_uncertainty for _, step in steps]
        # A few tones agree by chance.
        wrong = ((np.abs(np.angle(turns)) > limits) & [step.evidence > LIKELY / 2 for _, step in steps]).any()
    if wrong:
        return (
            f"the symbols' phases do not follow from link.carrier_hz = {link.carrier_hz:g}. Give the "
            "sender's carrier, or 0 if it does not turn its symbols, and check nr.numerology"
        )
    return None

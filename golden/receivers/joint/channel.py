"""MMSE channel estimation from scattered pilots or decided symbols (eq. 26 to 29 of the best-match paper).

The channel lives in few dimensions, one for each tap. Every estimator here projects onto those first, so
that its matrices are small, and depend on the design alone.
"""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.link.channels import delay_profile, time_correlation
from derotate.link.keys import Link
from derotate.link.ofdm import inverse_channel, phasor

MAX_FRAME_SYMBOLS = 200
MAX_UNKNOWNS = 400
# Modes that are this much weaker than the strongest are below the noise of any link.
_WEAKEST_MODE = 1e-6


class ChannelWarning(UserWarning):
    """The design runs, but its channel estimate will leave an error floor."""


@lru_cache(maxsize=32)
def frequency_modes(design: Design) -> tuple[ComplexArray, FloatArray]:
    """Return the eigenvectors (N, L) and eigenvalues of E[H·Hᴴ] on the active subcarriers."""
    profile, link = delay_profile(design.channel, design.link), design.link
    root = (profile.steering(link.fft_size) * link.active_mask).T * np.sqrt(profile.powers)
    modes, amplitudes, _ = np.linalg.svd(root, full_matrices=False)
    kept = amplitudes**2 > _WEAKEST_MODE * amplitudes[0] ** 2
    return modes[:, kept], amplitudes[kept] ** 2


def check_estimable(design: Design, span: int, lengthen: str = "") -> None:
    """Refuse a channel that cannot be estimated, and warn if `span` symbols hold too few pilots.

    `lengthen` tells the user how to make the span longer, where it is shorter than the frame.
    """
    link = design.link
    if link.frame_length > MAX_FRAME_SYMBOLS:
        raise InputError(
            f"link.frame_symbols = {link.frame_length}: the channel is estimated for frames of at most "
            f"{MAX_FRAME_SYMBOLS} symbols. Shorten the frame, or set channel.known = true."
        )
    if not len(link.pilot_bins):
        raise InputError(
            f"receiver {design.receiver} estimates the channel from pilots, and link.pilots is empty. "
            "Add pilots, or set channel.known = true."
        )
    # The last symbols, since training helps only the estimates that reach back to it.
    seen = int(link.frame_known_mask()[-span:].any(axis=0).sum())
    if seen < (taps := len(frequency_modes(design)[1])):
        moves = link.pilot_shift and (
            link.frame_length == 1 or not np.isin(link.frame_pilot_bins(), link.pilot_bins).all()
        )
        steps = [] if moves else ["stagger them with link.pilot_shift = 3"]
        if moves or min(span, link.frame_length) == 1:
            steps.append(lengthen if span < link.frame_length else "raise link.frame_symbols")
        remedy = f"add link.pilots, or {' and '.join(steps)}"
        warnings.warn(
            f"receiver {design.receiver} estimates a channel of {taps} taps from pilots on {seen} "
            f"subcarriers, which cannot resolve it: expect an error floor. To cure it, {remedy}.",
            ChannelWarning,
            stacklevel=2,
        )


def check_training(design: Design, known_mask: BoolArray) -> None:
    """Refuse symbols whose training is not marked in `known_mask`, (M or 1, N): the filters count on it."""
    link = design.link
    if not known_mask[: link.training_symbols, link.active_bins].all():
        raise InputError(
            f"receiver {design.receiver} estimates the channel from link.training_symbols = "
            f"{link.training_symbols}, and was not given what they sent. Pass it as `training`, "
            "or set channel.known = true."
        )


def pilot_ratios(link: Link, spectrum: ComplexArray, known: ComplexArray) -> ComplexArray:
    """Return Y/S on the pilots and training of whole frames, (M, N), and zero elsewhere."""
    by_frame = (spectrum * inverse_channel(known)).reshape(-1, link.frame_length, link.fft_size)
    return (by_frame * link.frame_known_mask()).reshape(spectrum.shape)


def project(design: Design, observed: ComplexArray) -> ComplexArray:
    """Return the projections, (M, L), of noisy values of the channel, zero where none is observed."""
    return observed @ frequency_modes(design)[0].conj().astype(observed.dtype)


def synthesise(design: Design, amplitudes: ComplexArray) -> ComplexArray:
    """Return the channel, (M, N), whose frequency modes have these amplitudes, (M, L)."""
    return amplitudes @ frequency_modes(design)[0].T.astype(amplitudes.dtype)


@dataclass(frozen=True)
class FrameFilter:
    """The MMSE estimate for a whole frame, by way of R modes in time. A channel with no Doppler has one."""

    gather: ComplexArray
    """(R·L, frame_length·L)."""
    spread: ComplexArray
    """(frame_length·L, R·L)."""

    def __call__(self, projected: ComplexArray) -> ComplexArray:
        """Map the projections of whole frames to amplitudes, both (M, L)."""
        gather, spread = self.gather.astype(projected.dtype), self.spread.astype(projected.dtype)
        return (projected.reshape(-1, len(spread)) @ gather.T @ spread.T).reshape(projected.shape)


@lru_cache(maxsize=16)
def frame_filter(design: Design, noise_variance: float, decided: bool) -> FrameFilter:
    """Return the filter that observes a frame's pilots and training, or all of it once it is `decided`."""
    frequency, powers = frequency_modes(design)
    shares, time = np.linalg.eigh(_time_correlation(design, design.link.frame_length))
    kept = shares > _WEAKEST_MODE * shares[-1]
    time, prior = time[:, kept], np.kron(shares[kept], powers)
    _check_unknowns(len(prior), "link.frame_symbols or assumed.doppler")
    overlaps = _overlaps(frequency, _observed(design, decided))
    overlap = np.einsum("mr,ms,mkl->rksl", time, time, overlaps, optimize=True).reshape(len(prior), -1)
    spread = np.kron(time, np.eye(len(powers), dtype=complex))
    return FrameFilter(_mmse_gain(np.diag(prior), overlap, noise_variance) @ spread.T, spread)


@lru_cache(maxsize=32)
def window_filters(design: Design, symbols: int, noise_variance: float, decided: bool) -> ComplexArray:
    """Return eq. 29 for each symbol of a frame, (frame_length, symbols, L, L).

    Entry [m, d] maps the projections of symbol m - d to the amplitudes of symbol m's frequency modes.
    """
    frequency, powers = frequency_modes(design)
    taps, length = len(powers), design.link.frame_length
    _check_unknowns(taps * symbols, "the symbols in an estimate")
    overlaps = _overlaps(frequency, _observed(design, decided))
    filters = np.zeros((length, symbols, taps, taps), dtype=complex)
    for symbol in range(length):
        depth = min(symbols, symbol + 1)
        prior = np.kron(_time_correlation(design, depth), np.diag(powers))
        gain = _mmse_gain(prior, block_diag(*overlaps[symbol::-1][:depth]), noise_variance)
        filters[symbol, :depth] = gain[:taps].reshape(taps, depth, taps).swapaxes(0, 1)
    return filters


def aligned(design: Design, projected: ComplexArray, noise_variance: float) -> ComplexArray:
    """Return the projections of the pilots' Y/S, (M, L), each turned to the phase of its frame's first.

    Each step is the angle between the estimates from two neighbouring symbols alone. The projections
    themselves would not do: with staggered pilots, the aliases in them turn from symbol to symbol.
    """
    filters = window_filters(design, 1, noise_variance, False)[:, 0].astype(projected.dtype)
    alone = filters @ projected.reshape(-1, *filters.shape[:2]).transpose(1, 2, 0)
    steps = np.angle((alone[1:] * alone[:-1].conj()).sum(axis=1))
    return projected * phasor(-np.pad(steps.cumsum(axis=0), ((1, 0), (0, 0)))).T.reshape(-1, 1)


def _mmse_gain(prior: ComplexArray, overlap: ComplexArray, noise_variance: float) -> ComplexArray:
    """Return (R·B + N0)⁻¹·R for the amplitudes' covariance R and the observed modes' inner products B.

    Projections lie in the range of B. Outside it the gain would be 1/N0, and amplify only rounding errors.
    """
    gain = np.linalg.solve(prior @ overlap + noise_variance * np.eye(len(prior)), prior)
    return gain @ overlap @ np.linalg.pinv(overlap, _WEAKEST_MODE, hermitian=True)


def _time_correlation(design: Design, symbols: int) -> FloatArray:
    assumed = design.assumed.doppler
    return time_correlation(design.channel.doppler if assumed is None else assumed, symbols)


def _observed(design: Design, decided: bool) -> BoolArray:
    return design.link.frame_known_mask() | (design.link.active_mask & decided)


def _overlaps(frequency: ComplexArray, observed: BoolArray) -> ComplexArray:
    """Return the modes' inner products over each symbol's observed subcarriers, (symbols, L, L)."""
    return np.stack([frequency[row].conj().T @ frequency[row] for row in observed])


def _check_unknowns(count: int, keys: str) -> None:
    if count > MAX_UNKNOWNS:
        raise InputError(
            f"a channel estimate would have {count} unknowns, and takes at most {MAX_UNKNOWNS}. Lower {keys}."
        )

"""What follows from the design: the MMSE channel estimate (eq. 26 to 29 of the best-match paper), and limits.

The channel lives in few dimensions, one for each tap. Every estimator here projects onto those first, so
that its matrices are small, and depend on the design alone.
"""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.golden.receivers.refine.plan import Refinement, decision_variance, window
from derotate.link.channels import delay_profile, time_correlation
from derotate.link.grid import Role

MAX_FRAME_SYMBOLS = 200
MAX_UNKNOWNS = 400
# Modes that are this much weaker than the strongest are below the noise of any link.
_WEAKEST_MODE = 1e-6
ALIGNMENTS = 4
"""Rounds of fitting the common phases to the pilots' channel estimate, and the estimate to them."""
_DEFAULT_ITERATIONS = 2
# A coded link makes its errors at about this many times an uncoded one's noise, so it smooths for longer.
_CODED_NOISE_RATIO = 4.0
_MAX_CANDIDATE_SUBCARRIERS = 1 << 22
_ELEMENTS_AT_ONCE = 1 << 17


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
    if not link.grid.pilot_count:
        raise InputError(
            f"receiver {design.receiver} estimates the channel from pilots, and link.pilots is empty. "
            "Add pilots, or set channel.known = true."
        )
    # The last symbols, since training helps only the estimates that reach back to it.
    seen = int(link.grid.known_mask[-span:].any(axis=0).sum())
    if seen < (taps := len(frequency_modes(design)[1])):
        moves = link.grid.fixed_pilots is None and (
            link.frame_length == 1
            or (link.grid.roles == Role.PILOT).any(axis=0).sum() > link.grid.pilot_count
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
    if not known_mask[: link.grid.preamble_symbols, link.active_bins].all():
        raise InputError(
            f"receiver {design.receiver} estimates the channel from link.training_symbols = "
            f"{link.grid.preamble_symbols}, and was not given what they sent. Pass it as `training`, "
            "or set channel.known = true."
        )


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


def _mmse_gain(prior: FloatArray, overlap: ComplexArray, noise_variance: float) -> ComplexArray:
    """Return (R·B + N0)⁻¹·R for the amplitudes' covariance R and the observed modes' inner products B.

    Projections lie in the range of B. Outside it the gain would be 1/N0, and amplify only rounding errors.
    """
    gain = np.linalg.solve(prior @ overlap + noise_variance * np.eye(len(prior)), prior)
    return gain @ overlap @ np.linalg.pinv(overlap, _WEAKEST_MODE, hermitian=True)


def _time_correlation(design: Design, symbols: int) -> FloatArray:
    return time_correlation(design.assumed_doppler, symbols)


def _observed(design: Design, decided: bool) -> BoolArray:
    return design.link.grid.known_mask | (design.link.active_mask & decided)


def _overlaps(frequency: ComplexArray, observed: BoolArray) -> ComplexArray:
    """Return the modes' inner products over each symbol's observed subcarriers, (symbols, L, L)."""
    return np.stack([frequency[row].conj().T @ frequency[row] for row in observed])


def _check_unknowns(count: int, keys: str) -> None:
    if count > MAX_UNKNOWNS:
        raise InputError(
            f"a channel estimate would have {count} unknowns, and takes at most {MAX_UNKNOWNS}. Lower {keys}."
        )


def checked_iterations(design: Design) -> int:
    """Return the rounds of decoder feedback, after refusing or warning of what cannot work."""
    link, joint = design.link, design.joint
    if design.refine.adaptive:
        raise InputError("receiver joint has only the fixed refinement. Set refine.adaptive = false.")
    if joint.iterations and link.code == "none":
        raise InputError(
            f"joint.iterations = {joint.iterations} needs a decoder to feed back, and link.code is 'none'. "
            "Set link.code to 'conv' or 'ldpc', or joint.iterations to 0."
        )
    rounds = _DEFAULT_ITERATIONS * (link.code != "none") if joint.iterations is None else joint.iterations
    if not design.channel.known:
        span = joint.symbols if joint.form == "paper" else link.frame_length
        check_estimable(design, span, "raise joint.symbols")
    if joint.form == "paper" and design.codebook.size > (most := _MAX_CANDIDATE_SUBCARRIERS // link.fft_size):
        raise InputError(design.codebook.too_large(f"joint.form = 'paper' takes at most {most}") + ".")
    return rounds


def start_of(design: Design) -> str:
    """Return the receiver that starts the refinement inside form `best`."""
    return "codebook" if design.refine.start == "joint" else design.refine.start


@lru_cache(maxsize=64)
def refinement(design: Design) -> Refinement:
    """Return the refinement inside form `best`."""
    link, given = design.link, Refinement.of(design)
    changes: dict[str, object] = {"passes": design.joint.passes}
    if link.code != "none" and given.settings.design_ebn0_db is None:
        variance = decision_variance(given, link.qam) * _CODED_NOISE_RATIO
        level = {"design_ebn0_db": -10 * float(np.log10(variance * link.bits_per_symbol))}
        changes["window"] = window(replace(given, settings=given.settings.model_copy(update=level)))
        # In fading it is a weak channel that lowers the SNR, and soft decisions allow for that themselves.
        changes |= level if design.channel.model == "awgn" else {}
    return replace(given, settings=given.settings.model_copy(update=changes))


def estimator_noise(design: Design) -> float:
    """Return the noise and ICI that form `best` designs its channel estimator for."""
    return decision_variance(refinement(design), design.link.qam)


def check_frames(design: Design, symbols: int, orders: IntArray | None, decodes: bool) -> None:
    """Refuse a batch that a receiver which decodes, or estimates the channel, cannot take frame by frame."""
    link = design.link
    if (decodes or not design.channel.known) and (symbols % link.frame_length or not symbols):
        raise InputError(
            f"receiver {design.receiver} works on whole frames of {link.frame_length} symbols, and "
            f"{symbols % link.frame_length} are left over. Pass whole frames, or set link.frame_symbols."
            if symbols
            else f"receiver {design.receiver} works on whole frames, and was given no symbols."
        )
    if decodes and orders is not None and (orders != link.qam).any():
        raise InputError(
            f"receiver {design.receiver} decodes frames of link.qam = {link.qam}, and was given symbols of "
            "another constellation. Pass one constellation at a time."
        )


def told_noise_variance(design: Design, told: float | None) -> float:
    """Return the N0 that a receiver was told, or else the design's; never so small as to be singular."""
    return max(decision_variance(Refinement.of(design), design.link.qam) if told is None else told, 1e-6)


def schedule(design: Design, mask: BoolArray) -> list[tuple[int, IntArray, IntArray]]:
    """Return (place in the frame, rows, known bins) for groups of symbols, each after those that it needs.

    `mask`, (M, N), marks the known subcarriers.
    """
    length = design.link.frame_length
    groups: list[tuple[int, IntArray, IntArray]] = []
    for place in range(min(length, len(mask))):
        rows, bins = np.arange(place, len(mask), length), np.flatnonzero(mask[place::length].any(axis=0))
        at_once = max(_ELEMENTS_AT_ONCE // (design.codebook.size * max(len(bins), 1)), 1)
        groups += [(place, rows[start : start + at_once], bins) for start in range(0, len(rows), at_once)]
    return groups

"""A textbook estimator and equaliser, which stand in for the user's own before the input `equalised`.

They share no code with the receivers, and correct no phase noise.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.link.batch import Batch
from derotate.link.grid import Grid, Role
from derotate.link.keys import Link
from derotate.link.ofdm import phasor, power, unit_phasor

# Flat delay profiles, in prefixes before and after the mean delay. Each frame takes the likeliest.
_PROFILES = ((1 / 6, 1 / 2), (1 / 4, 1), (1, 1))
_LEAST_NOISE = 1e-7


def with_equaliser(link: Link, batch: Batch, known: bool = False) -> Batch:
    """Return a batch of whole frames with `equalised` and `weights`. If `known`, its channel is used."""
    grids = batch.grids or [replace(link.grid, turns=None)] * (len(batch) // link.frame_length)
    if sum(map(len, grids)) != len(batch):
        raise InputError(
            f"the equaliser needs whole frames of {link.frame_length} symbols, not {len(batch)}."
        )
    shape = (len(batch), link.fft_size)
    received = np.fft.fft(batch.samples.reshape(*shape, link.antennas), axis=1, norm="ortho")
    sent = np.broadcast_to(batch.known.reshape(-1, shape[1], link.layers), (*shape, link.layers))
    given = batch.channel.reshape(-1, shape[1], link.antennas, link.layers)
    equalised, weights = np.zeros(sent.shape, received.dtype), np.zeros(sent.shape, received.real.dtype)
    for grid, end in zip(grids, np.cumsum([len(grid) for grid in grids]), strict=True):
        rows, bins = slice(end - len(grid), end), np.flatnonzero(grid.active_mask)
        frame, ours = received[rows, bins], (grid.roles != Role.EMPTY)[:, bins, None]
        if grid.turns is not None:
            frame = frame * phasor(-2 * np.pi * grid.turns)[:, None, None]
        if known:
            channel, noise = (given[rows] if len(given) > 1 else given)[:, bins], batch.noise_variance or 0.0
        else:
            channel, noise = _estimate(link, grid, frame, sent[rows, bins])
        symbols, gains = _equalise(frame, channel.astype(received.dtype), noise)
        gains = gains * ours
        equalised[rows, bins] = symbols * ours
        weights[rows, bins] = gains / (gains.sum() / (ours.sum() * link.layers) or 1)
    shape_out = (*shape, *link.layer_axis)
    return replace(batch, equalised=equalised.reshape(shape_out), weights=weights.reshape(shape_out))


def _equalise(received: ComplexArray, channel: ComplexArray, noise: float) -> tuple[ComplexArray, FloatArray]:
    """Return unbiased LMMSE's symbols and their SINR times the noise, (S, K, L). For one layer it is MRC."""
    matched = np.einsum("skal,ska->skl", channel.conj(), received)
    gains = np.einsum("skal->skl", power(channel))
    if channel.shape[3] == 2:
        cross = np.einsum("ska,ska->sk", channel[..., 0].conj(), channel[..., 1])
        others = gains[..., ::-1] + max(noise, _LEAST_NOISE * float(gains.mean()), 1e-30)
        matched = matched - np.stack([cross, cross.conj()], axis=-1) * matched[..., ::-1] / others
        gains = np.maximum(gains - power(cross)[..., None] / others, 0)
    return matched / np.where(gains > 1e-30, gains, np.inf), gains


def _estimate(
    link: Link, grid: Grid, received: ComplexArray, sent: ComplexArray
) -> tuple[ComplexArray, float]:
    """Return the channel, (S or 1, K, A, L), and the noise, from a frame's K active subcarriers."""
    times = np.flatnonzero(grid.trains)
    if not len(times):
        raise InputError(
            "hardware.input = 'equalised' is simulated with an equaliser that needs training. "
            "Add link.training_symbols, or set channel.known = true."
        )
    subcarriers = np.fft.fftfreq(link.fft_size, 1 / link.fft_size).astype(int)[grid.active_mask]
    # Without the first layer's sequence, the references are the same in every frame.
    sequence = unit_phasor(sent[times, :, :1]).conj()
    references, marks = sent[times] * sequence, sent[times, :, 0] != 0
    observed = received[times] * sequence * marks[..., None]
    slope = phasor(2 * np.pi * _mean_delay(link, subcarriers, observed, marks) / link.fft_size * subcarriers)
    observed = observed * slope[:, None]
    level = float(np.sqrt(power(observed).sum() / (link.antennas * power(references).sum() or 1))) or 1.0

    prefix = min(max(link.cyclic_prefix, 4), link.fft_size // 4)
    seen = [values[mask] / level for values, mask in zip(observed, marks, strict=True)]
    patterns = [(pattern.real.round(4) + 0.0).astype(float).tobytes() for pattern in references]
    smoothers = [
        [
            _smoother(
                subcarriers.tobytes(), x, -early * prefix / link.fft_size, late * prefix / link.fft_size
            )
            for x in patterns
        ]
        for early, late in _PROFILES
    ]
    noise = _noise(smoothers, seen)
    best = min(
        smoothers, key=lambda each: sum(one.misfit(y, noise) for one, y in zip(each, seen, strict=True))
    )
    estimates = np.array([one.smooth(y, noise) for one, y in zip(best, seen, strict=True)])
    error = float(np.mean([one.passed_noise(noise) for one in best]))
    channel = _line_in_time(grid, times, estimates, _beside(subcarriers, marks), error)
    return channel * (level * slope.conj())[:, None, None], noise * level**2


def _mean_delay(link: Link, subcarriers: IntArray, observed: ComplexArray, marks: BoolArray) -> float:
    """Return it in samples, from the turn between neighbouring references that treat the layers alike."""
    lag = int(np.diff(np.sort(subcarriers[marks.any(axis=0)])).min(initial=link.fft_size)) * link.layers
    spread = np.zeros((len(observed), link.fft_size + lag, link.antennas), complex)
    spread[:, subcarriers + link.fft_size // 2] = observed
    middle, turn = link.cyclic_prefix / 2, 2 * np.pi * lag / link.fft_size
    return (
        middle
        + float(np.angle(np.vdot(spread[:, lag:], spread[:, :-lag]) * np.exp(-1j * turn * middle))) / turn
    )


@dataclass(frozen=True)
class _Smoother:
    """LMMSE across frequency, from n references to K subcarriers, in the R modes that the references see."""

    modes: ComplexArray
    """(R, n), orthonormal."""
    powers: FloatArray
    """(R,): of a channel of unit power in each."""
    responses: ComplexArray
    """(K, L, R): the channel that each stands for."""
    energies: FloatArray
    """(R,): the mean power of each response."""

    def outside(self, seen: ComplexArray) -> float:
        """Return the energy of references, (n, A), that no mode explains."""
        return float(power(seen - (((self.modes @ seen).conj().T @ self.modes).conj().T)).sum())

    def misfit(self, seen: ComplexArray, noise: float) -> float:
        """Return the negative log-likelihood, less what all profiles share."""
        variances = (self.powers + noise)[:, None]
        inside = power(self.modes @ seen) / variances + np.log(variances / noise)
        return float(inside.sum()) + self.outside(seen) / noise

    def smooth(self, seen: ComplexArray, noise: float) -> ComplexArray:
        """Return (K, A, L)."""
        amplitudes = self.modes @ seen / (self.powers + noise)[:, None]
        channel = self.responses.reshape(-1, len(amplitudes)) @ amplitudes
        return channel.reshape(*self.responses.shape[:2], -1).swapaxes(1, 2)

    def passed_noise(self, noise: float) -> float:
        return float(np.sum(self.energies * noise / (self.powers + noise) ** 2))


@lru_cache(maxsize=12)
def _smoother(subcarriers: bytes, references: bytes, earliest: float, latest: float) -> _Smoother:
    """The arrays, (K,) and (K, L), come as bytes to be cached. The delays are shares of the FFT's length."""
    index = np.frombuffer(subcarriers, int)
    sent = np.frombuffer(references).reshape(len(index), -1)
    # Taps a little closer than the band resolves stand for every delay between them.
    delays = np.linspace(earliest, latest, int(1.25 * (latest - earliest) * np.ptp(index)) + 4)
    taps = phasor(-2 * np.pi * np.outer(index, delays)) / len(delays) ** 0.5
    seen = (sent[:, :, None] * taps[:, None])[sent[:, 0] != 0].reshape(-1, sent.shape[1] * len(delays))
    powers, vectors = np.linalg.eigh(seen.conj().T @ seen)
    kept = powers > 1e-9 * powers[-1]
    powers, vectors = powers[kept], vectors[:, kept]
    responses = (taps @ vectors.reshape(sent.shape[1], len(delays), -1)).swapaxes(0, 1) * np.sqrt(powers)
    modes = (seen @ vectors / np.sqrt(powers)).conj().T
    return _Smoother(modes.copy(), powers, responses.copy(), power(responses).mean(axis=(0, 1)))


def _noise(smoothers: list[list[_Smoother]], seen: list[ComplexArray]) -> float:
    """Return the noise and ICI on the references: what the widest profile that leaves any cannot explain."""
    for each in reversed(smoothers):
        if (
            free := sum(y.size - len(one.powers) * y.shape[1] for one, y in zip(each, seen, strict=True))
        ) >= 8:
            return max(sum(one.outside(y) for one, y in zip(each, seen, strict=True)) / free, _LEAST_NOISE)
    return 0.01  # Too few references to tell.


def _beside(subcarriers: IntArray, marks: BoolArray) -> BoolArray:
    """Return the subcarriers, (T, K), that hold a reference or lie next to one."""
    return np.array([np.isin(subcarriers, subcarriers[mask, None] + np.arange(-1, 2)) for mask in marks])


def _line_in_time(
    grid: Grid, times: IntArray, estimates: ComplexArray, covered: BoolArray, error: float
) -> ComplexArray:
    """Fit a line through the training symbols' estimates, (T, K, A, L), each with this much noise."""
    estimates = estimates * covered[..., None, None]
    turns = unit_phasor(np.array([np.vdot(each, estimates[0]) for each in estimates]))
    aligned, counts = estimates * turns[:, None, None, None], np.maximum(covered.sum(axis=0), 1)
    mean: ComplexArray = aligned.sum(axis=0) / counts[:, None, None]
    if len(times) == 1 or grid.preamble_symbols:
        return mean[None]
    middles = times @ covered / counts
    offsets = (times[:, None] - middles) * covered
    spans = np.maximum((offsets**2).sum(axis=0), 1e-9)
    slopes = np.einsum("tk,tkal->kal", offsets / spans, aligned)
    # What the noise alone would give is taken off the slope.
    found = float((power(slopes).mean(axis=(1, 2)) * spans)[spans > 1e-9].sum())
    slopes *= max(1 - error * np.count_nonzero(spans > 1e-9) / max(found, 1e-30), 0)
    return mean + (np.arange(len(grid))[:, None] - middles)[..., None, None] * slopes

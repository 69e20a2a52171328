"""Tapped-delay-line channels, constant over a symbol and applied on the subcarriers."""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.common.errors import InputError
from derotate.link.keys import Channel, Link
from derotate.link.ofdm import complex_noise, power

_RAYLEIGH_TAPS = 10
_RAYLEIGH_DECAY_SAMPLES = 3

# Delays in ns, powers in dB, and the first tap's Rice factor.
_TABLES: dict[str, tuple[tuple[float, ...], tuple[float, ...], float]] = {
    "sui-1": ((0, 400, 900), (0, -15, -20), 4),
    "sui-2": ((0, 400, 1100), (0, -12, -15), 2),
    "sui-3": ((0, 400, 900), (0, -5, -10), 1),
    "sui-4": ((0, 1500, 4000), (0, -4, -8), 0),
    "sui-5": ((0, 4000, 10000), (0, -5, -10), 0),
    "sui-6": ((0, 14000, 20000), (0, -10, -14), 0),
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8), 0),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
        0,
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7), 0),
}
_DIRECTIONAL = {"sui-2": ((0, 400, 1100), (0, -18, -27), 8)}


@dataclass(frozen=True)
class Profile:
    delays: FloatArray
    """In samples, not necessarily whole."""
    powers: FloatArray
    """Summing to one."""
    rice_factor: float = 0.0
    """Of the first tap."""

    def steering(self, fft_size: int) -> ComplexArray:
        """Return each tap's response on the subcarriers, (taps, N)."""
        return np.exp(-2j * np.pi * np.outer(self.delays, np.fft.fftfreq(fft_size)))


def delay_profile(channel: Channel, link: Link) -> Profile:
    """Return a channel's taps at the link's sample rate."""
    if channel.directional and channel.model not in _DIRECTIONAL:
        raise InputError(
            f"channel.directional has a profile only for: {', '.join(_DIRECTIONAL)}. "
            f"Set it to false for channel.model = {channel.model!r}."
        )
    if channel.model == "awgn":
        return Profile(np.zeros(1), np.ones(1))
    if channel.model == "rayleigh":
        delays = np.arange(float(_RAYLEIGH_TAPS))
        powers, rice_factor = np.exp(-delays / _RAYLEIGH_DECAY_SAMPLES), 0.0
    else:
        delays_ns, powers_db, rice_factor = (_DIRECTIONAL if channel.directional else _TABLES)[channel.model]
        delays, powers = np.array(delays_ns) * 1e-9 * link.sample_rate_hz, 10 ** (np.array(powers_db) / 10)
    if delays[-1] > link.cyclic_prefix + 1e-6:
        raise InputError(
            f"channel.model = {channel.model!r} is {delays[-1]:.4g} samples long, and link.cyclic_prefix is "
            f"{link.cyclic_prefix}. Interference between symbols is not modelled: lengthen the prefix."
        )
    return Profile(delays, powers / powers.sum(), rice_factor)


def time_correlation(doppler: float, symbols: int) -> FloatArray:
    """Return Jakes' correlation between the symbols of a frame, (symbols, symbols)."""
    index = np.arange(symbols)
    return j0(2 * np.pi * doppler * (index[:, None] - index))


def draw_channel(channel: Channel, link: Link, frames: int, rng: np.random.Generator) -> ComplexArray:
    """Draw the response for each symbol, (frames × frame_length, N); for `awgn`, one shared row."""
    profile = delay_profile(channel, link)
    if channel.model == "awgn":
        return link.active_mask.astype(complex)[None]
    if channel.doppler:
        variances, modes = np.linalg.eigh(time_correlation(channel.doppler, link.frame_length))
        shaping = modes * np.sqrt(np.maximum(variances, 0))
    else:
        shaping = np.ones((link.frame_length, 1))
    taps = shaping @ complex_noise(rng, (frames, shaping.shape[1], len(profile.delays)))
    if profile.rice_factor:
        direct = np.exp(2j * np.pi * rng.random((frames, 1))) * np.sqrt(profile.rice_factor)
        taps[..., 0] = (taps[..., 0] + direct) / np.sqrt(profile.rice_factor + 1)
    response = (taps * np.sqrt(profile.powers)) @ profile.steering(link.fft_size) * link.active_mask
    if channel.normalise:
        response /= np.sqrt(power(response[..., link.active_bins]).mean(axis=(1, 2), keepdims=True))
    return response.reshape(-1, link.fft_size)

"""Delay profiles, and the papers' channel: constant over a symbol, and applied on the subcarriers."""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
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
    "tdl-a": (
        (0, 0.3819, 0.4025, 0.5868, 0.461, 0.5375, 0.6708, 0.575, 0.7618, 1.5375, 1.8978, 2.2242, 2.1718,
         2.4942, 2.5119, 3.0582, 4.081, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586),
        (-13.4, 0, -2.2, -4, -6, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7, -12.4,
         -15.2, -10.8, -11.3, -12.7, -16.2, -18.3, -18.9, -16.6, -19.9, -29.7),
        0,
    ),
    "tdl-b": (
        (0, 0.1072, 0.2155, 0.2095, 0.287, 0.2986, 0.3752, 0.5055, 0.3681, 0.3697, 0.57, 0.5283, 1.1021,
         1.2756, 1.5474, 1.7842, 2.0169, 2.8294, 3.0219, 3.6187, 4.1067, 4.279, 4.7834),
        (0, -2.2, -4, -3.2, -9.8, -1.2, -3.4, -5.2, -7.6, -3, -8.9, -9, -4.8,
         -5.7, -7.5, -1.9, -7.6, -12.2, -9.8, -11.4, -14.9, -9.2, -11.3),
        0,
    ),
    "tdl-c": (
        (0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.656, 0.6584, 0.7935, 0.8213, 0.9336, 1.2285,
         1.3083, 2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427, 8.6523),
        (-4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1, -5.1,
         -6.8, -8.7, -13.2, -13.9, -13.9, -15.8, -17.1, -16, -15.7, -21.6, -22.8),
        0,
    ),
    "tdl-d": (
        (0, 0.035, 0.612, 1.363, 1.405, 1.804, 2.596, 1.775, 4.042, 7.937, 9.424, 9.708, 12.525),
        (-0.0015, -18.8, -21, -22.8, -17.9, -20.1, -21.9, -22.9, -27.8, -23.6, -24.8, -30, -27.7),
        10**1.33,  # The first tap is a ray of -0.2 dB and fading of -13.5 dB.
    ),
    "tdla30": (
        (0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290),
        (-15.5, 0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11, -16.2, -16.6, -26.2),
        0,
    ),
    "tdlb100": (
        (0, 10, 20, 30, 35, 45, 55, 120, 170, 245, 330, 480),
        (0, -2.2, -0.6, -0.6, -0.3, -1.2, -5.9, -2.2, -0.8, -6.3, -7.5, -7.1),
        0,
    ),
    "tdlc60": (
        (0, 15, 40, 50, 55, 75, 80, 130, 210, 300, 360, 520),
        (-7.8, -0.3, 0, -8.9, -14.5, -8.5, -10.2, -12.1, -13.9, -15.2, -16.9, -19.4),
        0,
    ),
    "tdlc300": (
        (0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595),
        (-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8, -6.6, -7.1, -13, -14.2, -16),
        0,
    ),
    "tdld30": (
        (0, 20, 40, 55, 80, 120, 240, 285, 290, 375),
        (0.0541, -21, -16.7, -18.3, -21.9, -27.8, -23.6, -24.8, -30, -27.6),
        10**1.22,  # A ray of -0.2 dB and fading of -12.4 dB.
    ),
    "tgn-b": (tuple(range(0, 90, 10)), (0, -5.4, -2.5, -5.9, -9.2, -12.5, -15.6, -18.7, -21.8), 0),
    "tgn-d": (
        (*range(0, 100, 10), 110, 140, 170, 200, 240, 290, 340, 390),
        (0, -0.9, -1.7, -2.6, -3.5, -4.3, -5.2, -6.1, -6.9, -7.8,
         -4.6, -7.2, -9.8, -12.4, -13.7, -18, -22.3, -26.7),
        0,
    ),
}  # fmt: skip
# The delays of these are in units of `channel.delay_spread_ns`.
_SCALED = ("tdl-a", "tdl-b", "tdl-c", "tdl-d")
# The direct ray's Doppler shift over the largest. That of the SUI models, which are for fixed links, is zero.
_DIRECT_DOPPLER = {"tdl-d": 0.5**0.5, "tdld30": 0.5**0.5}
# A symbol's echoes are simulated whole, so their length sets the memory.
_LONGEST_ECHO_SYMBOLS = 16
_DIRECTIONAL = {"sui-2": ((0, 400, 1100), (0, -18, -27), 8)}


@dataclass(frozen=True)
class Profile:
    delays: FloatArray
    """In samples, not necessarily whole. A window that starts early sees every tap that much later."""
    powers: FloatArray
    """Summing to one."""
    rice_factor: float = 0.0
    """Of the first tap."""
    direct_doppler: float = 0.0
    """The Doppler shift of its direct ray, over the largest."""

    def steering(self, fft_size: int) -> ComplexArray:
        """Return each tap's response on the subcarriers, (taps, N)."""
        return delay_response(self.delays, fft_size)


def delay_response(delays: FloatArray, fft_size: int) -> ComplexArray:
    """Return what delays in samples do to the subcarriers, (delays, N)."""
    return np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(fft_size)))


def delay_profile(channel: Channel, link: Link) -> Profile:
    """Return a channel's taps at the link's sample rate."""
    if channel.directional and channel.model not in _DIRECTIONAL:
        raise InputError(
            f"channel.directional has a profile only for: {', '.join(_DIRECTIONAL)}. "
            f"Set it to false for channel.model = {channel.model!r}."
        )
    if channel.model == "awgn":
        delays, powers, rice_factor = np.zeros(1), np.ones(1), 0.0
    elif channel.model == "rayleigh":
        delays = np.arange(float(_RAYLEIGH_TAPS))
        powers, rice_factor = np.exp(-delays / _RAYLEIGH_DECAY_SAMPLES), 0.0
    else:
        own = channel.delays_ns or (), channel.powers_db or (), 0.0
        tables = _DIRECTIONAL if channel.directional else _TABLES
        delays_ns, powers_db, rice_factor = own if channel.model == "taps" else tables[channel.model]
        unit_s = 1e-9 * (channel.delay_spread_ns if channel.model in _SCALED else 1)
        delays, powers = np.array(delays_ns) * unit_s * link.sample_rate_hz, 10 ** (np.array(powers_db) / 10)
    if delays.max() > (longest := _LONGEST_ECHO_SYMBOLS * (link.fft_size + link.cyclic_prefix)):
        raise InputError(
            f"channel.model = {channel.model!r} is {delays.max():.4g} samples long at link.sample_rate_hz = "
            f"{link.sample_rate_hz:g}, and at most {longest}, or {_LONGEST_ECHO_SYMBOLS} symbols, are "
            "simulated. Take a shorter channel."
        )
    direct_doppler = _DIRECT_DOPPLER.get(channel.model, 0.0)
    return Profile(delays + link.advance, powers / powers.sum(), rice_factor, direct_doppler)


def static_gains(link: Link) -> ComplexArray:
    """Return the channel without fading, (A, L): TS 38.101-4 B.1's, at unit power on each antenna."""
    return np.array([[1, 1j], [1, -1j]] * 2)[: link.antennas, : link.layers] / link.layers**0.5


def within_prefix(channel: Channel, link: Link) -> bool:
    """Return whether every window holds its own symbol alone, at `timing_offset` and with every echo."""
    lateness, latest = timing_errors(channel, link), delay_profile(channel, link).delays.max()
    return bool(link.advance + lateness.min() >= 0 and lateness.max() + latest <= link.cyclic_prefix + 1e-6)


def window_times(link: Link) -> IntArray:
    """Return the first sample of each symbol's window, counted from the frame's first, (frame_length,)."""
    return link.grid.starts - link.advance


def timing_errors(channel: Channel, link: Link) -> FloatArray:
    """Return the samples by which the middle of each symbol of a frame arrives late, (frame_length,)."""
    middles = window_times(link) + (link.fft_size - 1) / 2
    return channel.timing_offset + channel.clock_offset_ppm * 1e-6 * middles


def sampled_fast(subcarriers: ComplexArray, offset_ppm: float) -> ComplexArray:
    """Return symbols, (M, N), as a fast clock samples them about their middles. The stretch makes ICI."""
    from scipy.signal import czt  # Slow to load, and few links need it.

    size, offset = subcarriers.shape[1], offset_ppm * 1e-6
    first, step = offset * (size - 1) / 2, 1 - offset
    turn = 2j * np.pi / size
    from_lowest = czt(np.fft.fftshift(subcarriers, axes=1), w=np.exp(turn * step), a=np.exp(-turn * first))
    samples = from_lowest * np.exp(-1j * np.pi * (first + step * np.arange(size))) / size**0.5
    return samples.astype(subcarriers.dtype)


def time_correlation(doppler: float, symbols: int) -> FloatArray:
    """Return Jakes' correlation between the symbols of a frame, (symbols, symbols)."""
    index = np.arange(symbols)
    return j0(2 * np.pi * doppler * (index[:, None] - index))


def draw_channel(channel: Channel, link: Link, frames: int, rng: np.random.Generator) -> ComplexArray:
    """Draw the response in each symbol's window on all subcarriers, (frames × frame_length or 1, N)."""
    profile = delay_profile(channel, link)
    if channel.model == "awgn":
        response = profile.steering(link.fft_size)[None]
    else:
        response = _draw_fading(channel, link, profile, frames, rng)
    if channel.timing_offset or channel.clock_offset_ppm:
        late = delay_response(timing_errors(channel, link), link.fft_size)
        response = response * np.broadcast_to(late, (frames, *late.shape))
    return response.reshape(-1, link.fft_size)


def _draw_fading(
    channel: Channel, link: Link, profile: Profile, frames: int, rng: np.random.Generator
) -> ComplexArray:
    if channel.doppler:
        variances, modes = np.linalg.eigh(time_correlation(channel.doppler, link.frame_length))
        shaping = modes * np.sqrt(np.maximum(variances, 0))
    else:
        shaping = np.ones((link.frame_length, 1))
    taps = shaping @ complex_noise(rng, (frames, shaping.shape[1], len(profile.delays)))
    if profile.rice_factor:
        direct = np.exp(2j * np.pi * rng.random((frames, 1))) * np.sqrt(profile.rice_factor)
        turns = profile.direct_doppler * channel.doppler * np.arange(link.frame_length)
        direct = direct * np.exp(2j * np.pi * turns)
        taps[..., 0] = (taps[..., 0] + direct) / np.sqrt(profile.rice_factor + 1)
    response = (taps * np.sqrt(profile.powers)) @ profile.steering(link.fft_size)
    if channel.normalise:
        response /= np.sqrt(power(response[..., link.active_bins]).mean(axis=(1, 2), keepdims=True))
    return response

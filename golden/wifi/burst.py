"""Cutting a frame into OFDM symbols, on the transmitter's sampling clock."""

from dataclasses import dataclass

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.golden.wifi.channel import delay_response
from derotate.golden.wifi.preamble import Preamble
from derotate.link.ofdm import inverse_channel, phasor, power, to_subcarriers
from derotate.link.standards.wifi.coding import decode_signal
from derotate.link.standards.wifi.legacy import (
    ACTIVE,
    DATA,
    FFT_SIZE,
    PILOTS,
    PREAMBLE,
    PREFIX,
    SAMPLE_RATE_HZ,
    SYMBOL,
    Rate,
    pilot_values,
)

MAX_CLOCK_OFFSET = 100e-6
# The standard allows 20 ppm at each end. A short frame shows little drift, and is then held near zero.
_USUAL_CLOCK_OFFSET = 20e-6
_PILOT_COLUMNS, _DATA_COLUMNS = np.searchsorted(ACTIVE, PILOTS), np.searchsorted(ACTIVE, DATA)
# From the middle of the long training symbols to the middle of SIGNAL.
_SIGNAL_AGE = FFT_SIZE + PREFIX + FFT_SIZE // 2
# Below these SNRs a frame is handed on at less than unit level, as if the gain control held the noise steady.
# A receiver with fixed soft decisions is tuned for a noise level, and trusts wrong decisions if it gets more.
# They lie 1.8 dB above what `refined` assumes, for the noise that a search on four pilots adds.
_FULL_LEVEL_SNR_DB = {2: 8.8, 4: 11.8, 16: 18.5, 64: 22.0}
_LEAST_LEVEL = 0.5


@dataclass(frozen=True)
class Burst:
    """A synchronised frame, ready for a receiver. Its first symbol is SIGNAL."""

    start: int
    """The first sample of the short training field, at 20 MS/s."""
    rate: Rate
    length: int
    """Bytes in the PSDU."""
    samples: ComplexArray
    """(symbols, 64), prefix and DC removed, at unit level or up to 6 dB less in noise."""
    channel: ComplexArray
    """(symbols, 64), with the part of the clock's drift that is less than a sample."""
    frequency_offset_hz: float
    clock_offset: float
    """Positive where the recording's clock is faster than the transmitter's."""


def read_signal(samples: ComplexArray, preamble: Preamble) -> tuple[Rate, int] | None:
    """Return a frame's rate and length, or None if its SIGNAL field is not valid."""
    matched = _matched_data(samples, preamble, 1)[0]
    return None if _is_quadrature(matched) else _signal(matched, preamble)


def has_later_format(samples: ComplexArray, preamble: Preamble) -> bool:
    """Tell whether a frame that claims 6 Mb/s is of a later format.

    In 802.11n and ac the third symbol is on the Q axis. In 802.11ax and be the second repeats SIGNAL.
    """
    first, second, third = _matched_data(samples, preamble, 3)
    return _is_quadrature(third) or _signal(second, preamble) == _signal(first, preamble)


def _signal(matched: ComplexArray, preamble: Preamble) -> tuple[Rate, int] | None:
    weights = power(preamble.channel[_DATA_COLUMNS])
    return decode_signal(matched * inverse_channel(weights.astype(complex)), weights)


def cut_burst(samples: ComplexArray, preamble: Preamble, rate: Rate, length: int) -> Burst:
    """Return a frame's symbols. Their pilots measure the clock's drift and the frequency offset left."""
    count = 1 + rate.data_symbols(length)
    times, ages = _windows(preamble, count), _SIGNAL_AGE + SYMBOL * np.arange(count)
    pilots = to_subcarriers(preamble.corrected(samples, times))[:, PILOTS] * pilot_values(count)
    reference = preamble.channel[_PILOT_COLUMNS]
    clock_offset = _clock_offset(pilots, reference, ages)
    drift = clock_offset * ages
    slips = np.rint(drift).astype(int)

    common = np.vecdot(reference * delay_response(drift, PILOTS), pilots)
    # The steps from symbol to symbol begin at the training symbols, whose phase is zero.
    turn = np.vdot(common[:-1], common[1:]) + common[0] * abs(common[0])
    residual = float(np.angle(turn)) * count / ages[-1]
    symbols = preamble.corrected(samples, times + slips[:, None])
    symbols *= phasor(-residual * (ages[:, None] + np.arange(FFT_SIZE) - FFT_SIZE // 2))
    # The middle subcarrier is sent empty. A receiver that turns each sample would spread what lies there.
    symbols -= symbols.mean(axis=1, keepdims=True)

    excess_noise = preamble.noise_variance * 10 ** (_FULL_LEVEL_SNR_DB[rate.qam] / 10)
    level = max(max(excess_noise, 1) ** -0.5, _LEAST_LEVEL)
    channel = np.zeros_like(symbols)
    channel[:, ACTIVE] = level * preamble.channel * delay_response(drift - slips)
    offset_hz = (preamble.radians_per_sample + residual) * SAMPLE_RATE_HZ / (2 * np.pi)
    return Burst(preamble.start, rate, length, level * symbols, channel, offset_hz, clock_offset)


def _windows(preamble: Preamble, count: int) -> IntArray:
    return PREAMBLE + PREFIX - preamble.advance + SYMBOL * np.arange(count)[:, None] + np.arange(FFT_SIZE)


def _matched_data(samples: ComplexArray, preamble: Preamble, count: int) -> ComplexArray:
    """Return Y·conj(H) on the first symbols' data subcarriers, less the common phase of their pilots."""
    spectra = to_subcarriers(preamble.corrected(samples, _windows(preamble, count)))
    matched = spectra[:, ACTIVE] * preamble.channel.conj()
    common = (matched[:, _PILOT_COLUMNS] * pilot_values(count)).sum(axis=1, keepdims=True)
    return matched[:, _DATA_COLUMNS] * phasor(-np.angle(common))


def _is_quadrature(matched: ComplexArray) -> bool:
    # The margin keeps a weak legacy frame, whose pilots give a poor phase, from being taken for another kind.
    return bool((matched**2).real.sum() < -0.25 * power(matched).sum())


def _clock_offset(pilots: ComplexArray, reference: ComplexArray, ages: IntArray) -> float:
    """Return the most probable clock offset, with each symbol's common phase left free."""

    def mismatch(offsets: FloatArray) -> FloatArray:
        expected = reference * delay_response(np.outer(offsets, ages), PILOTS)
        return energy - 2 * np.abs(np.vecdot(expected, pilots)).sum(axis=1)

    energy = power(pilots).sum() + len(pilots) * power(reference).sum()
    # The first grid's steps are a third of a sample at the frame's end; the main lobe is four times as wide.
    steps = max(int(3 * MAX_CLOCK_OFFSET * ages[-1]), 5)
    offsets = np.linspace(-MAX_CLOCK_OFFSET, MAX_CLOCK_OFFSET, 2 * steps + 1)
    for _ in range(3):
        errors = mismatch(offsets)
        noise_variance = max(errors.min(), 0) / (len(pilots) * (len(PILOTS) - 0.5))
        best = offsets[np.argmin(errors + noise_variance * (offsets / _USUAL_CLOCK_OFFSET) ** 2 / 2)]
        offsets = best + (offsets[1] - offsets[0]) * np.linspace(-1, 1, 11)
    return float(best)

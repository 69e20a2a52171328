"""Detection, and what a preamble tells: timing, CFO, DC, gain and channel."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from derotate.common.arrays import ComplexArray, IntArray
from derotate.golden.wifi.channel import measure_channel
from derotate.link.ofdm import phasor, power, to_samples
from derotate.link.standards.wifi.legacy import (
    ACTIVE,
    FFT_SIZE,
    LONG_START,
    LONG_TRAINING,
    PREFIX,
    SHORT_PERIOD,
)

_PERIODS_SUMMED = 6
_DETECTOR_SPAN = (_PERIODS_SUMMED + 1) * SHORT_PERIOD
_PEAK_SPACING_PERIODS = 8
# White noise passes with probability exp(-90·0.4²) = 6e-7, and a frame does from an SNR of -2 dB.
_LEAST_CORRELATION = 0.4
# Noise passes too, to the extent that a few taps fit anything. SIGNAL cannot be read below this.
_LEAST_FIT_SNR = 1.0
# The share of the power in the strongest path. A tone reaches 1/52, and 16 equal fading paths about 1/5.
_LEAST_STRONGEST_PATH = 0.06
# Mean |H|⁴ at unit power: 1 if flat, 2 in Rayleigh fading, and far more for narrowband interference.
_GREATEST_KURTOSIS = 5
# The long training symbol is sought this far after a detection, which may lie anywhere in the short field.
_LONG_SEARCH = range(80, 256)
# The training windows open early, inside their guard of 32, to allow for paths ahead of the strongest.
_LONG_ADVANCE = 12
_LONG_SAMPLES = to_samples(LONG_TRAINING)

MARGIN = 16 * SHORT_PERIOD
"""Samples that detection and synchronisation may look back."""


@dataclass(frozen=True)
class Preamble:
    start: int
    """The frame's first sample, by its strongest path."""
    radians_per_sample: float
    """The CFO."""
    receiver_dc: complex
    """Near zero CFO this is uncertain, but its error then lies on the empty subcarrier."""
    gain: float
    advance: int
    """How far each FFT window reaches back into its prefix, which centres the impulse response there."""
    channel: ComplexArray
    """(64,), as those windows see it, at unit mean power."""
    delay: float
    """The channel's mean delay after `start`, in samples."""

    def corrected(self, samples: ComplexArray, times: IntArray) -> ComplexArray:
        """Return the samples at `times` after the frame's start, with offsets and gain removed."""
        turned = (samples[self.start + times] - self.receiver_dc) * phasor(-self.radians_per_sample * times)
        return np.asarray(turned / self.gain, dtype=complex)


def detect(samples: ComplexArray) -> IntArray:
    """Return the positions where the signal repeats every 16 samples, as the short training field does."""
    periods = _centred_rows(samples, SHORT_PERIOD)
    window = np.ones(_PERIODS_SUMMED)
    energy = np.convolve(np.vecdot(periods, periods).real, window, "valid")
    product = np.abs(np.convolve(np.vecdot(periods[:-1], periods[1:]), window, "valid"))
    # Peaks are ranked by power, since a weak spur between frames repeats better than any frame does.
    product[product <= _LEAST_CORRELATION * np.maximum(energy[:-1], energy[1:])] = 0
    rows, reach = np.flatnonzero(product), _PEAK_SPACING_PERIODS
    neighbours = sliding_window_view(np.pad(product, reach), 2 * reach + 1)[rows]
    return rows[neighbours.argmax(axis=1) == reach] * SHORT_PERIOD


def synchronise(samples: ComplexArray, detection: int) -> Preamble | None:
    """Return the preamble at a detection, or None if no long training field follows it."""
    coarse = np.angle(_repetition(samples[detection : detection + _DETECTOR_SPAN], SHORT_PERIOD))
    if (long_start := _find_long_training(samples, detection, coarse / SHORT_PERIOD)) is None:
        return None
    start = long_start - LONG_START
    # The first periods are left out, since an AGC may still be settling.
    short_times = np.arange(40, 40 + _DETECTOR_SPAN).reshape(-1, SHORT_PERIOD)
    long_times = LONG_START - _LONG_ADVANCE + np.arange(2 * FFT_SIZE).reshape(2, FFT_SIZE)
    short, long = samples[start + short_times], samples[start + long_times]
    repetition = _repetition(long.ravel(), FFT_SIZE)
    if abs(repetition) <= _LEAST_CORRELATION * FFT_SIZE * long.var(axis=1).max():
        return None
    coarse = np.angle(_repetition(short.ravel(), SHORT_PERIOD)) / SHORT_PERIOD
    frequency = float(coarse + np.angle(repetition * np.exp(-1j * coarse * FFT_SIZE)) / FFT_SIZE)

    short_turn, long_turn = phasor(-frequency * short_times), phasor(-frequency * long_times)
    dc = _receiver_dc([short * short_turn, long * long_turn], [short_turn, long_turn])
    fit = measure_channel((long - dc) * long_turn, LONG_TRAINING, _LONG_ADVANCE)
    if fit.snr < _LEAST_FIT_SNR or (power(fit.response / fit.gain) ** 2).mean() > _GREATEST_KURTOSIS:
        return None
    advance = fit.advance(PREFIX)
    return Preamble(start, frequency, dc, fit.gain, advance, fit.seen(advance), fit.delay)


def _centred_rows(samples: ComplexArray, period: int) -> ComplexArray:
    """Return whole periods less their means: DC goes, and a repetition stays one at any CFO."""
    rows = samples[: len(samples) // period * period].reshape(-1, period)
    return rows - (rows @ np.full(period, 1 / period, dtype=rows.dtype))[:, None]


def _repetition(samples: ComplexArray, period: int) -> complex:
    rows = _centred_rows(samples, period)
    return complex(np.vdot(rows[:-1], rows[1:]))


def _find_long_training(samples: ComplexArray, detection: int, radians_per_sample: float) -> int | None:
    first = detection + _LONG_SEARCH.start
    region = samples[first : detection + _LONG_SEARCH.stop + 2 * FFT_SIZE - 1]
    template = _LONG_SAMPLES * phasor(radians_per_sample * np.arange(FFT_SIZE))
    match = np.abs(np.correlate(region - region.mean(), template))
    both = match[:-FFT_SIZE] * match[FFT_SIZE:]
    best = int(both.argmax())
    perfect = len(ACTIVE) * FFT_SIZE * region[best : best + 2 * FFT_SIZE].var()
    return first + best if both[best] > _LEAST_STRONGEST_PATH * perfect > 0 else None


def _receiver_dc(fields: list[ComplexArray], turns: list[ComplexArray]) -> complex:
    """Return the receiver's DC, by least squares beside the transmitter's: a training period has no mean.

    Near zero CFO the two are almost one, and noise can make them large and opposite. Their sum
    then holds only within the preamble, so the transmitter's is left for each symbol's own mean to remove.
    """

    def sums(arrays: list[ComplexArray]) -> ComplexArray:
        return np.concatenate([rows.sum(axis=1) / rows.shape[1] ** 0.5 for rows in arrays])

    model = np.column_stack([sums(turns), sums([np.ones_like(turn) for turn in turns])])
    return complex(np.linalg.lstsq(model, sums(fields), rcond=0.01)[0][0])

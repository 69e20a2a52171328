"""Cutting a synchronised frame into symbols with their channel, on the transmitter's sampling clock."""

from dataclasses import dataclass

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.golden.wifi.channel import delay_response
from derotate.golden.wifi.timing import Timing
from derotate.link.grid import Grid
from derotate.link.ofdm import phasor, power, to_subcarriers
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.legacy import FFT_SIZE, PILOTS, SAMPLE_RATE_HZ, Rate

MAX_CLOCK_OFFSET = 100e-6
SPARE_SAMPLES = 32
"""More than that offset and a late path add to the longest frame."""
# The standard allows 20 ppm at each end. A short frame shows little drift, and is then held near zero.
_USUAL_CLOCK_OFFSET = 20e-6
_SUBCARRIERS = np.fft.fftfreq(FFT_SIZE, 1 / FFT_SIZE)
# Below these SNRs a frame is handed on at less than unit level, as if the AGC held the noise steady.
# A receiver with fixed soft decisions is tuned for a noise level, and trusts wrong decisions if it gets more.
# They lie 1.8 dB above what `refined` assumes, for the noise that a search on four pilots adds.
_FULL_LEVEL_SNR_DB = {2: 8.8, 4: 11.8, 16: 18.5, 64: 22.0}
_LEAST_LEVEL = 0.5


@dataclass(frozen=True)
class Arrival:
    """A whole frame, synchronised in time and coarse frequency. `header.grid` describes its symbols."""

    start: int
    """The first sample of the short training field in the recording, at 20 MS/s."""
    header: Header
    samples: ComplexArray
    """(grid.samples + SPARE_SAMPLES,), by the strongest path, with about unit energy on each subcarrier."""
    frequency_offset_hz: float
    """What has been taken out."""
    advance: int
    """How many samples early the windows of the preamble and the header open."""
    gain: float
    """What the recording's samples have been divided by."""
    delay: float
    """The channel's mean delay after the strongest path, in samples."""
    timing: Timing
    """That of the data."""


@dataclass(frozen=True)
class Burst:
    """The M symbols after a frame's last training, ready for a receiver: the last M of `header.grid`.

    They are SIGNAL and the data in 802.11a, and the data alone in 802.11n.
    """

    start: int
    """The first sample of the short training field, at 20 MS/s."""
    header: Header
    samples: ComplexArray
    """(M, 64), prefix and DC removed, at unit level or up to 6 dB less in noise."""
    channel: ComplexArray
    """(M, 64), with the part of the SFO's drift that is less than a sample."""
    frequency_offset_hz: float
    clock_offset: float
    """The SFO: positive where the recording's clock is faster than the transmitter's."""
    grid: Grid | None = None
    """For a full receiver, which gets all the frame's symbols as they came, with no channel and no SFO."""

    @property
    def rate(self) -> Rate:
        return self.header.rate

    @property
    def length(self) -> int:
        """Bytes in the PSDU."""
        return self.header.length


def cut_burst(arrival: Arrival) -> Burst:
    """Return a frame's symbols. Their pilots measure the SFO and the CFO that is left."""
    grid, window = arrival.header.grid, np.arange(FFT_SIZE)
    assert grid.values is not None
    advance, fit, training = arrival.timing
    response, last = fit.seen(advance), training.stop - 1

    starts = grid.starts[last + 1 :]
    times, ages = starts[:, None] - advance + window, starts - grid.starts[training].mean()
    pilots = to_subcarriers(arrival.samples[times])[:, PILOTS] * grid.values[last + 1 :, PILOTS] / fit.gain
    clock_offset = _clock_offset(pilots, response[PILOTS], ages)
    drift = clock_offset * ages
    slips = np.rint(drift).astype(int)

    common = np.vecdot(response[PILOTS] * delay_response(drift, PILOTS), pilots)
    # The steps from symbol to symbol begin at the training symbols, whose phase is zero.
    turn = np.vdot(common[:-1], common[1:]) + common[0] * abs(common[0])
    residual = float(np.angle(turn)) * len(ages) / ages[-1]
    symbols = arrival.samples[times + slips[:, None]]
    symbols *= phasor(-residual * (ages[:, None] + window - FFT_SIZE // 2))
    # The middle subcarrier is sent empty. A receiver that turns each sample would spread what lies there.
    symbols -= symbols.mean(axis=1, keepdims=True)

    level = _level(
        (training.stop - training.start) * fit.noise_variance / fit.gain**2, arrival.header.rate.qam
    )
    channel = level * response * delay_response(drift - slips, _SUBCARRIERS)
    offset_hz = arrival.frequency_offset_hz + residual * SAMPLE_RATE_HZ / (2 * np.pi)
    return Burst(arrival.start, arrival.header, level / fit.gain * symbols, channel, offset_hz, clock_offset)


def _level(noise_variance: float, qam: int) -> float:
    excess = noise_variance * 10 ** (_FULL_LEVEL_SNR_DB[qam] / 10)
    return float(max(max(excess, 1) ** -0.5, _LEAST_LEVEL))


def _clock_offset(pilots: ComplexArray, reference: ComplexArray, ages: FloatArray) -> float:
    """Return the most probable SFO, with each symbol's common phase left free."""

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

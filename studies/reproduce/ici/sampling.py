"""Jitter as phase noise (eq. 10), against an RF waveform really sampled at jittered instants."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.design.schema import Design
from derotate.link.keys import Link
from derotate.link.ofdm import phasor, power, to_subcarriers
from derotate.link.transmission import transmit
from derotate.studies.reproduce.experiment import Measurement, Run
from derotate.studies.reproduce.ici.paper import PAPER, Settings, jitter, lte

# A converter at four times the link's rate. The carrier is 32¼ times that, and so aliases to a quarter of it,
# as far as can be from its image.
_DIRECT_RF: Settings = {
    "link.fft_size": 4096,
    "link.cyclic_prefix": 0,
    "link.frame_symbols": 1,
    "link.sample_rate_hz": 61.44e6,
    "link.carrier_hz": 32.25 * 61.44e6,
}


@dataclass(frozen=True)
class SamplingCheck:
    """Powers on the active subcarriers, for each symbol, against unit symbol energy."""

    distortion: FloatArray
    """What the jitter does to the sampled waveform."""
    model_error: FloatArray
    """What eq. 10 misses of that."""
    predicted_error: float
    """The mean of `model_error` in theory."""


def check_sampling(rms_ps: float, symbols: int, rng: np.random.Generator) -> SamplingCheck:
    """Sample the real passband waveform at nT + ζ, mix it down, and compare it with the simulated link."""
    design = lte(_DIRECT_RF, jitter(rms_ps))
    link, sent = design.link, transmit(design, symbols, rng)
    nominal_s = np.arange(link.fft_size) / link.sample_rate_hz
    instants_s = nominal_s + sent.phase / (2 * np.pi * link.carrier_hz)
    real = np.array([_passband(link, *pair) for pair in zip(sent.symbols, instants_s, strict=True)])
    sampled = to_subcarriers(2 * real * phasor(-2 * np.pi * link.carrier_hz * nominal_s))
    distortion, model_error = (
        power(sampled - other)[:, link.active_bins].mean(axis=1)
        for other in (sent.symbols, to_subcarriers(sent.rotated))
    )
    return SamplingCheck(distortion, model_error, _predicted_error(design, rms_ps))


@PAPER.experiment("sampling", "Jitter as phase noise, against sampling at jittered instants")
def sampling(run: Run) -> list[Measurement]:
    check = check_sampling(50, run.size(quick=20, full=200), np.random.default_rng(run.seed))
    run.save(["distortion", "model_error"], np.transpose([check.distortion, check.model_error]).tolist())
    powers = {"distortion by 50 ps": check.distortion, "error of eq. 10": check.model_error}
    means = [Measurement.of_mean(quantity, None, own, "dB").through(_db) for quantity, own in powers.items()]
    predicted_db = float(_db(check.predicted_error))
    return [*means, Measurement("error of eq. 10, in theory", None, predicted_db, unit="dB")]


def _db(power: Any) -> Any:
    return 10 * np.log10(power)


def _passband(link: Link, subcarriers: ComplexArray, instants_s: FloatArray) -> FloatArray:
    """Eq. 6 and 7: every subcarrier as a real tone at its own radio frequency."""
    tones_hz = link.carrier_hz + fft.fftfreq(link.fft_size, 1 / link.sample_rate_hz)[link.active_bins]
    values = subcarriers[link.active_bins] / link.fft_size**0.5
    return np.cos(2 * np.pi * np.outer(instants_s, tones_hz) + np.angle(values)) @ np.abs(values)


def _predicted_error(design: Design, rms_ps: float) -> float:
    """Return the two terms that eq. 10 drops: the envelope's own motion in ζ, and the ICI from the image."""
    link, size = design.link, design.link.fft_size
    offsets_hz = fft.fftfreq(size, 1 / link.sample_rate_hz)[link.active_bins]
    envelope = np.mean((2 * np.pi * offsets_hz * rms_ps * 1e-12) ** 2)
    lags = np.arange(size)
    correlation = (size - lags) * np.exp(-design.oscillator.structure(link, lags) / 2)
    leakage = (2 * fft.fft(correlation).real - size) / size**2  # E|J(k)|²
    # Subcarrier l has its image at N/2 - l.
    distances = (link.active_bins[:, None] + link.active_bins - size // 2) % size
    return float(envelope + leakage[distances].sum(axis=1).mean())

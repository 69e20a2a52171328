"""What the receiver's mixer and ADC do to the samples."""

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.link.impairments import Impairments


def mixed(
    impairments: Impairments, samples: ComplexArray, signal_power: float, rng: np.random.Generator
) -> ComplexArray:
    """Return (A, samples) with the I/Q imbalance, and with a DC offset whose phase is each antenna's own."""
    if impairments.iq_gain_db or impairments.iq_phase_deg:
        gain_of_q = 10 ** (-impairments.iq_gain_db / 20) * np.exp(1j * np.radians(impairments.iq_phase_deg))
        # The wanted part keeps its gain, so that the channel stays true.
        samples = samples + complex((1 - gain_of_q) / (1 + gain_of_q.conjugate())) * samples.conj()
    if impairments.dc_db is not None:
        level = np.sqrt(signal_power * 10 ** (impairments.dc_db / 10))
        samples = samples + (level * np.exp(2j * np.pi * rng.random((len(samples), 1)))).astype(samples.dtype)
    return samples


def converted(impairments: Impairments, samples: ComplexArray, powers: FloatArray) -> ComplexArray:
    """Return samples as the ADC rounds and clips them, on their own scale. The AGC has measured `powers`."""
    assert impairments.adc_bits
    levels = 1 << impairments.adc_bits - 1
    full_scale = np.sqrt(powers / 2) * 10 ** (impairments.adc_back_off_db / 20)
    step = np.maximum(full_scale / levels, 1e-30).astype(samples.real.dtype)
    real, imaginary = (
        np.rint(x / step).clip(-levels, levels - 1) * step for x in (samples.real, samples.imag)
    )
    return (real + 1j * imaginary).astype(samples.dtype)

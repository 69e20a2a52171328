"""The common phase of known symbols, and the chain that rotates, transforms and equalises."""

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.link.ofdm import inverse_channel, to_subcarriers


def common_phase(spectrum: ComplexArray, reference: ComplexArray) -> FloatArray:
    """Return arg Σ Y·conj(R), the likeliest common phase; R is H·S where S is known and zero elsewhere."""
    return np.angle((spectrum * reference.conj()).sum(axis=-1))


def demodulate(samples: ComplexArray, correction: ComplexArray, channel: ComplexArray) -> ComplexArray:
    """Multiply the samples by `correction`, transform them, and divide by the channel."""
    symbols = to_subcarriers(samples * correction)
    symbols *= inverse_channel(channel)
    return symbols

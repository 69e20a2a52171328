"""From several antennas, or from another receiver's equaliser, to one spectrum and channel for each layer.

With e an unbiased equaliser's output and w its weight, a layer is the spectrum √w·e through the channel √w.
ICI reaches only a few subcarriers, over which the channel hardly changes, so the passes can work on that.
"""

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.link.ofdm import power


def combined(
    spectra: ComplexArray, channels: ComplexArray, noise: FloatArray
) -> tuple[ComplexArray, ComplexArray]:
    """Return the layers, each (L, M, N), by MRC for one and by LMMSE for two.

    `spectra` is (A, M, N), `channels` (A, L, M, N) and `noise` (M,). Weights are scaled by L/A, to about one.
    """
    matched = (channels.conj() * spectra[:, None]).sum(axis=0)
    weights = power(channels).sum(axis=0)
    if len(weights) == 2:
        cross = (channels[:, 0].conj() * channels[:, 1]).sum(axis=0)
        other = weights[::-1] + noise[:, None].astype(weights.dtype)
        matched = matched - np.stack([cross, cross.conj()]) * matched[::-1] / other
        weights = np.maximum(weights - power(cross) / other, 0)
    symbols = np.divide(matched, weights, out=np.zeros_like(matched), where=weights > 1e-12)
    return as_layers(symbols, weights * (len(weights) / len(spectra)))


def as_layers(symbols: ComplexArray, weights: FloatArray) -> tuple[ComplexArray, ComplexArray]:
    channels = np.sqrt(weights).astype(symbols.dtype)
    return symbols * channels, channels

"""The channel estimate: the long training symbols, fitted to a short impulse response.

Noise and ICI spread over all 52 subcarriers, while a channel of W samples' spread fills only about W of
those dimensions. Each hypothesis is a flat delay profile, with a centre, a width and a signal-to-noise ratio.
The likeliest one gives the Wiener filter, so a long or clean channel is left nearly as it was measured.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, Numbers
from derotate.link.ofdm import phasor, power
from derotate.link.standards.wifi.legacy import ACTIVE, FFT_SIZE

_CENTRES = np.arange(-8, 11)
_WIDTHS = np.array([1, 2, 3, 5, 8, 12, 17, 24])
_SNRS = 10 ** (np.arange(-10, 100, 3) / 10)


@dataclass(frozen=True)
class ChannelFit:
    response: ComplexArray
    """On the active subcarriers, in ascending frequency."""
    centre: int
    """The middle of the impulse response, in samples."""
    snr: float
    """The power that the fit explains, over the power that it leaves."""
    noise_variance: float
    """On each measured subcarrier, at its likeliest."""


def delay_response(samples: Numbers | float, subcarriers: FloatArray = ACTIVE) -> ComplexArray:
    """Return the frequency response of each delay, with the subcarriers on a new last axis."""
    return phasor(-2 * np.pi / FFT_SIZE * np.multiply.outer(samples, subcarriers))


def fit_channel(measured: ComplexArray) -> ChannelFit:
    """Fit a response measured on the active subcarriers, whose strongest path is near delay zero."""
    centring, bases, variances, log_determinants = _hypotheses()
    centred = measured * centring
    energies = (centred.real @ bases) ** 2 + (centred.imag @ bases) ** 2
    # The Gaussian likelihood of each (width, centre, SNR), with the noise level at its likeliest.
    noise = energies @ (1 / variances) / len(ACTIVE)
    costs = len(ACTIVE) * np.log(noise) + log_determinants
    width, centre, snr = np.unravel_index(costs.argmin(), costs.shape)
    gains = 1 - 1 / variances[width, :, snr]
    response = bases[width] @ (gains * (centred[centre] @ bases[width])) * centring[centre].conj()
    left = max(power(measured - response).sum(), 1e-12 * power(measured).sum())
    explained = float(power(response).sum() / left)
    return ChannelFit(response, int(_CENTRES[centre]), explained, float(noise[width, centre, snr]))


@cache
def _hypotheses() -> tuple[ComplexArray, FloatArray, FloatArray, FloatArray]:
    """Return the centring ramps, each width's eigenvectors, their variances at each SNR, and their Σ log."""
    covariances = np.sinc(_WIDTHS[:, None, None] * np.subtract.outer(ACTIVE, ACTIVE) / FFT_SIZE)
    eigenvalues, bases = np.linalg.eigh(covariances)
    variances = 1 + np.maximum(eigenvalues, 0)[..., None] * _SNRS
    return delay_response(-_CENTRES), bases, variances, np.log(variances).sum(axis=1, keepdims=True)

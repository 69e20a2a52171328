"""The channel estimate: the long training symbols, fitted to a short impulse response.

Noise and ICI spread over all 52 or 56 subcarriers, while a channel of W samples' spread fills only about W of
those dimensions. Each hypothesis is a flat delay profile, with a centre, a width and a signal-to-noise ratio.
The likeliest one gives the Wiener filter, so a long or clean channel is left nearly as it was measured.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray, Numbers
from derotate.link.ofdm import phasor, power, to_subcarriers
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
    width: int
    """The length of the impulse response, in samples."""
    strongest: int
    """The strongest path's delay. An 802.11n sender's cyclic shifts move it in the middle of a frame."""
    snr: float
    """The power that the fit explains, over the power that it leaves."""
    noise_variance: float
    """On each measured subcarrier, at its likeliest."""

    @property
    def gain(self) -> float:
        return float(np.sqrt(power(self.response).mean()))

    @property
    def delay(self) -> float:
        """The mean delay in samples, from the response's turn between neighbouring subcarriers."""
        lower, upper = np.split(self.response, 2)
        turn = np.vdot(lower[1:], lower[:-1]) + np.vdot(upper[1:], upper[:-1])
        return float(np.angle(turn)) * FFT_SIZE / (2 * np.pi)

    def advance(self, prefix: int) -> int:
        """Return how far an FFT window should reach back into its prefix, to centre the response there."""
        least, most = 3 * prefix // 16 - self.strongest, 7 * prefix // 8 - self.strongest
        return min(max(prefix // 2 - self.centre, least), most)

    def seen(self, advance: int) -> ComplexArray:
        """Return the response that such a window sees, (64,) in FFT order, at unit mean power."""
        channel, active = np.zeros(FFT_SIZE, dtype=complex), _subcarriers(len(self.response))
        channel[active] = self.response * delay_response(advance, active) / self.gain
        return channel


def delay_response(samples: Numbers | float, subcarriers: Numbers = ACTIVE) -> ComplexArray:
    """Return the frequency response of each delay, with the subcarriers on a new last axis."""
    return phasor(-2 * np.pi / FFT_SIZE * np.multiply.outer(samples, subcarriers))


def measure_channel(symbols: ComplexArray, training: Numbers, advance: int) -> ChannelFit:
    """Fit the channel to `symbols`, (T, 64), cut `advance` samples early, each of which sent `training`."""
    active = _subcarriers(int(np.count_nonzero(training)))
    measured = to_subcarriers(symbols.mean(axis=0)) * training.conj()
    return fit_channel(measured[active] * delay_response(-advance, active))


def fit_channel(measured: ComplexArray) -> ChannelFit:
    """Fit a response measured on the active subcarriers, whose strongest path is near delay zero."""
    centring, bases, variances, log_determinants = _hypotheses(len(measured))
    centred = measured * centring
    energies = (centred.real @ bases) ** 2 + (centred.imag @ bases) ** 2
    # The Gaussian likelihood of each (width, centre, SNR), with the noise level at its likeliest.
    noise = energies @ (1 / variances) / len(measured)
    costs = len(measured) * np.log(noise) + log_determinants
    width, centre, snr = np.unravel_index(costs.argmin(), costs.shape)
    gains = 1 - 1 / variances[width, :, snr]
    response = bases[width] @ (gains * (centred[centre] @ bases[width])) * centring[centre].conj()
    left = max(power(measured - response).sum(), 1e-12 * power(measured).sum())
    explained = float(power(response).sum() / left)
    strongest = int(_CENTRES[np.abs(centred.sum(axis=1)).argmax()])
    span = int(_CENTRES[centre]), int(_WIDTHS[width])
    return ChannelFit(response, *span, strongest, explained, float(noise[width, centre, snr]))


@cache
def _subcarriers(count: int) -> IntArray:
    return np.r_[-count // 2 : 0, 1 : count // 2 + 1]


@cache
def _hypotheses(count: int) -> tuple[ComplexArray, FloatArray, FloatArray, FloatArray]:
    """Return the centring ramps, each width's eigenvectors, their variances at each SNR, and their Σ log."""
    active = _subcarriers(count)
    covariances = np.sinc(_WIDTHS[:, None, None] * np.subtract.outer(active, active) / FFT_SIZE)
    eigenvalues, bases = np.linalg.eigh(covariances)
    variances = 1 + np.maximum(eigenvalues, 0)[..., None] * _SNRS
    return delay_response(-_CENTRES, active), bases, variances, np.log(variances).sum(axis=1, keepdims=True)

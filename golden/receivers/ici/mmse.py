"""Receiver `petrovic` with `ici.estimator = "mmse"`, as the best-match paper describes its reference 5.

With J the Fourier coefficients of exp(iθ) nearest to DC, A the matrix of the decided H·S shifted by each of
them, and R = E[J·Jᴴ], the estimate is (Aᴴ·A + σ²·R⁻¹)⁻¹·Aᴴ·Y, where σ² is the noise plus the ICI of the
other coefficients.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import matmul_toeplitz

from derotate.common.arrays import ComplexArray
from derotate.design.schema import Design
from derotate.golden.receivers.baselines.stage import feed_back, fourier_fit
from derotate.golden.receivers.joint.plan import told_noise_variance
from derotate.link.batch import Batch, Reception
from derotate.link.ofdm import fourier_basis

# Keeps R invertible for a perfect oscillator.
_LEAST_VARIANCE = 1e-10


def receive(design: Design, estimates: bool, batch: Batch) -> Reception:
    link = design.link
    harmonics = min(design.ici.harmonics, (link.fft_size - 1) // 2)
    correlation = coefficient_correlation(design, harmonics)
    left_over = max(1 - np.trace(correlation).real, 0) * len(link.active_bins) / link.fft_size
    variance = told_noise_variance(design, batch.noise_variance) + left_over
    penalty = variance * np.linalg.inv(correlation + _LEAST_VARIANCE * np.eye(len(correlation)))
    fit = fourier_fit(link.fft_size, harmonics, penalty)
    return feed_back(design, batch, fit, design.ici.iterations, "mmse" if estimates else None)


@lru_cache(maxsize=16)
def coefficient_correlation(design: Design, harmonics: int) -> ComplexArray:
    """Return E[J·Jᴴ] for coefficients -`harmonics` to `harmonics`, from E[exp(iθ[n] - iθ[m])] = exp(-D/2)."""
    size = design.link.fft_size
    basis = fourier_basis(size, range(-harmonics, harmonics + 1)).T / size
    coherence = np.exp(-design.assumed_oscillator.structure(design.link, np.arange(size)) / 2)
    return basis.conj().T @ matmul_toeplitz(coherence, basis)

"""Receivers `power-series` and `fourier-ls`, references 13 and 14 of the best-match paper.

They are built from that paper's description, not from their own papers. Both correct the common phase from
the pilots, then repeatedly decide, fit a smooth phase to y·conj(x̂), and de-rotate.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, Numbers
from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.golden.blocks.decisions import decided_symbols
from derotate.golden.blocks.equaliser import common_phase
from derotate.golden.receivers.baselines import de_ici
from derotate.golden.receivers.baselines.channel import channel_estimator
from derotate.golden.receivers.joint.plan import (
    check_frames,
)
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.ofdm import fourier_basis, inverse_channel, phasor, power, to_samples, to_subcarriers

PhaseFit = Callable[[ComplexArray, FloatArray, FloatArray], FloatArray]
"""Maps y·conj(x̂), |x̂|² and the phase so far to a better phase; all are (M, N)."""

# Keeps the normal equations of an all-zero symbol solvable.
_RIDGE = 1e-6


def power_series(design: Design, estimates: bool, batch: Batch) -> Reception:
    settings = design.baselines
    fit, method = _polynomial_fit(design.link.fft_size, settings.order), settings.channel or "mmse"
    return feed_back(design, batch, fit, settings.iterations, method if estimates else None)


def fourier_ls(design: Design, estimates: bool, batch: Batch) -> Reception:
    settings, size = design.baselines, design.link.fft_size
    # As many coefficients as samples fit each sample exactly.
    fit = _sample_fit if settings.coefficients == "all" else fourier_fit(size, settings.coefficients // 2)
    method = settings.channel or "interpolate"
    return feed_back(design, batch, fit, settings.iterations, method if estimates else None)


def feed_back(
    design: Design, batch: Batch, fit: PhaseFit, rounds: int, channel_method: str | None
) -> Reception:
    """Correct the common phase, then run `rounds` of deciding, fitting the phase and de-rotating."""
    estimate = channel_estimator(design, batch, channel_method) if channel_method else None
    check_frames(design, len(batch), batch.qam, decodes=rounds > 0 and design.link.code != "none")
    spectrum = to_subcarriers(batch.samples)
    channel = estimate(spectrum, None, None) if estimate else batch.channel
    common = common_phase(spectrum, channel * batch.known)
    phase = common[:, None]
    spectrum *= phasor(-phase)
    for _ in range(rounds):
        decided = decided_symbols(design.link, batch, spectrum * inverse_channel(channel), power(channel))
        rebuilt = to_samples(channel * decided)
        phase = fit(batch.samples * rebuilt.conj(), power(rebuilt), phase)
        spectrum = to_subcarriers(batch.samples * phasor(-phase))
        if estimate:
            channel = estimate(spectrum, decided, channel)
            # An estimate from past symbols lags behind any drift in their phase.
            lag = common_phase(spectrum, channel * decided)[:, None]
            phase, spectrum = phase + lag, spectrum * phasor(-lag)
    return Reception(spectrum * inverse_channel(channel), power(channel), np.zeros(len(batch), int), common)


def fourier_fit(size: int, harmonics: int, penalty: ComplexArray | None = None) -> PhaseFit:
    """Return the fit of exp(iθ)'s Fourier coefficients: least squares, or with a quadratic `penalty`."""
    basis = fourier_basis(size, range(-harmonics, harmonics + 1)).T
    return lambda products, weights, _: np.angle(_least_squares(basis, products, weights, penalty))


def _polynomial_fit(size: int, order: int) -> PhaseFit:
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, size), order)

    def fit(products: ComplexArray, weights: FloatArray, phase: FloatArray) -> FloatArray:
        """Take one Gauss-Newton step."""
        return phase + _least_squares(basis, (products * phasor(-phase)).imag, weights).real

    return fit


def _sample_fit(products: ComplexArray, _weights: FloatArray, _phase: FloatArray) -> FloatArray:
    return np.angle(products)


def _least_squares(
    basis: Numbers, products: Numbers, weights: FloatArray, penalty: ComplexArray | None = None
) -> Numbers:
    """Return the g in the span of `basis` that minimises Σ|y - g·x̂|², for each symbol."""
    basis, count = basis.astype(products.dtype), basis.shape[1]
    pairs = (basis.conj()[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    normal = (weights @ pairs).reshape(-1, count, count) + _RIDGE * np.eye(count)
    solution = np.linalg.solve(
        normal if penalty is None else normal + penalty, (products @ basis.conj())[..., None]
    )
    return solution[..., 0].astype(products.dtype) @ basis.T


def build_power_series(context: BuildContext[Receiver]) -> Receiver:
    return partial(power_series, context.design, context.estimates)


def build_fourier_ls(context: BuildContext[Receiver]) -> Receiver:
    return partial(fourier_ls, context.design, context.estimates)


def build_de_ici(context: BuildContext[Receiver]) -> Receiver:
    return partial(de_ici.receive, de_ici.filter_taps(context.design))

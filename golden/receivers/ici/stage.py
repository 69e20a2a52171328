"""Receivers `petrovic`, `bittner` and `li-te`, after Syrjälä and Valkama.

Each decides the symbols, fits a short Fourier series ĵ[n] to exp(iθ[n]), and takes it out. Such a series is
periodic and the phase is not, so the fit is poor at a symbol's ends; the three differ in what they do there.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.design.building import BuildContext
from derotate.golden.blocks.equaliser import demodulate
from derotate.golden.receivers.ici import mmse
from derotate.golden.receivers.ici.channel import estimate_channel
from derotate.golden.receivers.ici.plan import Ends, Series, harmonic_orders
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.ofdm import (
    fourier_basis,
    phasor,
    power,
    to_samples,
    wrapped,
)

# Added to the diagonal, as a share of it, so that a singular system has a solution.
_LOADING = 1e-6


def receive(plan: Series, start: Receiver, batch: Batch) -> Reception:
    if plan.estimates:
        batch = replace(batch, channel=estimate_channel(plan, batch))
    first = start(batch)
    symbols = first.symbols
    for _ in range(plan.settings.iterations):
        rotation = estimate_rotation(plan, batch, symbols)
        symbols = demodulate(batch.samples, rotation.conj(), batch.channel)  # Eq. 12, in time.
    return replace(first, symbols=symbols)


def estimate_rotation(plan: Series, batch: Batch, symbols: ComplexArray) -> ComplexArray:
    """Return the receiver's estimate of exp(iθ), (M, N), from decisions on `symbols`."""
    decided = np.where(batch.known_mask, batch.known, batch.nearest_points(plan.link, symbols))
    rebuilt = to_samples(batch.channel * decided)
    product, energy = batch.samples * rebuilt.conj(), power(rebuilt)
    rotation = fit_series(product, energy, plan.settings.harmonics)
    edge, (previous, following) = plan.edge, plan.neighbours(len(batch))
    if plan.ends == Ends.INTERPOLATED:
        return phasor(interpolate_tails(np.angle(rotation), edge, following))
    if plan.ends == Ends.SHIFTED:
        # A window that is shifted into a neighbour has its poor ends elsewhere. The series is periodic, so
        # the neighbour's samples can simply take the places of those that leave the window.
        head, tail = plan.edge_masks()
        for ends, borrowed, other in ((head, tail, previous), (tail, head, following)):
            products, energies = (np.where(borrowed, values[other], values) for values in (product, energy))
            rotation = np.where(ends, fit_series(products, energies, plan.settings.harmonics), rotation)
    return rotation


def fit_series(product: ComplexArray, energy: FloatArray, harmonics: int) -> ComplexArray:
    """Return the series ĵ that minimises Σ|y - ĵ·x̂|², from y·conj(x̂) and |x̂|².

    This is eq. 14 with every subcarrier as a row. By Parseval, M^H·Y is the DFT of y·conj(x̂), and M^H·M is
    the Toeplitz matrix of the DFT of |x̂|².
    """
    orders = harmonic_orders(harmonics)
    basis = fourier_basis(product.shape[1], harmonic_orders(2 * harmonics)).astype(product.dtype)
    gram = (energy @ basis.conj().T)[:, orders[:, None] - orders].astype(complex)
    gram += (_LOADING * gram[:, :1, :1] + 1e-100) * np.eye(len(orders))
    coefficients = np.linalg.solve(gram, (product @ basis[orders].conj().T)[..., None])[..., 0]
    return coefficients.astype(product.dtype) @ basis[orders]


def interpolate_tails(phase: FloatArray, edge: int, following: IntArray) -> FloatArray:
    """Eq. 16: join sample N - L of each symbol to sample L of the next by a line, the shorter way round.

    >>> interpolate_tails(np.array([[0, 0, 0, 9], [9, 9, 2, 2.0]]), 2, np.array([1, 1]))
    array([[0. , 0. , 0. , 0.5],
           [1. , 1.5, 2. , 2. ]])
    """
    result, rows = phase.copy(), np.flatnonzero(following != np.arange(len(phase)))
    if edge:
        start = phase[rows, -edge, None]
        step = wrapped(phase[rows + 1, edge, None] - start)
        line = start + step * np.arange(2 * edge) / (2 * edge)
        result[rows, -edge:], result[rows + 1, :edge] = line[:, :edge], line[:, edge:]
    return result


def build_petrovic(context: BuildContext[Receiver]) -> Receiver:
    if context.keys.estimator == "mmse":
        return partial(mmse.receive, context.design, context.estimates)
    return _series(context, Ends.KEPT)


def build_bittner(context: BuildContext[Receiver]) -> Receiver:
    return _series(context, Ends.SHIFTED)


def build_li_te(context: BuildContext[Receiver]) -> Receiver:
    return _series(context, Ends.INTERPOLATED)


def _series(context: BuildContext[Receiver], ends: Ends) -> Receiver:
    plan = Series(context.design.link, context.keys, ends, context.estimates)
    return partial(receive, plan, context.stage("cpe"))

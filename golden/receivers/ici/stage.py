"""Receivers `petrovic`, `bittner` and `li-te`, after Syrjälä and Valkama.

Each decides the symbols, fits a short Fourier series ĵ[n] to exp(iθ[n]), and takes it out. Such a series is
periodic and the phase is not, so the fit is poor at a symbol's ends; the three differ in what they do there.
"""

from dataclasses import replace

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.golden.receivers.cpe import stage as cpe
from derotate.golden.receivers.ici import mmse as petrovic_mmse
from derotate.golden.receivers.ici.channel import estimate_channel, phase_runs
from derotate.link.batch import Batch, Reception
from derotate.link.ofdm import (
    fourier_basis,
    inverse_channel,
    phasor,
    power,
    to_samples,
    to_subcarriers,
    wrapped,
)

# The paper's windows, as shares of its symbol.
_WINDOWS = {"li-te": ("interpolation_samples", 155 / 1024), "bittner": ("shift_samples", 70 / 1024)}
# Added to the diagonal, as a share of it, so that a singular system has a solution.
_LOADING = 1e-6


def receive(design: Design, batch: Batch) -> Reception:
    if uses_mmse(design):
        return petrovic_mmse.receive(design, batch)
    check(design)
    if not design.channel.known:
        batch = replace(batch, channel=estimate_channel(design, batch))
    first = cpe.receive(design.with_receiver("cpe"), batch)
    inverse, symbols = inverse_channel(batch.channel), first.symbols
    for _ in range(design.ici.iterations):
        rotation = estimate_rotation(design, batch, decide(design, batch, symbols))
        symbols = to_subcarriers(batch.samples * rotation.conj()) * inverse  # Eq. 12, in time.
    return replace(first, symbols=symbols)


def uses_mmse(design: Design) -> bool:
    return design.receiver == "petrovic" and design.ici.estimator == "mmse"


def check(design: Design) -> None:
    """Refuse keys that do not fit the link."""
    harmonics, active, size = design.ici.harmonics, len(design.link.active_bins), design.link.fft_size
    if 2 * harmonics + 1 > active:
        raise InputError(
            f"ici.harmonics = {harmonics} gives {2 * harmonics + 1} unknowns, and the link has {active} "
            f"active subcarriers. Lower it to at most {(active - 1) // 2}."
        )
    if edge_samples(design) > size // 2:
        raise InputError(
            f"ici.{_WINDOWS[design.receiver][0]} = {edge_samples(design)} is more than half of the symbol's "
            f"{size} samples. Lower it to at most {size // 2}."
        )


def edge_samples(design: Design) -> int:
    """Return the samples at each end of a symbol whose estimate the receiver replaces."""
    if design.receiver not in _WINDOWS:
        return 0
    key, share = _WINDOWS[design.receiver]
    chosen = getattr(design.ici, key)
    return round(share * design.link.fft_size) if chosen is None else int(chosen)


def neighbours(design: Design, count: int) -> tuple[IntArray, IntArray]:
    """Return each symbol's predecessor and successor, or the symbol itself at the ends of its run."""
    own, run = np.arange(count), phase_runs(design, count)
    return np.maximum(own - 1, run), np.minimum(own + 1, np.searchsorted(run, run, side="right") - 1)


def decide(design: Design, batch: Batch, symbols: ComplexArray) -> ComplexArray:
    """Return the nearest points, with the known symbols put back."""
    return np.where(batch.known_mask, batch.known, batch.nearest_points(design.link, symbols))


def estimate_rotation(design: Design, batch: Batch, decided: ComplexArray) -> ComplexArray:
    """Return the receiver's estimate of exp(iθ), (M, N)."""
    rebuilt = to_samples(batch.channel * decided)
    product, energy = batch.samples * rebuilt.conj(), power(rebuilt)
    rotation = fit_series(product, energy, design.ici.harmonics)
    edge, (previous, following) = edge_samples(design), neighbours(design, len(batch))
    if design.receiver == "li-te":
        return phasor(interpolate_tails(np.angle(rotation), edge, following))
    if design.receiver == "bittner":
        # A window that is shifted into a neighbour has its poor ends elsewhere. The series is periodic, so
        # the neighbour's samples can simply take the places of those that leave the window.
        head, tail = edge_masks(design)
        for ends, borrowed, other in ((head, tail, previous), (tail, head, following)):
            products, energies = (np.where(borrowed, values[other], values) for values in (product, energy))
            rotation = np.where(ends, fit_series(products, energies, design.ici.harmonics), rotation)
    return rotation


def edge_masks(design: Design) -> tuple[BoolArray, BoolArray]:
    """Return which samples are a symbol's head, and which its tail."""
    head = np.arange(design.link.fft_size) < edge_samples(design)
    return head, head[::-1]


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


def harmonic_orders(harmonics: int) -> IntArray:
    """Return 0, 1, …, u, -u, …, -1, so that an order indexes its own entry."""
    return np.r_[0 : harmonics + 1, -harmonics:0]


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

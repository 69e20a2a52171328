"""Receiver `de-ici`: a short filter across subcarriers, fitted to the known ones, as in 3GPP's TR 38.808."""

import math

import numpy as np

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.link.batch import Batch, Reception
from derotate.link.ofdm import inverse_channel, power, to_subcarriers

_RIDGE = 1e-9  # Keeps a silent symbol solvable.


def filter_taps(design: Design) -> int:
    """Return the taps: unless set, an odd number near the root of a symbol's pilots, and at least 3."""
    grid = design.link.grid
    known = int(grid.known_mask[grid.data_mask.any(axis=1)].sum(axis=1).min())
    taps = design.baselines.taps or max((math.isqrt(known) - 1) // 2 * 2 + 1, 3)
    if taps > known:
        raise InputError(
            f"receiver de-ici fits {taps} taps to each symbol, and some symbols have {known} pilots. "
            "Lower baselines.taps, or give every symbol more pilots."
        )
    return taps


def receive(taps: int, batch: Batch) -> Reception:
    """Choose a to minimise Σ|Σ a(m)·Y(k - m) - H(k)·S(k)|² over the known k, and filter all of Y with it."""
    spectrum = to_subcarriers(batch.samples)
    shifts, size = np.arange(taps) - taps // 2, spectrum.shape[1]
    marks = np.broadcast_to(batch.known_mask, spectrum.shape)
    bins = np.flatnonzero(marks.any(axis=0))
    rows = spectrum[:, (bins[:, None] - shifts) % size].astype(complex) * marks[:, bins, None]
    adjoint, wanted = rows.conj().swapaxes(1, 2), (batch.channel * batch.known)[:, bins, None]
    filters = np.linalg.solve(adjoint @ rows + _RIDGE * np.eye(taps), adjoint @ wanted)
    # Undoing a phase changes no power. Least squares would shrink the symbols in noise.
    filters /= np.maximum(np.linalg.norm(filters, axis=1, keepdims=True), _RIDGE)
    filtered = np.zeros_like(spectrum)
    for tap, shift in zip(filters.astype(spectrum.dtype).swapaxes(0, 1), shifts, strict=True):
        filtered += tap * np.roll(spectrum, shift, axis=1)
    symbols, phase = filtered * inverse_channel(batch.channel), -np.angle(filters[:, taps // 2, 0])
    return Reception(symbols, power(batch.channel), np.zeros(len(batch), dtype=int), phase)

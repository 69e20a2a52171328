"""Receivers `true-cpe`, `cpe-map`, `dd-ml`, `dd-map` and `blind`: one common phase for each symbol.

With z the equalised symbols and w = |H|², all but the first estimate arg(P + Σ w·z·conj(d)). P is the
prior's weight, or zero for `dd-ml`; for small angles these are eq. 5 and 4. They differ in the decisions d,
and in the subcarriers that enter the sum. Known symbols always enter it.
"""

from functools import partial

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.golden.receivers.blind.ascent import believed_subcarriers
from derotate.golden.receivers.blind.plan import CPE_MAP, DD_MAP, DD_ML, Method, grid_slopes, prior_weight
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.ofdm import inverse_channel, phasor, power, to_subcarriers
from derotate.link.qam import hard_decisions


def receive(design: Design, method: Method | None, batch: Batch) -> Reception:
    """With no `method`, the true common phase is taken out."""
    symbols = to_subcarriers(batch.samples) * inverse_channel(batch.channel)
    weights = power(batch.channel)
    index, phase = np.zeros(len(batch), dtype=int), np.zeros(len(batch), dtype=symbols.real.dtype)
    if method is None:
        phase[:] = _true_common_phase(batch)
    else:
        for order, rows in batch.by_constellation(design.link):
            index[rows], phase[rows] = _estimate(design, method, batch[rows], symbols[rows], order)
    return Reception(symbols * phasor(-phase)[:, None], weights, index, phase)


def search_grid(design: Design, symbols: ComplexArray, weights: FloatArray, order: int) -> IntArray:
    """Return the index of the phase θ with the least P·θ² + Σ w·|z·exp(-iθ) - nearest point|²."""
    metrics = []
    for phase in np.arctan(grid_slopes(design)).tolist():
        turned = symbols * complex(np.exp(-1j * phase))
        distances = power(turned - hard_decisions(turned, order))
        metrics.append(prior_weight(design) * phase**2 + np.vecdot(distances, weights))
    return np.argmin(metrics, axis=0)


def _estimate(
    design: Design, method: Method, batch: Batch, symbols: ComplexArray, order: int
) -> tuple[IntArray, FloatArray]:
    """Return the grid's index and the common phase, for symbols of one constellation."""
    weights = power(batch.channel) * design.link.active_mask
    index, turned = np.zeros(len(batch), dtype=int), symbols
    if method.search == "grid":
        index = search_grid(design, symbols, weights * ~batch.known_mask, order)
        turned = symbols * phasor(-np.arctan(grid_slopes(design))).astype(symbols.dtype)[index, None]
    decided = np.where(batch.known_mask, batch.known, hard_decisions(turned, order))
    if method.search == "ascent":
        weights = weights * believed_subcarriers(design, symbols, decided, weights, batch.known_mask, order)
    elif not method.decides:
        weights = weights * batch.known_mask
    prior = prior_weight(design) if method.prior else 0.0
    return index, np.angle(prior + np.vecdot(weights * decided, symbols))


def _true_common_phase(batch: Batch) -> FloatArray:
    """Return the angle of c0 in eq. 3."""
    if batch.true_phase is None:
        raise InputError(
            "receiver true-cpe is a reference that is given the oscillator's phase, which only a simulation "
            "has. For recorded symbols use blind, or cpe where there are pilots."
        )
    return np.angle(phasor(batch.true_phase).sum(axis=1))


def build(context: BuildContext[Receiver]) -> Receiver:
    return partial(receive, context.design, Method(context.keys.search))


def build_cpe_map(context: BuildContext[Receiver]) -> Receiver:
    return partial(receive, context.design, CPE_MAP)


def build_dd_ml(context: BuildContext[Receiver]) -> Receiver:
    return partial(receive, context.design, DD_ML)


def build_dd_map(context: BuildContext[Receiver]) -> Receiver:
    return partial(receive, context.design, DD_MAP)


def build_true_cpe(context: BuildContext[Receiver]) -> Receiver:
    return partial(receive, context.design, None)

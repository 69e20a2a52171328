"""Receiver `cpec`: a common phase from decisions, with feedback into the equaliser.

From Abhayawardhana and Wassell, "Common Phase Error Correction with Feedback for OFDM in Wireless
Communication". The equaliser and the feedback start afresh with each frame.
"""

from functools import partial

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.golden.receivers.cpec.plan import candidates, check_link, latest_training
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.keys import Link
from derotate.link.ofdm import inverse_channel, phasor, power, to_subcarriers, wrapped
from derotate.link.qam import hard_decisions


def receive(design: Design, estimates: bool, batch: Batch) -> Reception:
    check_link(design.link, estimates)
    settings = design.cpec
    spectrum = to_subcarriers(batch.samples)
    channels, row = estimate_channel(design.link, batch, spectrum)
    symbols = spectrum * inverse_channel(channels)[row]
    phase: FloatArray = np.zeros(len(batch), dtype=symbols.real.dtype)
    if settings.tracks:
        used = strong_subcarriers(design, channels)[row] & ~batch.known_mask
        feedback, errors = track(design, batch, symbols, used)
        phase = wrapped(feedback + errors if settings.cpese else feedback)
        symbols *= phasor(-phase)[:, None]
    return Reception(symbols, power(channels)[row], np.zeros(len(batch), dtype=int), phase)


def estimate_channel(link: Link, batch: Batch, spectrum: ComplexArray) -> tuple[ComplexArray, IntArray]:
    """Return the channels to equalise with, (rows, N), and each symbol's row.

    A channel is the mean of Y/A over the frame's training symbols so far (eq. 4). The given channel stands in
    where there is no training, or where it is not marked known.
    """
    given_row = np.arange(len(batch)) % max(len(batch.channel), 1)
    if not (count := link.grid.preamble_symbols):
        return batch.channel, given_row
    rows, latest = latest_training(link, len(batch))
    marked = np.broadcast_to(batch.known_mask, spectrum.shape)[rows]
    means = spectrum[rows] * inverse_channel(np.broadcast_to(batch.known, spectrum.shape)[rows] * marked)
    for index in range(1, count):
        later = means[index::count]
        later += (means[index - 1 :: count][: len(later)] - later) * (index / (index + 1))
    if marked[:, link.active_bins].all():
        return means * link.active_mask, latest
    return np.where(marked[latest], means[latest], batch.channel) * link.active_mask, np.arange(len(batch))


def strong_subcarriers(design: Design, channels: ComplexArray) -> BoolArray:
    """Mark the gains that are `cpec.threshold` deviations above the mean, and always the largest."""
    mask, gains = candidates(design.link), np.abs(channels)
    among = gains[:, mask]
    least = np.minimum(among.mean(axis=1) + design.cpec.threshold * among.std(axis=1), among.max(axis=1))
    # The margin keeps rounding error from choosing among the equal gains of a flat channel.
    return mask & (gains >= least[:, None] * (1 - 1e-5))


def track(
    design: Design, batch: Batch, symbols: ComplexArray, used: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return each symbol's fed-back phase (FBCF, eq. 9) and the error left after it (CPESE, eq. 8)."""
    settings, length = design.cpec, design.link.frame_length
    orders = np.broadcast_to(design.link.qam if batch.qam is None else batch.qam, len(batch))
    feedback, estimates = np.zeros((2, len(batch)), dtype=symbols.real.dtype)
    if not settings.fbcf:
        return feedback, mean_phase_error(symbols, used, orders)
    for position in range(min(length, len(batch))):
        now = np.arange(position, len(batch), length)
        if position:
            past = now - np.arange(1, min(position, settings.window) + 1)[:, None]
            step = settings.gain * estimates[past].sum(axis=0) / settings.window
            feedback[now] = wrapped((1 - settings.leak) * (feedback[now - 1] + step))
        turned = symbols[now] * phasor(-feedback[now])[:, None]
        estimates[now] = mean_phase_error(turned, used[now], orders[now])
    return feedback, estimates


def mean_phase_error(symbols: ComplexArray, used: BoolArray, orders: IntArray) -> FloatArray:
    """Return each row's mean angle from the nearest points over the subcarriers used, or zero for none."""
    places = np.flatnonzero(used)
    values, rows = symbols.take(places), places // used.shape[1]
    decided = np.empty_like(values)
    for order in set(orders.tolist()):
        decided = np.where((orders == order)[rows], hard_decisions(values, order), decided)
    totals = np.bincount(rows, np.angle(values * decided.conj()), len(used))
    return (totals / np.maximum(np.bincount(rows, minlength=len(used)), 1)).astype(values.real.dtype)


def build(context: BuildContext[Receiver]) -> Receiver:
    return partial(receive, context.design, context.estimates)

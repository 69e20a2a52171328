"""Receiver `codebook`: segment transforms, metric lanes, arg-min, and one rotation and FFT."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from derotate.common.arrays import IntArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks.decisions import distance_table, look_up
from derotate.fixedpoint.blocks.equaliser import chain_gain, demodulate, invert_channel
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.kernels import kernel
from derotate.fixedpoint.numbers.nodes import MAX_HARDWARE_TRAJECTORIES, Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.codebook.lanes import phases, pilot_metrics
from derotate.fixedpoint.receivers.codebook.segments import (
    accumulates_bins,
    gram_sums,
    segment_count,
    segment_spectra,
)
from derotate.link.oscillators.base import segment_of_sample

NODE_NAMES = (
    *defaults.common_nodes(Design()),
    *defaults.search_nodes(Design(), 1, 1),
    *defaults.decision_metric_nodes(Design()),
)
_TRAJECTORIES_AT_ONCE = 128


def nodes(design: Design) -> Nodes:
    book, link = design.codebook, design.link
    if book.metric == "paper":
        raise InputError(
            "codebook.metric = 'paper' has only a golden model: it needs a divider in every lane. "
            "Use --model golden, or codebook.metric = 'pilots' or 'decisions'."
        )
    if book.size > MAX_HARDWARE_TRAJECTORIES:
        raise InputError(book.too_large(f"hardware takes at most {MAX_HARDWARE_TRAJECTORIES}") + ".")
    everywhere = book.known == "any" or link.training_symbols
    known_bins = len(link.active_bins if everywhere else link.pilot_bins)
    search = defaults.search_nodes(design, known_bins, segment_count(design))
    if not accumulates_bins(design):
        del search["segment_twiddle"]
    decisions = defaults.decision_metric_nodes(design) if book.metric == "decisions" else {}
    return defaults.common_nodes(design) | search | decisions


@lru_cache(maxsize=16)
def phase_table(design: Design, fmt: Format) -> Fixed:
    """Return each trajectory's phase on each segment in turns, (K, J)."""
    return Fixed.of(
        replace(fmt, rounding="half-even").round(phases(design) / (2 * np.pi)).astype(np.int32), fmt
    )


def receive(design: Design, q: Quantiser, inputs: Inputs) -> Outputs:
    inverse, weights = invert_channel(q, inputs.channel, chain_gain(design))
    sums = gram_sums(q, segment_spectra(design, q, inputs))
    least = np.full(len(inputs), np.iinfo(np.int32).max, dtype=np.int32)
    index, common = np.zeros_like(least), np.zeros_like(least)
    for first in range(0, design.codebook.size, _TRAJECTORIES_AT_ONCE):
        metrics, angles = pilot_metrics(design, q, sums, slice(first, first + _TRAJECTORIES_AT_ONCE))
        if design.codebook.metric == "decisions":
            for lane in range(len(metrics.raw)):
                symbols = _demodulate(design, q, inputs, np.array([first + lane]), angles[lane], inverse)
                total = metrics[lane] + _distance(design, q, inputs, symbols, weights)
                metrics.raw[lane] = q.cast("decision_metric", total).raw
        arg_min(metrics.raw, angles.raw, first, least, index, common)
    phase = Fixed.of(common, q.format("angle"))
    return Outputs(_demodulate(design, q, inputs, index, phase, inverse), weights, index, phase, inverse)


@kernel
def arg_min(
    metrics: IntArray, angles: IntArray, first: int, least: IntArray, index: IntArray, angle: IntArray
) -> None:
    """Update each symbol's least metric, its trajectory and its angle. Ties go to the lowest index."""
    for lane in range(metrics.shape[0]):
        for n in range(metrics.shape[1]):
            better = metrics[lane, n] < least[n]
            index[n] = first + lane if better else index[n]
            angle[n] = angles[lane, n] if better else angle[n]
            least[n] = min(metrics[lane, n], least[n])


def _demodulate(
    design: Design, q: Quantiser, inputs: Inputs, index: IntArray, common: Fixed, inverse: Fixed
) -> Fixed:
    by_segment = phase_table(design, q.format("angle")).raw.T.take(index, axis=1) + common.raw
    segment = segment_of_sample(design.link.fft_size, len(by_segment))
    return demodulate(
        design, q, inputs.samples, common.with_raw(by_segment.take(segment, axis=0), 1), inverse
    )


def _distance(design: Design, q: Quantiser, inputs: Inputs, symbols: Fixed, weights: Fixed) -> Fixed:
    """Return Σ |H|²·|symbol - decision|² over the subcarriers that the pilot metric left out."""
    table = distance_table(design, q.format("decision_input"), q.format("distance"))
    axis = np.arange(2)[:, None, None]
    squares = look_up(design, table, inputs.constellation, axis, q.cast("decision_input", symbols)).sum(
        axis=0
    )
    searched = inputs.known_mask if design.searches_marked else design.link.pilot_mask[:, None]
    return (squares * weights.with_raw(weights.raw * ~searched)).sum(axis=0)

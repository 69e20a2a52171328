"""Receiver `codebook`: segment transforms, metric lanes, arg-min, and one rotation and FFT."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from derotate.common.arrays import IntArray
from derotate.common.errors import InputError
from derotate.design.building import BuildContext
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks.decisions import look_up
from derotate.fixedpoint.blocks.equaliser import demodulate, derotated, equalise, invert_channel
from derotate.fixedpoint.blocks.fft import fft
from derotate.fixedpoint.interface import Inputs, Outputs, Stage
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.kernels import kernel
from derotate.fixedpoint.numbers.nodes import MAX_HARDWARE_TRAJECTORIES, Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.codebook.lanes import distance_table, pilot_metrics
from derotate.fixedpoint.receivers.codebook.segments import (
    accumulates_bins,
    gram_sums,
    segment_spectra,
)
from derotate.golden.receivers.codebook.plan import Search
from derotate.link.keys import Link

NODE_NAMES = (
    *defaults.common_nodes(Link()),
    *defaults.search_nodes(Link(), 1, 1),
    *defaults.decision_metric_nodes(Link()),
)
_TRAJECTORIES_AT_ONCE = 128


@dataclass(frozen=True)
class Codebook:
    search: Search

    def nodes(self) -> Nodes:
        book, link = self.search.book, self.search.link
        if book.metric == "paper":
            raise InputError(
                "codebook.metric = 'paper' has only a golden model: it needs a divider in every lane. "
                "Use --model golden, or codebook.metric = 'pilots' or 'decisions'."
            )
        if book.size > MAX_HARDWARE_TRAJECTORIES:
            raise InputError(book.too_large(f"hardware takes at most {MAX_HARDWARE_TRAJECTORIES}") + ".")
        everywhere = book.known == "any" or link.grid.trains.any()
        known_bins = len(link.active_bins) if everywhere else link.grid.pilot_count
        own = defaults.search_nodes(link, known_bins, self.search.segments)
        if not accumulates_bins(self.search):
            del own["segment_twiddle"]
        decisions = defaults.decision_metric_nodes(link) if book.metric == "decisions" else {}
        return defaults.common_nodes(link) | own | decisions

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        inverse, weights = invert_channel(q, inputs.channel)
        sums = gram_sums(q, segment_spectra(self.search, q, inputs))
        least = np.full(len(inputs), np.iinfo(np.int32).max, dtype=np.int32)
        index, common = np.zeros_like(least), np.zeros_like(least)
        for first in range(0, self.search.book.size, _TRAJECTORIES_AT_ONCE):
            metrics, angles = pilot_metrics(self.search, q, sums, slice(first, first + _TRAJECTORIES_AT_ONCE))
            if self.search.book.metric == "decisions":
                for lane in range(len(metrics.raw)):
                    phase = _phase(self.search, q, np.array([first + lane]), angles[lane])
                    symbols = demodulate(q, inputs.samples, phase, inverse)
                    total = metrics[lane] + _distance(self.search, q, inputs, symbols, weights)
                    metrics.raw[lane] = q.cast("decision_metric", total).raw
            arg_min(metrics.raw, angles.raw, first, least, index, common)
        phase = Fixed.of(common, q.format("angle"))
        rotated = derotated(q, inputs.samples, _phase(self.search, q, index, phase))
        return Outputs(equalise(q, fft(q, rotated), inverse), weights, index, phase, inverse, rotated=rotated)


@lru_cache(maxsize=16)
def phase_table(search: Search, fmt: Format) -> Fixed:
    """Return each trajectory's phase on each segment in turns, (K, J)."""
    return Fixed.of(
        replace(fmt, rounding="half-even").round(search.phases / (2 * np.pi)).astype(np.int32), fmt
    )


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


def _phase(search: Search, q: Quantiser, index: IntArray, common: Fixed) -> Fixed:
    by_segment = phase_table(search, q.format("angle")).raw.T.take(index, axis=1) + common.raw
    return common.with_raw(by_segment.take(search.owners, axis=0), 1)


def _distance(search: Search, q: Quantiser, inputs: Inputs, symbols: Fixed, weights: Fixed) -> Fixed:
    """Return Σ |H|²·|symbol - decision|² over the subcarriers that the pilot metric left out."""
    table = distance_table(search.link, q.formats.cordic, q.format("decision_input"), q.format("distance"))
    axis = np.arange(2)[:, None, None]
    squares = look_up(search.link, table, inputs.constellation, axis, q.cast("decision_input", symbols)).sum(
        axis=0
    )
    searched = inputs.known_mask if search.marked else search.undecided[:, None]
    return (squares * weights.with_raw(weights.raw * ~searched)).sum(axis=0)


def build(context: BuildContext[Stage]) -> Stage:
    return Codebook(Search.of(context.design))

"""Receiver `codebook`: Algorithm 1 of Negusse, Zetterberg and Händel.

A trajectory is constant over each of J segments. With Z[j] the DFT of segment j alone, its spectrum is
Y[k] = Σ_j exp(-iφ[k,j])·Z[j], so the search needs J partial transforms and not K full ones.
"""

from functools import lru_cache, partial

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.golden.blocks.equaliser import demodulate
from derotate.golden.receivers.codebook.plan import trajectories
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.ofdm import inverse_channel, phasor, power, to_subcarriers
from derotate.link.oscillators.base import segment_of_sample
from derotate.link.qam import hard_decisions

# Candidate subcarriers (symbols × trajectories × bins) held at once, which bounds memory for any K.
_ELEMENTS_AT_ONCE = 1 << 18
_MOST_BINS_BY_MATRIX = 32


def receive(design: Design, batch: Batch) -> Reception:
    index, gain = search(design, batch)
    segment = segment_of_sample(design.link.fft_size, design.codebook.segments)
    correction = (
        phasor(-trajectories(design)).astype(batch.samples.dtype)[index] * inverse_channel(gain)[:, None]
    )
    symbols = demodulate(batch.samples, correction.take(segment, axis=1), batch.channel)
    return Reception(symbols, power(batch.channel), index, np.angle(gain))


def search(design: Design, batch: Batch) -> tuple[IntArray, ComplexArray]:
    """Return each symbol's best trajectory, the lowest on a tie, and the complex gain that goes with it."""
    batch = batch if design.searches_marked else batch.pilots_only(design.link)
    everywhere = design.codebook.metric == "decisions"
    bins = design.link.active_bins if everywhere else np.flatnonzero(batch.known_mask.any(axis=0))
    rotations = phasor(-trajectories(design)).astype(batch.samples.dtype)
    index, gain = np.zeros(len(batch), dtype=int), np.ones(len(batch), dtype=batch.samples.dtype)
    at_once = max(_ELEMENTS_AT_ONCE // (len(rotations) * max(len(bins), 1)), 1)
    for start in range(0, len(batch), at_once):
        rows = slice(start, start + at_once)
        part = batch[rows]
        partial = segment_spectra(part.samples, design.codebook.segments, bins)
        metrics, gains = judge(design, np.tensordot(rotations, partial, 1), part, bins)
        index[rows] = metrics.argmin(axis=0)
        gain[rows] = gains[index[rows], np.arange(len(part))]
    return index, gain


def segment_spectra(samples: ComplexArray, segments: int, bins: IntArray) -> ComplexArray:
    """Return Z, (J, bins, M): the unitary DFT of each segment alone."""
    size = samples.shape[1]
    if len(bins) <= _MOST_BINS_BY_MATRIX:
        matrix = _segment_matrix(size, segments, tuple(bins.tolist())).astype(samples.dtype)
        return (matrix @ samples.T).reshape(segments, len(bins), len(samples))
    return to_subcarriers(samples * _membership(size, segments)[:, None])[..., bins].transpose(0, 2, 1)


def judge(
    design: Design, candidates: ComplexArray, batch: Batch, bins: IntArray
) -> tuple[FloatArray, ComplexArray]:
    """Return the metric and the complex gain, each (K, M), of candidate spectra (K, bins, M)."""
    channel, known, mask = batch.channel[:, bins].T, batch.known[:, bins].T, batch.known_mask[:, bins].T
    if design.codebook.metric == "paper":
        return _paper_metric(candidates * (inverse_channel(channel) * mask), known)
    metric, gain = _pilot_metric(candidates, channel * known, mask)
    if design.codebook.metric == "decisions":
        equalised = candidates * gain.conj()[:, None] * inverse_channel(channel)
        for order, rows in batch.by_constellation(design.link):
            equalised[..., rows] -= hard_decisions(equalised[..., rows], order)
        metric += (power(equalised) * (power(channel) * ~mask)).sum(axis=1)
    return metric, gain


def _pilot_metric(
    candidates: ComplexArray, reference: ComplexArray, mask: BoolArray
) -> tuple[FloatArray, ComplexArray]:
    """The likelihood Σ|Y|² - 2|c| over the known subcarriers, with c = Σ Y·conj(H·S)."""
    correlation = (candidates * np.ascontiguousarray(reference.conj())).sum(axis=1)
    energy = power(candidates) if mask.all() else power(candidates) * mask
    magnitude = np.abs(correlation)
    gain = np.divide(correlation, magnitude, out=np.ones_like(correlation), where=magnitude > 0)
    return energy.sum(axis=1) - 2 * magnitude, gain


def _paper_metric(equalised: ComplexArray, known: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Eq. 21 to 23: a complex gain η from the pilots, then the plain distance of the equalised pilots."""
    gain = (equalised * known.conj()).sum(axis=1) / np.maximum(power(known).sum(axis=0), 1e-30)
    gain[gain == 0] = 1
    return power(equalised / gain[:, None] - known).sum(axis=1), gain


def _membership(size: int, segments: int) -> BoolArray:
    return segment_of_sample(size, segments) == np.arange(segments)[:, None]


@lru_cache(maxsize=8)
def _segment_matrix(size: int, segments: int, bins: tuple[int, ...]) -> ComplexArray:
    dft = np.exp(-2j * np.pi * np.outer(bins, np.arange(size)) / size) / np.sqrt(size)
    return (_membership(size, segments)[:, None] * dft).reshape(-1, size)


def build(context: BuildContext[Receiver]) -> Receiver:
    return partial(receive, context.design)

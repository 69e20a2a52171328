"""Segment transforms: Z[j], the DFT of segment j alone, and the sums over known subcarriers that follow."""

from functools import lru_cache
from itertools import combinations

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.blocks.fft import fft
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.kernels import lane_kernel
from derotate.fixedpoint.numbers.lanes import LANES, load, spread, store
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import (
    Fixed,
    bits_to_count,
    complex_matrix,
    complex_product,
    matrix_product,
    stacked,
)
from derotate.golden.receivers.codebook.plan import Search
from derotate.link.keys import Link
from derotate.link.oscillators.base import segment_of_sample

# Beyond this many pilots, an FFT for each segment is smaller than an accumulator for each pilot.
_MOST_ACCUMULATED_BINS = 24


def accumulates_bins(search: Search) -> bool:
    """Whether each pilot has an accumulator, read out during the next segment; otherwise FFTs are used."""
    most = min(search.link.fft_size // search.segments, _MOST_ACCUMULATED_BINS)
    return not search.marked and len(search.link.grid.fixed_bins) <= most


def gram_terms(segments: int) -> list[tuple[int, int]]:
    """Return the pairs (j, l) whose Σ Z[j]·conj(Z[l]) is needed; l = J stands for the reference H·S."""
    return [*combinations(range(segments), 2), *((j, segments) for j in range(segments))]


@lru_cache(maxsize=64)
def pilot_twiddles(link: Link, fmt: Format) -> Fixed:
    """Return the DFT's rows for the pilots, (2, P, N, 1)."""
    turns = np.outer(link.grid.fixed_bins, np.arange(link.fft_size)) % link.fft_size / link.fft_size
    return Fixed.table(np.exp(-2j * np.pi * turns), fmt)


def dft_exponent(size: int) -> int:
    """Return the power of two that gives a plain DFT the FFT's scale."""
    return -((size.bit_length() - 1) // 2)


def segment_spectra(search: Search, q: Quantiser, inputs: Inputs) -> Fixed:
    """Return Z[0] … Z[J-1] and then H·S on the bins of the search, (2, J + 1, bins, symbols)."""
    link, segments = search.link, search.segments
    if accumulates_bins(search):
        matrix = _segment_matrix(link, segments, q.format("segment_twiddle"))
        spectra = q.cast("segment", matrix_product(matrix, stacked(inputs.samples)))
        partial = spectra.raw.reshape(2, segments, len(link.grid.fixed_bins), len(inputs))
        known, channel = inputs.known[:, link.grid.fixed_bins], inputs.channel[:, link.grid.fixed_bins]
    else:
        mask = inputs.known_mask if search.marked else link.grid.fixed_mask[:, None]
        owner = search.owners[:, None]
        pieces = (inputs.samples.with_raw(inputs.samples.raw * (owner == j)) for j in range(segments))
        partial = np.stack([fft(q, piece, "segment").raw * mask for piece in pieces], axis=1)
        known, channel = inputs.known.with_raw(inputs.known.raw * mask), inputs.channel
    reference = q.cast("segment", complex_product(known, channel))
    last = np.broadcast_to(reference.raw, partial[:, 0].shape)[:, None]
    return reference.with_raw(np.concatenate([partial, last], axis=1))


def gram_sums(q: Quantiser, spectra: Fixed) -> Fixed:
    """Return the sums of `gram_terms` over the bins, (2, terms, symbols)."""
    _, rows, bins, symbols = spectra.raw.shape
    terms = np.array(gram_terms(rows - 1))
    raw = np.zeros((2, len(terms), symbols), np.int64)
    _gram(np.ascontiguousarray(spectra.raw), terms, raw)
    return q.cast("gram", Fixed(raw, 2 * spectra.fraction, 2 * spectra.width + 1 + bits_to_count(bins)))


@lru_cache(maxsize=16)
def _segment_matrix(link: Link, segments: int, fmt: Format) -> Fixed:
    table = pilot_twiddles(link, fmt)
    member = segment_of_sample(link.fft_size, segments) == np.arange(segments)[:, None]
    rows = table.raw[:, None] * member[:, None, :, None]
    return complex_matrix(table.with_raw(rows.reshape(2, -1, link.fft_size, 1))).scaled(
        dft_exponent(link.fft_size)
    )


@lane_kernel
def _gram(spectra: IntArray, terms: IntArray, result: IntArray) -> None:
    wide = np.int64(0)
    for row in range(spectra.shape[2]):
        for term in range(len(terms)):
            left, right = terms[term, 0], terms[term, 1]
            for n in range(0, spectra.shape[3], LANES):
                a, b = (
                    spread(load(spectra, (0, left, row, n)), wide),
                    spread(load(spectra, (1, left, row, n)), wide),
                )
                c, d = load(spectra, (0, right, row, n)), load(spectra, (1, right, row, n))
                store(result, (0, term, n), load(result, (0, term, n)) + a * c + b * d)
                store(result, (1, term, n), load(result, (1, term, n)) + b * c - a * d)

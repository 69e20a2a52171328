"""Algorithm 2 as printed, in integers. Unlike the default core, each lane needs reciprocals and a divider."""

import numpy as np

from derotate.common.arrays import IntArray
from derotate.design.schema import Design
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.blocks.equaliser import chain_gain, demodulate, invert_channel
from derotate.fixedpoint.defaults import finer
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.numbers.nodes import MAX_WIDTH, Nodes, signed, unsigned
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import MAX_EXACT_BITS, Fixed, bits_to_count, complex_product
from derotate.fixedpoint.receivers.codebook.stage import phase_table
from derotate.fixedpoint.receivers.joint.channel import mode_tables, transform, window_tables
from derotate.golden.receivers.codebook.plan import Search
from derotate.golden.receivers.joint.plan import (
    schedule,
    told_noise_variance,
)


def search_nodes(design: Design) -> Nodes:
    bins, fraction = bits_to_count(len(design.link.active_bins)), 9 + finer(design.link)
    return {
        "segment": signed("each segment's spectrum Z", 4, fraction),
        "lane_coefficient": signed("the trajectories' phasors", 3, 12, "table"),
        "candidate": signed("each trajectory's spectrum", 4, fraction),
        "candidate_symbol": signed("each trajectory's spectrum over its channel, E", 7, fraction),
        "candidate_sum": signed("Σ E·conj(S)", bins + 5, min(12, MAX_WIDTH - bins - 5)),
        "candidate_energy": unsigned("Σ|E|² and Σ|S|²", bins + 10, min(12, MAX_WIDTH - bins - 10)),
        "score": unsigned("|Σ E·conj(S)|² / Σ|E|²", bins + 2, min(12, MAX_WIDTH - bins - 2)),
        "common_gain": signed("the winner's complex gain η", 4, 11),
        "effective": signed("the channel times η", 4, fraction + 1),
    }


def partial_spectra(design: Design, q: Quantiser, inputs: Inputs) -> Fixed:
    """Return the DFT of each segment alone, (2, J, N, M)."""
    owner = Search.of(design).owners[:, None]
    pieces = (inputs.samples.with_raw(inputs.samples.raw * (owner == j)) for j in np.unique(owner))
    return Fixed.of(np.stack([fft.fft(q, piece, "segment").raw for piece in pieces], 1), q.format("segment"))


def search(design: Design, q: Quantiser, inputs: Inputs, partial: Fixed, decided: bool) -> Outputs:
    """Run steps 4 to 20 once."""
    shape, transform_gain = inputs.samples.raw.shape, fft.gain(design.link.fft_size)
    rotations = Fixed.table(np.exp(-1j * Search.of(design).phases), q.format("lane_coefficient"))
    known, channel = (v.with_raw(np.broadcast_to(v.raw, shape)) for v in (inputs.known, inputs.channel))
    estimate = None if design.channel.known else _Estimate(design, q, inputs, rotations, decided)
    index = np.zeros(len(inputs), dtype=np.int32)
    gain = Fixed.of(np.zeros((2, 1, len(inputs)), dtype=np.int32), q.format("common_gain"))
    for place, rows, bins in schedule(design, np.broadcast_to(inputs.known_mask, shape[1:]).T):
        with q.restricted(rows) as part:
            segments, sent = partial[..., rows][:, :, bins], known[..., rows][:, bins]
            if estimate is None:
                responses = channel[..., rows][:, None, bins]
            else:
                responses = estimate.candidates(part, place, rows, bins, segments, sent)
            inverse = _inverse(part, responses, transform_gain)
            inverse = inverse.with_raw(inverse.raw * sent.raw.any(axis=0))
            candidates = part.cast("candidate", transform(rotations, segments))
            equalised = part.cast("candidate_symbol", _product(candidates, inverse))
            index[rows], gain.raw[:, 0, rows] = _winners(part, equalised, sent)
            if estimate is not None:
                estimate.keep(part, rows, index[rows])
    unity = q.format("common_gain").for_table().round([[[1]], [[0]]]).astype(np.int32)
    # The gain is zero where nothing was known.
    gain = gain.with_raw(np.where(gain.raw.any(axis=0), gain.raw, unity))
    channel = inputs.channel if estimate is None else estimate.channel(q)
    inverse = _inverse(q, q.cast("effective", _product(channel, gain)), chain_gain(q.formats, shape[1]))
    angles = phase_table(Search.of(design), q.format("angle"))
    segment = Search.of(design).owners
    symbols = demodulate(q, inputs.samples, angles.with_raw(angles.raw[index].T[segment]), inverse)
    equaliser, weights = invert_channel(q, channel)
    return Outputs(symbols, weights, index, cordic.polar(q, gain)[1][0], equaliser)


def _winners(q: Quantiser, equalised: Fixed, sent: Fixed) -> tuple[IntArray, IntArray]:
    """Return the best of (2, K, bins, symbols), the lowest on a tie, and the raw η that goes with it."""
    correlation = q.cast("candidate_sum", _product(equalised, sent[:, None], conjugate=True).sum(axis=2))
    energy = q.cast("candidate_energy", _power(equalised).sum(axis=1))
    index = _divide(q, "score", _power(correlation), energy).raw.argmax(axis=0)
    winner = correlation[:, index, np.arange(len(index))]
    return index, _divide(q, "common_gain", winner, q.cast("candidate_energy", _power(sent).sum(axis=0))).raw


class _Estimate:
    """Eq. 29 for every trajectory, from the current symbol and the winners of the symbols before it."""

    def __init__(self, design: Design, q: Quantiser, inputs: Inputs, rotations: Fixed, decided: bool) -> None:
        fmt, noise_variance = q.format("estimator_table"), told_noise_variance(design, inputs.noise_variance)
        self._analysis, self._synthesis = mode_tables(design, fmt)
        self._filters = window_tables(design, design.joint.symbols, noise_variance, decided, fmt)
        self._rotations, self._gain = rotations, fft.gain(design.link.fft_size)
        shape = (2, self._analysis.raw.shape[1], len(inputs))
        self._projections = Fixed.of(np.zeros(shape, dtype=np.int32), q.format("projection"))
        self._amplitudes = Fixed.of(np.zeros(shape, dtype=np.int32), q.format("amplitude"))

    def candidates(
        self, q: Quantiser, place: int, rows: IntArray, bins: IntArray, segments: Fixed, sent: Fixed
    ) -> Fixed:
        """Return the trajectories' channels, (2, K, bins, rows), from the segments' Z, (2, J, bins, rows)."""
        taps, table = self._projections.raw.shape[1], self._filters[place]
        ratios = q.cast("observed", _product(segments, _inverse(q, sent[:, None], self._gain)))
        self._segments = q.cast("projection", transform(self._analysis[:, :, bins], _swapped(ratios)))
        self._current = table[:, :, :taps]
        ages = np.arange(1, table.raw.shape[2] // taps)
        before = _swapped(self._projections[:, :, rows - ages[:, None]])
        stacked = before.with_raw(before.raw.reshape(2, len(ages) * taps, len(rows)))
        self._past = q.cast("amplitude", transform(table[:, :, taps:], stacked))
        # The estimate is linear in Y, so J segments are filtered and not K trajectories.
        synthesis, amplitudes = self._synthesis[:, bins], transform(self._current, self._segments)
        responses = q.cast("estimate", transform(synthesis, q.cast("amplitude", amplitudes)))
        past = q.cast("estimate", transform(synthesis, self._past))
        return q.cast("estimate", transform(self._rotations, _swapped(responses)) + past[:, None])

    def keep(self, q: Quantiser, rows: IntArray, index: IntArray) -> None:
        """Record the winners among the last candidates."""
        winners = _swapped(self._rotations[..., 0][:, index])
        projections = q.cast("projection", _product(self._segments, winners[:, None]).sum(axis=2))
        self._projections.raw[..., rows] = projections.raw
        amplitudes = q.cast("amplitude", transform(self._current, projections) + self._past)
        self._amplitudes.raw[..., rows] = amplitudes.raw

    def channel(self, q: Quantiser) -> Fixed:
        return q.cast("estimate", transform(self._synthesis, self._amplitudes))


def _swapped(values: Fixed) -> Fixed:
    return values.with_raw(values.raw.swapaxes(1, 2))


def _as_rows(values: Fixed, shape: tuple[int, ...]) -> Fixed:
    """Return complex values broadcast to `shape`, with the axes between the first and the last as one."""
    return values.with_raw(
        np.broadcast_to(values.raw, shape).reshape(2, int(np.prod(shape[1:-1])), shape[-1])
    )


def _product(a: Fixed, b: Fixed, conjugate: bool = False) -> Fixed:
    shape = np.broadcast_shapes(a.raw.shape, b.raw.shape)
    product = complex_product(_as_rows(a, shape), _as_rows(b, shape), conjugate)
    return product.with_raw(product.raw.reshape(shape))


def _inverse(q: Quantiser, values: Fixed, gain: float) -> Fixed:
    inverse, _ = invert_channel(q, _as_rows(values, values.raw.shape), gain)
    return inverse.with_raw(inverse.raw.reshape(values.raw.shape))


def _power(values: Fixed) -> Fixed:
    return (values * values).sum(axis=0)


def _divide(q: Quantiser, node: str, dividend: Fixed, divisor: Fixed) -> Fixed:
    """Return the quotient at `node`, from a divider that works to one bit beyond it, where that fits."""
    wanted = q.format(node).fraction + 1 + divisor.fraction
    scaled = dividend.aligned(min(wanted, dividend.fraction + MAX_EXACT_BITS - dividend.width))
    quotient = scaled.raw // np.maximum(divisor.raw, 1)
    return q.cast(node, Fixed(quotient, scaled.fraction - divisor.fraction, scaled.width))

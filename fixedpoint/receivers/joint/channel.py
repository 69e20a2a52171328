"""The MMSE channel estimate in integers: products with ROM matrices, and CORDICs to align the symbols."""

from functools import lru_cache

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.design.schema import Design
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.blocks.equaliser import invert_channel
from derotate.fixedpoint.defaults import finer
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.nodes import Nodes, signed
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import (
    Fixed,
    bits_to_count,
    complex_matrix,
    complex_product,
    matrix_product,
)
from derotate.golden.receivers.joint.plan import (
    ALIGNMENTS,
    estimator_noise,
    frame_filter,
    frequency_modes,
    window_filters,
)


def estimator_nodes(design: Design) -> Nodes:
    """Return the nodes of both forms. The modes have unit norm, so sums over n values grow by √n."""
    mode_bits = 4 + (bits_to_count(len(design.link.active_bins)) + 1) // 2
    return {
        "estimator_table": signed("the estimator's matrices, each scaled by a power of two", 2, 14, "table"),
        "observed": signed("noisy values of the channel, Y/S", 5, 9 + finer(design.link)),
        "projection": signed("their projections onto the channel's modes", mode_bits, 10),
        "amplitude": signed("the modes' estimated amplitudes", mode_bits, 10),
        "estimate": signed("the estimated channel", 3, 10 + finer(design.link)),
    }


def frame_nodes(design: Design) -> Nodes:
    """Return the further nodes of form `best`."""
    bins, symbols = (
        bits_to_count(count) for count in (len(design.link.active_bins), design.link.frame_length)
    )
    return {
        "frame_amplitude": signed(
            "the amplitudes of a whole frame's modes", 4 + (bins + symbols + 1) // 2, 9
        ),
        "alignment": signed("correlations that give a symbol's common phase", 6 + bins, 10),
        "innovation": signed("a symbol's error times its conjugate decision", 4, 10 + finer(design.link)),
    }


def scaled_table(values: ComplexArray, fmt: Format) -> Fixed:
    """Return a ROM matrix, (2, outputs, inputs, 1), with its binary point moved so that it fills `fmt`."""
    largest = max(np.abs(values.real).max(), np.abs(values.imag).max())
    exponent = int(np.frexp(largest)[1]) - 1
    return Fixed.table(values.astype(complex) * 2.0**-exponent, fmt).scaled(exponent)


def transform(table: Fixed, values: Fixed) -> Fixed:
    """Return a complex table (2, outputs, inputs, 1) times (2, inputs, ...), exactly."""
    _, inputs, *rest = values.raw.shape
    flat = values.with_raw(values.raw.reshape(2 * inputs, int(np.prod(rest))))
    product = matrix_product(complex_matrix(table), flat)
    return product.with_raw(product.raw.reshape(2, table.raw.shape[1], *rest))


@lru_cache(maxsize=16)
def mode_tables(design: Design, fmt: Format) -> tuple[Fixed, Fixed]:
    """Return the matrices that project onto the frequency modes and that sum them."""
    modes = frequency_modes(design)[0]
    return scaled_table(modes.conj().T, fmt), scaled_table(modes, fmt)


@lru_cache(maxsize=16)
def window_tables(
    design: Design, symbols: int, noise_variance: float, decided: bool, fmt: Format
) -> list[Fixed]:
    """Return eq. 29 for each place in a frame, as a matrix on the stacked projections, newest first."""
    filters = window_filters(design, symbols, noise_variance, decided)
    return [scaled_table(np.hstack([*ages[: place + 1]]), fmt) for place, ages in enumerate(filters)]


def from_pilots(design: Design, q: Quantiser, inputs: Inputs) -> Fixed:
    """Return each frame's channel, (2, N, M), from its pilots, each symbol's common phase taken out."""
    link = design.link
    pilots = np.tile(link.grid.known_mask.T, len(inputs) // link.frame_length)
    inverse, _ = invert_channel(q, inputs.known.with_raw(inputs.known.raw * pilots), fft.gain(link.fft_size))
    observed = q.cast("observed", complex_product(fft.fft(q, inputs.samples), inverse))
    analysis, synthesis = mode_tables(design, q.format("estimator_table"))
    projected = q.cast("projection", transform(analysis, observed))
    amplitudes = _filter_turned(design, q, projected, _phase_steps(design, q, projected))
    for _ in range(ALIGNMENTS):
        amplitudes = _filter_turned(design, q, projected, _angle_between(q, projected, amplitudes))
    return q.cast("estimate", transform(synthesis, amplitudes))


def from_decisions(design: Design, q: Quantiser, channel: Fixed, symbols: Fixed, decided: Fixed) -> Fixed:
    """Return each frame's channel from H·(1 + conj(S)·(symbols - S)), with H the estimate so far."""
    innovation = q.cast("innovation", complex_product(symbols - decided, decided, conjugate=True))
    observed = q.cast("observed", channel + complex_product(innovation, channel))
    analysis, synthesis = mode_tables(design, q.format("estimator_table"))
    amplitudes = _filter(design, q, q.cast("projection", transform(analysis, observed)), decided=True)
    return q.cast("estimate", transform(synthesis, amplitudes))


def _phase_steps(design: Design, q: Quantiser, projected: Fixed) -> Fixed:
    """Return each symbol's phase against its frame's first, from estimates that use one symbol alone."""
    length = design.link.frame_length
    tables = window_tables(design, 1, estimator_noise(design), False, q.format("estimator_table"))
    alone = Fixed.of(np.zeros_like(projected.raw), q.format("amplitude"))
    for place, table in enumerate(tables):
        with q.restricted(np.arange(place, len(q.overflow), length)) as part:
            exact = transform(table, projected[..., place::length])
            alone.raw[..., place::length] = part.cast("amplitude", exact).raw
    before = np.arange(len(q.overflow))
    before -= before % length > 0
    steps = _angle_between(q, alone, alone[..., before])
    totals = steps.wide().reshape(-1, length).cumsum(axis=1).reshape(steps.raw.shape)
    return q.cast("angle", steps.with_raw(totals, bits_to_count(length)))


def _angle_between(q: Quantiser, values: Fixed, reference: Fixed) -> Fixed:
    correlation = q.cast("alignment", complex_product(values, reference, conjugate=True).sum(axis=1))
    return cordic.polar(q, correlation[:, None])[1]


def _filter_turned(design: Design, q: Quantiser, projected: Fixed, phase: Fixed) -> Fixed:
    return _filter(design, q, q.cast("projection", cordic.turned_back(q, projected, phase)), decided=False)


def _filter(design: Design, q: Quantiser, projected: Fixed, decided: bool) -> Fixed:
    """Map the projections of whole frames to amplitudes, both (2, L, M)."""
    # The pilots' projections come through a CORDIC, whose gain their table takes out.
    gain = 1.0 if decided else cordic.rotate_gain(q.formats.cordic.rotate_iterations)
    gather, spread = _frame_tables(design, decided, gain, q.format("estimator_table"))
    rows = np.arange(len(q.overflow)).reshape(-1, design.link.frame_length)
    by_frame = projected.raw.reshape(2, -1, *rows.shape).transpose(0, 3, 1, 2)
    with q.restricted(rows) as frames:
        gathered = transform(gather, projected.with_raw(by_frame.reshape(2, -1, len(rows))))
        exact = transform(spread, frames.cast("frame_amplitude", gathered))
    by_symbol = exact.raw.reshape(by_frame.shape).transpose(0, 2, 3, 1).reshape(projected.raw.shape)
    return q.cast("amplitude", exact.with_raw(by_symbol))


@lru_cache(maxsize=16)
def _frame_tables(design: Design, decided: bool, gain: float, fmt: Format) -> tuple[Fixed, Fixed]:
    exact = frame_filter(design, estimator_noise(design), decided)
    return scaled_table(exact.gather / gain, fmt), scaled_table(exact.spread, fmt)

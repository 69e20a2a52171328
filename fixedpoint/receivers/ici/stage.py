"""Receivers `petrovic` (least squares), `bittner` and `li-te`."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from derotate.common.arrays import IntArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks import cordic
from derotate.fixedpoint.blocks.equaliser import chain_gain, demodulate, equalise
from derotate.fixedpoint.blocks.fft import fft, ifft
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.nodes import Nodes, signed, unsigned
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import (
    Fixed,
    bits_to_count,
    complex_matrix,
    complex_product,
    matrix_product,
    select,
    stacked,
    unstacked,
)
from derotate.fixedpoint.receivers.cpe import stage as cpe
from derotate.fixedpoint.receivers.ici import channel as ici_channel
from derotate.fixedpoint.receivers.ici.solver import solve
from derotate.fixedpoint.receivers.refine import stage as refine
from derotate.golden.receivers.ici.stage import (
    check,
    edge_masks,
    edge_samples,
    harmonic_orders,
    neighbours,
    uses_mmse,
)
from derotate.golden.receivers.refine.stage import deciding_hard
from derotate.link.ofdm import fourier_basis


def nodes(design: Design) -> Nodes:
    if uses_mmse(design):
        raise InputError(
            "receiver petrovic has only a golden model with ici.estimator = 'mmse'. "
            "Set ici.estimator = 'least-squares' for the fixed model, or use golden."
        )
    check(design)
    return (
        cpe.nodes(design.with_receiver("cpe"))
        | ({} if design.channel.known else ici_channel.nodes(design))
        | (_iteration_nodes(design) if design.ici.iterations else {})
    )


def _iteration_nodes(design: Design) -> Nodes:
    extra, shared = defaults.finer(design), defaults.refine_nodes(design)
    table = {
        # Finer than the refinement's: hard decisions move with their thresholds, which sit on this grid.
        "decision_input": signed(shared["decision_input"].meaning, 2, 8 + extra, "clipped"),
        **{name: shared[name] for name in ("decision", "rebuilt", "ifft")},
        "ici_product": signed("y·conj(x̂) and |x̂|², sample by sample", 8, 9 + extra),
        "ici_basis": signed("the Fourier series' phasors", 2, 10 + extra, "table"),
        "ici_correlation": signed("the normal equations, as means over a symbol", 6, 16),
        "solver": signed("the normal equations during elimination, and their solution", 5, 12 + extra),
        "ici_rotation": signed("the fitted series, sample by sample", 3, 10 + extra),
    }
    if design.receiver == "li-te" and edge_samples(design):
        table["ici_ramp"] = unsigned("the way along an interpolated line", 0, 10 + extra, "table")
    return table


NODE_NAMES = (*cpe.NODE_NAMES, *ici_channel.NODE_NAMES, *_iteration_nodes(Design(receiver="li-te")))


def receive(design: Design, q: Quantiser, inputs: Inputs) -> Outputs:
    if not design.channel.known:
        inputs = replace(inputs, channel=ici_channel.estimate_channel(design, q, inputs))
    first = cpe.receive(design.with_receiver("cpe"), q, inputs)
    assert first.inverse is not None
    symbols = first.symbols
    for _ in range(design.ici.iterations):
        decided = refine.decide(deciding_hard(design), q, inputs, symbols, first.weights)
        rotation = estimate_rotation(design, q, inputs, decided)
        if design.receiver == "li-te":
            symbols = demodulate(design, q, inputs.samples, _joined_phase(design, q, rotation), first.inverse)
        else:
            turned = q.cast("rotated", complex_product(inputs.samples, rotation, conjugate=True))
            symbols = equalise(q, fft(q, turned), first.inverse)
    return replace(first, symbols=symbols)


def estimate_rotation(design: Design, q: Quantiser, inputs: Inputs, decided: Fixed) -> Fixed:
    """Return the fitted exp(iθ), (2, N, M), times the gain that a CORDIC rotation would have."""
    rebuilt = ifft(q, q.cast("rebuilt", complex_product(decided, inputs.channel)))
    product = q.cast("ici_product", complex_product(inputs.samples, rebuilt, conjugate=True))
    energy = q.cast("ici_product", (rebuilt * rebuilt).sum(axis=0))
    rotation = fit_series(design, q, product, energy)
    if design.receiver == "bittner":
        head, tail = (mask[:, None] for mask in edge_masks(design))
        previous, following = neighbours(design, len(inputs))
        for ends, borrowed, other in ((head, tail, previous), (tail, head, following)):
            shifted = (select(borrowed, values[..., other], values) for values in (product, energy))
            rotation = select(ends, fit_series(design, q, *shifted), rotation)
    return rotation


def fit_series(design: Design, q: Quantiser, product: Fixed, energy: Fixed) -> Fixed:
    """Return the least-squares Fourier series from y·conj(x̂), (2, N, M), and |x̂|², (N, M)."""
    size, orders = design.link.fft_size, harmonic_orders(design.ici.harmonics)
    analysis, lags, synthesis = _tables(size, design.ici.harmonics, chain_gain(design), q.format("ici_basis"))
    right, gram = (
        q.cast("ici_correlation", unstacked(matrix_product(table, values)).scaled(-bits_to_count(size)))
        for table, values in ((analysis, stacked(product)), (lags, energy))
    )
    lag = orders[:, None] - orders
    matrix = gram.raw[:, np.abs(lag)]
    matrix[1] *= np.sign(lag)[..., None]  # |x̂|² is real, so a negative lag is the conjugate of the positive.
    coefficients = solve(q, gram.with_raw(np.concatenate([matrix, right.raw[:, :, None]], axis=2), growth=1))
    return q.cast("ici_rotation", unstacked(matrix_product(synthesis, stacked(coefficients))))


def interpolate_tails(q: Quantiser, phase: Fixed, edge: int, following: IntArray) -> Fixed:
    """Eq. 16 on (N, M) angles. They are in turns, so the step wraps to the shorter way round by itself."""
    if not edge:
        return phase
    start = phase[-edge]
    step = q.cast("angle", phase[edge][following] - start)
    line = q.cast("angle", start + step * Fixed.table(np.arange(2 * edge) / (2 * edge), q.format("ici_ramp")))
    joined, raw = np.flatnonzero(following != np.arange(len(following))), phase.raw.copy()
    raw[-edge:, joined], raw[:edge, joined + 1] = line.raw[:edge, joined], line.raw[edge:, joined]
    return phase.with_raw(raw)


def _joined_phase(design: Design, q: Quantiser, rotation: Fixed) -> Fixed:
    settings = design.cordic
    _, phase = cordic.vector(
        rotation, q.format("angle").width, settings.vector_iterations, settings.guard_bits
    )
    _, following = neighbours(design, rotation.raw.shape[-1])
    return interpolate_tails(q, q.cast("angle", phase), edge_samples(design), following)


@lru_cache(maxsize=32)
def _tables(size: int, harmonics: int, gain: float, fmt: Format) -> tuple[Fixed, Fixed, Fixed]:
    """Return real matrices from samples to coefficients, from |x̂|² to lags 0 to 2u, and back to samples.

    The last carries `gain`, which makes up for the inverse FFT's and gives the equaliser the one it expects.
    """
    basis = fourier_basis(size, harmonic_orders(harmonics))
    lags = Fixed.table(fourier_basis(size, range(2 * harmonics + 1)).conj(), fmt)
    return (
        complex_matrix(Fixed.table(basis.conj(), fmt)),
        lags.with_raw(lags.raw.reshape(-1, size, 1)),
        complex_matrix(Fixed.table(gain * basis.T, fmt)),
    )

"""Receivers `petrovic` (least squares), `bittner` and `li-te`."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from derotate.common.arrays import IntArray
from derotate.common.errors import InputError
from derotate.design.building import BuildContext
from derotate.design.ici import Ici
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks import cordic
from derotate.fixedpoint.blocks.decisions import decide, nearest_levels
from derotate.fixedpoint.blocks.equaliser import chain_gain, demodulate, equalise
from derotate.fixedpoint.blocks.fft import fft, ifft
from derotate.fixedpoint.interface import Inputs, Outputs, Stage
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
from derotate.fixedpoint.receivers.ici import channel as ici_channel
from derotate.fixedpoint.receivers.ici.solver import solve
from derotate.golden.receivers.ici.plan import Ends, Series, harmonic_orders
from derotate.link.keys import Link
from derotate.link.ofdm import fourier_basis


def _iteration_nodes(plan: Series) -> Nodes:
    extra, shared = defaults.finer(plan.link), defaults.refine_nodes(plan.link)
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
    if plan.ends == Ends.INTERPOLATED and plan.edge:
        table["ici_ramp"] = unsigned("the way along an interpolated line", 0, 10 + extra, "table")
    return table


NODE_NAMES = (*ici_channel.NODE_NAMES, *_iteration_nodes(Series(Link(), Ici(), Ends.INTERPOLATED, False)))


@dataclass(frozen=True)
class Fourier:
    plan: Series
    start: Stage

    def nodes(self) -> Nodes:
        estimator = ici_channel.nodes(self.plan) if self.plan.estimates else {}
        return (
            self.start.nodes()
            | estimator
            | (_iteration_nodes(self.plan) if self.plan.settings.iterations else {})
        )

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        if self.plan.estimates:
            inputs = replace(inputs, channel=ici_channel.estimate_channel(self.plan, q, inputs))
        first = self.start.receive(q, inputs)
        assert first.inverse is not None
        symbols = first.symbols
        for _ in range(self.plan.settings.iterations):
            levels = nearest_levels(self.plan.link, q.format("decision_input"), q.format("decision"))
            decided = decide(self.plan.link, levels, inputs, q.cast("decision_input", symbols))
            rotation = estimate_rotation(self.plan, q, inputs, decided)
            if self.plan.ends == Ends.INTERPOLATED:
                symbols = demodulate(q, inputs.samples, _joined_phase(self.plan, q, rotation), first.inverse)
            else:
                turned = q.cast("rotated", complex_product(inputs.samples, rotation, conjugate=True))
                symbols = equalise(q, fft(q, turned), first.inverse)
        return replace(first, symbols=symbols)


def estimate_rotation(plan: Series, q: Quantiser, inputs: Inputs, decided: Fixed) -> Fixed:
    """Return the fitted exp(iθ), (2, N, M), times the gain that a CORDIC rotation would have."""
    rebuilt = ifft(q, q.cast("rebuilt", complex_product(decided, inputs.channel)))
    product = q.cast("ici_product", complex_product(inputs.samples, rebuilt, conjugate=True))
    energy = q.cast("ici_product", (rebuilt * rebuilt).sum(axis=0))
    rotation = fit_series(plan, q, product, energy)
    if plan.ends == Ends.SHIFTED:
        head, tail = (mask[:, None] for mask in plan.edge_masks())
        previous, following = plan.neighbours(len(inputs))
        for ends, borrowed, other in ((head, tail, previous), (tail, head, following)):
            shifted = (select(borrowed, values[..., other], values) for values in (product, energy))
            rotation = select(ends, fit_series(plan, q, *shifted), rotation)
    return rotation


def fit_series(plan: Series, q: Quantiser, product: Fixed, energy: Fixed) -> Fixed:
    """Return the least-squares Fourier series from y·conj(x̂), (2, N, M), and |x̂|², (N, M)."""
    size, orders = plan.link.fft_size, harmonic_orders(plan.settings.harmonics)
    analysis, lags, synthesis = _tables(
        size, plan.settings.harmonics, chain_gain(q.formats, size), q.format("ici_basis")
    )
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


def _joined_phase(plan: Series, q: Quantiser, rotation: Fixed) -> Fixed:
    _, following = plan.neighbours(rotation.raw.shape[-1])
    return interpolate_tails(q, cordic.polar(q, rotation)[1], plan.edge, following)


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


def build_petrovic(context: BuildContext[Stage]) -> Stage:
    if context.keys.estimator == "mmse":
        raise InputError(
            "receiver petrovic has only a golden model with ici.estimator = 'mmse'. "
            "Set ici.estimator = 'least-squares' for the fixed model, or use golden."
        )
    return _series(context, Ends.KEPT)


def build_bittner(context: BuildContext[Stage]) -> Stage:
    return _series(context, Ends.SHIFTED)


def build_li_te(context: BuildContext[Stage]) -> Stage:
    return _series(context, Ends.INTERPOLATED)


def _series(context: BuildContext[Stage], ends: Ends) -> Stage:
    plan = Series(context.design.link, context.keys, ends, context.estimates)
    return Fourier(plan, context.stage("cpe"))

"""Receivers `cpe-map`, `dd-ml`, `dd-map` and `blind`: one FFT, the equaliser, an estimate and a rotation."""

from dataclasses import replace

import numpy as np

from derotate.common.arrays import IntArray
from derotate.design.schema import Design
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.blocks.decisions import first_constellation, look_up
from derotate.fixedpoint.blocks.equaliser import chain_gain, invert_channel
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.numbers.nodes import Nodes, signed, unsigned
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count, complex_product, select
from derotate.fixedpoint.receivers.blind import tables
from derotate.fixedpoint.receivers.blind.ascent import believed_subcarriers
from derotate.golden.receivers.blind.plan import search_kind

_ASCENT_NODES: Nodes = {
    "ascent_reward": signed("the reward for believing a decision", 5, 16, "table"),
    "ascent_term": signed("a subcarrier's terms of the likelihood, and the gain from believing it", 8, 16),
    "ascent_phase": signed("the likeliest phase so far, in radians", 7, 14),
}


def _grid_nodes(design: Design) -> Nodes:
    extra = defaults.finer(design)
    return {
        "grid_step": unsigned("the spacing of the grid's tangents", 0, 11, "table"),
        "grid_shear": signed("the symbols times that spacing", 4, 9 + extra),
        "grid_input": signed("each lane's symbols, as its table's address", 2, 5 + extra, "clipped"),
        "grid_distance": unsigned("squared distance to the nearest level, in half spacings", 2, 4, "table"),
        "grid_prior": unsigned("the prior's cost of each lane's phase", 9, 10, "table"),
        "grid_metric": unsigned("each lane's metric", bits_to_count(len(design.link.active_bins)) + 6, 7),
    }


def _decision_nodes(design: Design) -> Nodes:
    shared = defaults.refine_nodes(design)
    phasor = signed("the phasor that turns symbols before their decisions", 2, 10, "table")
    return {"blind_phasor": phasor} | {name: shared[name] for name in ("decision_input", "decision")}


def _estimate_nodes(design: Design) -> Nodes:
    total = bits_to_count(len(design.link.active_bins)) + 5
    return {
        "blind_weighted": signed("decisions and known symbols times |H|²", 7, 9),
        "blind_sum": signed("their correlation with the symbols, and the prior", total, 9),
    }


NODE_NAMES = (
    *defaults.common_nodes(Design()),
    *_grid_nodes(Design()),
    *_decision_nodes(Design()),
    *_ASCENT_NODES,
    *_estimate_nodes(Design()),
)


def nodes(design: Design) -> Nodes:
    table = defaults.common_nodes(design)
    table["rotated"] = replace(
        table["rotated"], meaning="symbols before their rotation; refine's samples after"
    )
    if search_kind(design) == "grid":
        table |= _grid_nodes(design)
    if design.receiver != "cpe-map":
        table |= _decision_nodes(design)
    if search_kind(design) == "ascent":
        table |= _ASCENT_NODES
    return table | _estimate_nodes(design)


def receive(design: Design, q: Quantiser, inputs: Inputs) -> Outputs:
    inverse, weights = invert_channel(q, inputs.channel, chain_gain(design))
    symbols = q.cast("rotated", complex_product(fft.fft(q, inputs.samples), inverse))
    index = np.zeros(len(inputs), dtype=np.int32)
    if search_kind(design) == "grid":
        index = search_grid(design, q, inputs, symbols, weights)
    weighted = _weighted_decisions(design, q, inputs, symbols, weights, index)
    total = complex_product(symbols, weighted, conjugate=True).sum(axis=1)
    total = q.cast("blind_sum", total + tables.prior(design, q.format("blind_sum")))

    units = design.cordic
    _, phase = cordic.vector(
        total[:, None], q.format("angle").width, units.vector_iterations, units.guard_bits
    )
    phase = q.cast("angle", phase)
    corrected = q.cast("symbol", cordic.rotate(symbols, -phase, units.rotate_iterations, units.guard_bits))
    return Outputs(corrected, weights, index, phase[0], inverse)


def search_grid(design: Design, q: Quantiser, inputs: Inputs, symbols: Fixed, weights: Fixed) -> IntArray:
    """Return the lane with the least metric, the lowest among equals. Lane k sees z·(1 - i·k·step)."""
    shear = q.cast("grid_shear", symbols * tables.grid_step(design, q.format("grid_step")))
    shear = shear.with_raw(np.stack([shear.raw[1], -shear.raw[0]]), growth=1)
    distances = tables.lane_distances(design, q.format("grid_input"), q.format("grid_distance"))
    priors = tables.lane_priors(design, q.format("grid_prior"))
    data_weights = weights.with_raw(weights.raw * ~inputs.known_mask)
    axis, row = np.arange(2)[:, None, None], inputs.constellation - first_constellation(design)
    metrics = []
    for lane, offset in enumerate(tables.lane_offsets(design)):
        turned = symbols + shear.with_raw(shear.wide() * offset, offset.bit_length())
        squares = look_up(design, distances[lane], inputs.constellation, axis, q.cast("grid_input", turned))
        metric = (squares.sum(axis=0) * data_weights).sum(axis=0) + priors[lane, row, 0]
        metrics.append(q.cast("grid_metric", metric).raw)
    return np.argmin(metrics, axis=0).astype(np.int32)


def _weighted_decisions(
    design: Design, q: Quantiser, inputs: Inputs, symbols: Fixed, weights: Fixed, index: IntArray
) -> Fixed:
    """Return w·d, and zero on the subcarriers that the estimate leaves out."""
    if design.receiver == "cpe-map":
        return q.cast("blind_weighted", inputs.known * weights.with_raw(weights.raw * inputs.known_mask))
    phasors = tables.phasors(design, q.format("blind_phasor"))
    chosen = np.broadcast_to(phasors.raw[:, None, index, 0], symbols.raw.shape)
    turned = complex_product(symbols, phasors.with_raw(chosen))
    address = q.cast("decision_input", turned)
    levels = tables.nearest_levels(design, q.format("decision_input"), q.format("decision"))
    decided = look_up(design, levels, inputs.constellation, np.zeros(1, dtype=int), address)
    decided.raw[1] *= inputs.constellation > 0  # BPSK has no quadrature part.
    decided = select(inputs.known_mask, inputs.known, decided)
    weighted = q.cast("blind_weighted", decided * weights)
    if search_kind(design) != "ascent":
        return weighted
    believed = believed_subcarriers(design, q, inputs, q.cast("symbol", turned), address, decided, weights)
    return weighted.with_raw(weighted.raw * believed)

"""Receivers `cpe-map`, `dd-ml`, `dd-map` and `blind`: one FFT, the equaliser, an estimate and a rotation."""

from dataclasses import dataclass, replace

import numpy as np

from derotate.common.arrays import IntArray
from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.blocks.decisions import decide, first_constellation, look_up, nearest_levels
from derotate.fixedpoint.blocks.equaliser import invert_channel
from derotate.fixedpoint.interface import Inputs, Outputs, Stage
from derotate.fixedpoint.numbers.nodes import Nodes, signed, unsigned
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count, complex_product
from derotate.fixedpoint.receivers.blind import tables
from derotate.fixedpoint.receivers.blind.ascent import believed_subcarriers
from derotate.golden.receivers.blind.plan import CPE_MAP, DD_MAP, DD_ML, Method

_ASCENT_NODES: Nodes = {
    "ascent_reward": signed("the reward for believing a decision", 5, 16, "table"),
    "ascent_term": signed("a subcarrier's terms of the likelihood, and the gain from believing it", 8, 16),
    "ascent_phase": signed("the likeliest phase so far, in radians", 7, 14),
}


def _grid_nodes(design: Design) -> Nodes:
    extra = defaults.finer(design.link)
    return {
        "grid_step": unsigned("the spacing of the grid's tangents", 0, 11, "table"),
        "grid_shear": signed("the symbols times that spacing", 4, 9 + extra),
        "grid_input": signed("each lane's symbols, as its table's address", 2, 5 + extra, "clipped"),
        "grid_distance": unsigned("squared distance to the nearest level, in half spacings", 2, 4, "table"),
        "grid_prior": unsigned("the prior's cost of each lane's phase", 9, 10, "table"),
        "grid_metric": unsigned("each lane's metric", bits_to_count(len(design.link.active_bins)) + 6, 7),
    }


def _decision_nodes(design: Design) -> Nodes:
    shared = defaults.refine_nodes(design.link)
    phasor = signed("the phasor that turns symbols before their decisions", 2, 10, "table")
    return {"blind_phasor": phasor} | {name: shared[name] for name in ("decision_input", "decision")}


def _estimate_nodes(design: Design) -> Nodes:
    total = bits_to_count(len(design.link.active_bins)) + 5
    return {
        "blind_weighted": signed("decisions and known symbols times |H|²", 7, 9),
        "blind_sum": signed("their correlation with the symbols, and the prior", total, 9),
    }


NODE_NAMES = (
    *_grid_nodes(Design()),
    *_decision_nodes(Design()),
    *_ASCENT_NODES,
    *_estimate_nodes(Design()),
)


@dataclass(frozen=True)
class Blind:
    design: Design
    method: Method

    def nodes(self) -> Nodes:
        table = defaults.common_nodes(self.design.link)
        table["rotated"] = replace(
            table["rotated"], meaning="symbols before their rotation; refine's samples after"
        )
        if self.method.search == "grid":
            table |= _grid_nodes(self.design)
        if self.method.decides:
            table |= _decision_nodes(self.design)
        if self.method.search == "ascent":
            table |= _ASCENT_NODES
        return table | _estimate_nodes(self.design)

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        inverse, weights = invert_channel(q, inputs.channel)
        symbols = q.cast("rotated", complex_product(fft.fft(q, inputs.samples), inverse))
        index: IntArray = np.zeros(len(inputs), dtype=np.int32)
        if self.method.search == "grid":
            index = search_grid(self.design, q, inputs, symbols, weights)
        weighted = _weighted_decisions(self.design, self.method, q, inputs, symbols, weights, index)
        total = complex_product(symbols, weighted, conjugate=True).sum(axis=1)
        total = q.cast(
            "blind_sum",
            total + tables.prior(self.design, self.method, q.formats.cordic, q.format("blind_sum")),
        )
        _, phase = cordic.polar(q, total[:, None])
        corrected = q.cast("symbol", cordic.turned_back(q, symbols, phase))
        return Outputs(corrected, weights, index, phase[0], inverse)


def search_grid(design: Design, q: Quantiser, inputs: Inputs, symbols: Fixed, weights: Fixed) -> IntArray:
    """Return the lane with the least metric, the lowest among equals. Lane k sees z·(1 - i·k·step)."""
    shear = q.cast("grid_shear", symbols * tables.grid_step(design, q.format("grid_step")))
    shear = shear.with_raw(np.stack([shear.raw[1], -shear.raw[0]]), growth=1)
    distances = tables.lane_distances(
        design, q.formats.cordic, q.format("grid_input"), q.format("grid_distance")
    )
    priors = tables.lane_priors(design, q.format("grid_prior"))
    data_weights = weights.with_raw(weights.raw * ~inputs.known_mask)
    axis, row = np.arange(2)[:, None, None], inputs.constellation - first_constellation(design.link)
    metrics = []
    for lane, offset in enumerate(tables.lane_offsets(design)):
        turned = symbols + shear.with_raw(shear.wide() * offset, offset.bit_length())
        squares = look_up(
            design.link, distances[lane], inputs.constellation, axis, q.cast("grid_input", turned)
        )
        metric = (squares.sum(axis=0) * data_weights).sum(axis=0) + priors[lane, row, 0]
        metrics.append(q.cast("grid_metric", metric).raw)
    return np.argmin(metrics, axis=0).astype(np.int32)


def _weighted_decisions(
    design: Design,
    method: Method,
    q: Quantiser,
    inputs: Inputs,
    symbols: Fixed,
    weights: Fixed,
    index: IntArray,
) -> Fixed:
    """Return w·d, and zero on the subcarriers that the estimate leaves out."""
    if not method.decides:
        return q.cast("blind_weighted", inputs.known * weights.with_raw(weights.raw * inputs.known_mask))
    phasors = tables.phasors(design, method, q.formats.cordic, q.format("blind_phasor"))
    chosen = np.broadcast_to(phasors.raw[:, None, index, 0], symbols.raw.shape)
    turned = complex_product(symbols, phasors.with_raw(chosen))
    address = q.cast("decision_input", turned)
    levels = nearest_levels(design.link, q.format("decision_input"), q.format("decision"))
    decided = decide(design.link, levels, inputs, address)
    weighted = q.cast("blind_weighted", decided * weights)
    if method.search != "ascent":
        return weighted
    believed = believed_subcarriers(design, q, inputs, q.cast("symbol", turned), address, decided, weights)
    return weighted.with_raw(weighted.raw * believed)


def build(context: BuildContext[Stage]) -> Stage:
    return Blind(context.design, Method(context.keys.search))


def build_cpe_map(context: BuildContext[Stage]) -> Stage:
    return Blind(context.design, CPE_MAP)


def build_dd_ml(context: BuildContext[Stage]) -> Stage:
    return Blind(context.design, DD_ML)


def build_dd_map(context: BuildContext[Stage]) -> Stage:
    return Blind(context.design, DD_MAP)

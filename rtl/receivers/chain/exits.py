"""The ways out of the full receiver, one after each pass. They join, and share one demapper."""

import operator
from functools import reduce

import numpy as np
from amaranth import Shape

from derotate.fixedpoint.numbers.splits import Formats
from derotate.golden.receivers.chain.plan import NOISE_MEMORY
from derotate.link.keys import Link
from derotate.rtl.blocks.demapper import soft_bits
from derotate.rtl.pipeline import state
from derotate.rtl.pipeline.arithmetic import masked, select
from derotate.rtl.pipeline.holding import Holding
from derotate.rtl.pipeline.logic import Logic, Net, mux
from derotate.rtl.pipeline.modules import own_module
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine
from derotate.rtl.receivers.chain.descriptor import per_layer
from derotate.rtl.receivers.chain.passes import Layer


@own_module("exit", "Gathers the results and the flags of a symbol that leaves here.")
def leaving(p: Pipeline, layers: list[Layer], noise: Wire, has_data: Wire, clipped: Wire) -> dict[str, Wire]:
    """Return one exit's wires. The flags so far count only for a symbol with data, but `clipped` always."""
    flags = p.overflow()
    flags = flags if flags.time is None else masked(p, p.any_so_far(flags), has_data)
    wires = {"noise": noise, "overflow": p.step("overflow", operator.or_, flags, clipped)}
    for prefix, layer in zip(per_layer("", len(layers)), layers, strict=True):
        wires |= {
            f"{prefix}symbol": layer.symbols,
            f"{prefix}weight": layer.weights,
            f"{prefix}used": layer.used,
        }
    return wires


@own_module("demapper", "Puts the subcarriers in order, and gives their soft bits (LLRs).")
def demapped(
    p: Pipeline, link: Link, formats: Formats, wires: dict[str, Wire], status: list[str]
) -> dict[str, Wire]:
    """Return the datapath's outputs: a symbol's results from the lowest frequency up, with soft bits."""
    for name in ("constellation", "noise", *status):
        p.steady(wires[name])
    noise = (
        _averaged(p, wires["noise"], wires["measures"], wires["age"]) if "age" in wires else wires["noise"]
    )
    masks = {x + name: wires[f"{x}used"] for x in per_layer("", link.layers) for name in ("symbol", "weight")}
    kept = (masked(p, wires[name], used) for name, used in masks.items())
    outputs = dict(zip([*masks, "is_data"], state.ascending(p, *kept, wires["is_data"]), strict=True))
    for prefix in per_layer("", link.layers):
        trust = masked(p, outputs[f"{prefix}weight"], outputs["is_data"])
        soft = soft_bits(p, link, formats, outputs[f"{prefix}symbol"], trust, noise, wires["constellation"])
        outputs |= {f"{prefix}soft{bit}": wire for bit, wire in enumerate(soft)}
    return {name: wires[name] for name in ("noise", "overflow", *status)} | outputs


@own_module("exits", "Takes each symbol from the exit after its last pass.", "pipeline joined times")
def merged(
    p: Holding, exits: list[dict[str, Wire]], passes: Wire
) -> tuple[Pipeline, dict[str, Wire], list[int]]:
    """Join the exits, of which a burst takes one. Return the pipeline after, its wires and their times."""
    times = [max(wire.time or 0 for wire in each.values()) for each in exits]
    times = np.maximum.accumulate(times).tolist()
    takes = [
        Wire((p.valid(time) & (p.at(passes, time).value == number),), 0, times[-1])
        for number, time in enumerate(times)
    ]

    def pick(*values: Logic) -> Logic:
        options, marks = values[: len(exits)], values[len(exits) :]
        return reduce(operator.or_, (mux(mark, x, 0) for x, mark in zip(options, marks, strict=True)))

    valid = Net(name=p.name("valid"))
    p.m.d.sync += valid.eq(reduce(operator.or_, (take.value for take in takes)))
    joined = {}
    for name in exits[0]:
        options = [p.at(each[name], time).retimed(times[-1]) for each, time in zip(exits, times, strict=True)]
        joined[name] = p.registered(name, combine(pick, *options, *takes))
    return p.rejoined(valid, [time + 1 for time in times]), joined, times


def _averaged(p: Pipeline, noise: Wire, measures: Wire, age: Wire) -> Wire:
    """Return the mean of the octaves over the frame so far, for a symbol that `measures` them."""

    def summed(old: Logic, new: Logic, goes_on: Logic) -> Logic:
        return mux(goes_on, old - (old >> NOISE_MEMORY) + new, new.shift_left(NOISE_MEMORY))

    measures, shape = p.later(p.steady(measures)), Shape(noise.width + NOISE_MEMORY + 1, signed=True)
    sums = state.kept(p, "mean_noise", shape, summed, measures, noise, age)
    return select(p, measures, sums.map(lambda x: x.shift_right(NOISE_MEMORY)), noise)

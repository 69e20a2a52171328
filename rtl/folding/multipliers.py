"""Multipliers that serve several products. None waits, so sharing them changes no time in the pipeline."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from derotate.common.arrays import BoolArray
from derotate.design.devices import ECP5
from derotate.fixedpoint.numbers.packing import MULTIPLIER_BITS
from derotate.rtl.folding.lut_product import WIDEST_LUT_FACTOR, digits_of, lut_product
from derotate.rtl.folding.netlist import in_turn
from derotate.rtl.folding.timetable import Slot, Timetable
from derotate.rtl.pipeline.logic import Logic, Net
from derotate.rtl.pipeline.schedule import Pipeline, Product
from derotate.rtl.tools.resources import multiplier_area

# A larger multiplexer would not fit in the clock before the multiplier.
_MOST_PRODUCTS = 6
_TRIES = 60

Widths = tuple[int, int]
"""Of two factors with their signs, the wider first."""


@dataclass(eq=False)
class Demand:
    """Products of the same two words, and when those matter."""

    products: list[Product] = field(default_factory=list)
    slots: list[Slot] = field(default_factory=list)
    busy: list[Logic] = field(default_factory=list)

    @cached_property
    def widths(self) -> Widths:
        wide, narrow = map(_bits, _factors(self.products[0]))
        return wide, narrow


class Group(NamedTuple):
    """Demands that one multiplier serves."""

    demands: list[Demand]
    in_luts: bool = False


def allot(timetable: Timetable, demands: Sequence[Demand], most_dsps: int | None) -> list[Group]:
    """Return the multipliers that are shared, or built of LUTs. Demands that are left keep their own."""
    fitting = [one for one in demands if one.widths[0] <= MULTIPLIER_BITS]
    own = sum(multiplier_area(*one.widths, ECP5).dsps for one in demands if one not in fitting)
    allowed = len(fitting) if most_dsps is None else most_dsps - round(own)
    # With a DSP block for each, the widths decide nothing, and so a search meets the same problem again.
    widths = tuple(one.widths for one in fitting) if allowed < len(fitting) else None
    places = _fewest_groups(timetable, tuple(tuple(one.slots) for one in fitting), widths, allowed)
    best = [[fitting[place] for place in group] for group in places]
    luts = {id(group): _luts([one.widths for one in group]) for group in best}
    best.sort(key=lambda group: luts[id(group)])
    spared = min(len(best) - allowed, sum(size < math.inf for size in luts.values()))
    return [Group(group, n < spared) for n, group in enumerate(best) if n < spared or len(group) > 1]


@lru_cache(maxsize=64)
def _fewest_groups(
    timetable: Timetable, slots: tuple[tuple[Slot, ...], ...], widths: tuple[Widths, ...] | None, allowed: int
) -> list[list[int]]:
    """Return groups of the places in `slots` that never clash, with the least in LUTs beyond `allowed`."""
    clashes = timetable.clashes(slots)

    def luts(group: Sequence[int]) -> float:
        return _luts([widths[place] for place in group]) if widths else 0

    def price(groups: list[list[int]]) -> tuple[int, float, int]:
        spared = sorted(map(luts, groups))[: len(groups) - allowed] if len(groups) > allowed else []
        return spared.count(math.inf), sum(spared), len(groups)

    # Taken group by group in any order, a grouping never gets worse. So the orders are drawn.
    rng = random.Random(0)
    best = groups = _grouped(np.argsort(-clashes.sum(axis=1), kind="stable").tolist(), clashes)
    for _ in range(_TRIES):
        order = [one for group in rng.sample(groups, len(groups)) for one in group]
        if len(best) > allowed and rng.random() < 1 / 2:
            dear = luts([rng.choice(order)])
            order.sort(key=lambda one: luts([one]) < dear)
        groups = _grouped(order, clashes)
        best = min(best, groups, key=price)
    return best


def build(p: Pipeline, group: Group, on_pins: Mapping[Demand, Product]) -> None:
    """Add a group's multiplier, with the registers of `Pipeline.multiplier`, and drive its results."""

    def registered(name: str, word: Logic, domain: str = "sync") -> Logic:
        register = Net(word.shape(), name=p.name(name), reset_less=True)
        p.m.d[domain] += register.eq(word)
        return register

    products = {one: [on_pins[one]] if one in on_pins else one.products for one in group.demands}
    wide, narrow = (
        in_turn((_factors(products[one][0])[side], x) for one in products for x in one.busy)
        for side in (0, 1)
    )
    has_third, wide = p.multiplier_clocks > 2, registered("factor", wide)
    if group.in_luts:
        named = partial(registered, "partial", domain="comb")
        digits = registered("digits", digits_of(narrow, named))
        result = lut_product(wide, digits, named, partial(registered, "partial") if has_third else named)
    else:
        result = wide * registered("factor", narrow)
        result = registered("product", result) if has_third else result
    result = registered("shared_product", result)
    for product in (product for served in products.values() for product in served):
        p.m.d.comb += product.result.eq(result)


def _grouped(order: list[int], clashes: BoolArray) -> list[list[int]]:
    """Put each demand in the first group that is free for it. Sets are the bits of integers, in `order`."""
    rows = np.packbits(~clashes[order][:, order], axis=1, bitorder="little")
    fits = [int.from_bytes(row, "little") for row in map(bytes, rows)]
    groups, left = [], (1 << len(order)) - 1
    while left:
        group: list[int] = []
        free = left
        while free and len(group) < _MOST_PRODUCTS:
            first = (free & -free).bit_length() - 1
            group.append(order[first])
            left ^= 1 << first
            free &= fits[first] & left
        groups.append(group)
    return groups


def _luts(widths: Sequence[Widths]) -> float:
    """Return a measure in LUTs of the multiplier that serves products of these widths."""
    wide, narrow = map(max, zip(*widths, strict=True))
    return wide * (narrow // 2 + 1) if narrow <= WIDEST_LUT_FACTOR else math.inf


def _factors(product: Product) -> list[Logic]:
    return sorted((product.a, product.b), key=_bits, reverse=True)


def _bits(word: Logic) -> int:
    return word.width + (not word.signed)

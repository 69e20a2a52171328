"""Multipliers that serve several products. None waits, so sharing them changes no time in the pipeline."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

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


@dataclass(eq=False)
class Demand:
    """Products of the same two words, and when those matter."""

    products: list[Product] = field(default_factory=list)
    slots: list[Slot] = field(default_factory=list)
    busy: list[Logic] = field(default_factory=list)

    @cached_property
    def widths(self) -> list[int]:
        """Of the factors with their signs, the wider first."""
        return [_bits(factor) for factor in _factors(self.products[0])]


class Group(NamedTuple):
    """Demands that one multiplier serves."""

    demands: list[Demand]
    in_luts: bool = False


def allot(timetable: Timetable, demands: Sequence[Demand], most_dsps: int | None) -> list[Group]:
    """Return the multipliers that are shared, or built of LUTs. Demands that are left keep their own."""
    fitting = [one for one in demands if _widths([one])[0] <= MULTIPLIER_BITS]
    own = sum(multiplier_area(*_widths([one]), ECP5).dsps for one in demands if one not in fitting)
    allowed = len(fitting) if most_dsps is None else most_dsps - round(own)
    clashes = {one: {x for x in fitting if timetable.clash(one.slots, x.slots)} for one in fitting}
    luts = {one: _luts([one]) for one in fitting}

    def price(groups: list[list[Demand]]) -> tuple[int, float, int]:
        spared = sorted(map(_luts, groups))[: len(groups) - allowed] if len(groups) > allowed else []
        return spared.count(math.inf), sum(spared), len(groups)

    # Taken group by group in any order, a grouping never gets worse. So the orders are drawn.
    rng = random.Random(0)
    best = groups = _grouped(sorted(fitting, key=lambda one: -len(clashes[one])), clashes)
    for _ in range(_TRIES):
        order = [one for group in rng.sample(groups, len(groups)) for one in group]
        if len(best) > allowed and rng.random() < 1 / 2:
            dear = luts[rng.choice(order)]
            order.sort(key=lambda one: luts[one] < dear)
        groups = _grouped(order, clashes)
        best = min(best, groups, key=price)
    best.sort(key=_luts)
    spared = min(len(best) - allowed, sum(_luts(group) < math.inf for group in best))
    return [Group(group, n < spared) for n, group in enumerate(best) if n < spared or len(group) > 1]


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


def _grouped(order: Sequence[Demand], clashes: Mapping[Demand, set[Demand]]) -> list[list[Demand]]:
    """Put each demand in the first group that is free for it."""
    groups: list[list[Demand]] = []
    for demand in order:
        free = (x for x in groups if len(x) < _MOST_PRODUCTS and clashes[demand].isdisjoint(x))
        if group := next(free, None):
            group.append(demand)
        else:
            groups.append([demand])
    return groups


def _widths(group: Sequence[Demand]) -> tuple[int, int]:
    return max(one.widths[0] for one in group), max(one.widths[1] for one in group)


def _luts(group: Sequence[Demand]) -> float:
    """Return a measure of the group's multiplier in LUTs."""
    wide, narrow = _widths(group)
    return wide * (narrow // 2 + 1) if narrow <= WIDEST_LUT_FACTOR else math.inf


def _factors(product: Product) -> list[Logic]:
    return sorted((product.a, product.b), key=_bits, reverse=True)


def _bits(word: Logic) -> int:
    return word.width + (not word.signed)

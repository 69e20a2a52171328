"""Multipliers that serve several products. None waits, so sharing them changes no time in the pipeline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from derotate.fixedpoint.numbers.packing import MULTIPLIER_BITS
from derotate.rtl.folding.netlist import in_turn
from derotate.rtl.folding.timetable import Slot, Timetable
from derotate.rtl.pipeline.logic import Logic, Signal
from derotate.rtl.pipeline.schedule import Pipeline, Product

# A larger multiplexer would not fit in the clock before the multiplier.
_MOST_PRODUCTS = 6


@dataclass(eq=False)
class Demand:
    """Products of the same two words, and when those matter."""

    products: list[Product] = field(default_factory=list)
    slots: list[Slot] = field(default_factory=list)
    busy: list[Logic] = field(default_factory=list)


def allot(timetable: Timetable, demands: Sequence[Demand]) -> list[list[Demand]]:
    """Return groups of demands that one multiplier can serve. Those that are left keep their own."""
    fitting = [one for one in demands if _bits(_factors(one.products[0])[0]) <= MULTIPLIER_BITS]
    groups: list[list[Demand]] = []
    # Within a period, each demand goes where it leaves the shortest gap: the hardest ones first.
    for demand in sorted(fitting, key=lambda one: (-len(one.slots), one.slots[0].start % timetable.period)):
        free = [
            group
            for group in groups
            if len(group) < _MOST_PRODUCTS
            and not timetable.clash(demand.slots, (slot for other in group for slot in other.slots))
        ]
        if free:
            min(free, key=lambda group: _gap(timetable, demand, group)).append(demand)
        else:
            groups.append([demand])
    return [group for group in groups if len(group) > 1]


def build(p: Pipeline, group: Sequence[Demand], on_pins: Mapping[Demand, Product]) -> None:
    """Add a group's multiplier, with the registers of `Pipeline.multiplier`, and drive its results."""

    def registered(name: str, word: Logic) -> Logic:
        register = Signal(word.shape(), name=p.name(name), reset_less=True)
        p.m.d.sync += register.eq(word)
        return register

    products = {demand: [on_pins[demand]] if demand in on_pins else demand.products for demand in group}
    a, b = (
        registered(
            "factor", in_turn((_factors(products[one][0])[side], x) for one in group for x in one.busy)
        )
        for side in (0, 1)
    )
    result = registered("shared_product", registered("product", a * b))
    for product in (product for served in products.values() for product in served):
        p.m.d.comb += product.result.eq(result)


def _factors(product: Product) -> list[Logic]:
    return sorted((product.a, product.b), key=_bits, reverse=True)


def _bits(word: Logic) -> int:
    return word.width + (not word.signed)


def _gap(timetable: Timetable, demand: Demand, group: Sequence[Demand]) -> int:
    ends = [slot.start + slot.clocks for other in group for slot in other.slots]
    return min((slot.start - end) % timetable.period for slot in demand.slots for end in ends)

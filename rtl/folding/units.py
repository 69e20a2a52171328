"""One copy of a block, which serves several places in a pipeline in turn."""

import copy
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple

from amaranth import Module

from derotate.rtl.folding.netlist import in_turn, needed_for, pruned
from derotate.rtl.folding.timetable import Slot
from derotate.rtl.pipeline.block import Block, Placed
from derotate.rtl.pipeline.circuit import Circuit, Translation
from derotate.rtl.pipeline.logic import Logic, Net
from derotate.rtl.pipeline.schedule import Product


class Use(NamedTuple):
    slot: Slot
    valid: Logic
    words: Sequence[tuple[Logic, Logic]]
    """For each input pin after `valid`: what drives it, and the signal that says when."""


class Unit(Placed):
    """A placed block with any number of `uses`. It may give up multipliers, which then cost it pins."""

    def __init__(self, block: Block, name: str) -> None:
        super().__init__(block, name)
        self.uses: list[Use] = []
        self.products = _needed_products(block)

    @property
    def slots(self) -> list[Slot]:
        return [use.slot for use in self.uses]

    def connect(self, m: Circuit) -> None:
        valid, *pins = self.inputs
        m.d.comb += valid.eq(reduce(or_, (use.valid for use in self.uses)))
        m.d.comb += [pin.eq(in_turn(use.words[n] for use in self.uses)) for n, pin in enumerate(pins)]

    def give_up(self, products: Collection[Product]) -> dict[Product, Product]:
        """Take multipliers out of the block, and return each one's product on new pins."""
        ordered = tuple(product for product in self.products if product in products)
        self.block, outside = _without(self.block, ordered), {}
        for product in ordered:
            a, b = (Net(word.shape(), name="factor") for word in (product.a, product.b))
            a.source, a.varying, b.source, b.varying = self, product.a.varying, self, product.b.varying
            outside[product] = replace(product, a=a, b=b, result=Net(product.result.shape(), name="product"))
            self.outputs += [a, b]
            self.inputs.append(outside[product].result)
        return outside

    def to_amaranth(self, values: Translation) -> Module:
        block, inner = self.block, Translation()
        m = block.circuit.to_amaranth(inner, block.comment())
        m.d.comb += [inner[a].eq(values[b]) for a, b in zip(block.input_words, self.inputs, strict=True)]
        m.d.comb += [values[a].eq(inner[b]) for a, b in zip(self.outputs, block.output_words, strict=True)]
        return m


@lru_cache(maxsize=128)
def word_bits(block: Block) -> int:
    """Return a quick measure of what another copy would cost. Its multipliers can be shared anyway."""
    words = sum(target.width for domain in block.circuit.d.values() for target, _ in domain.assignments)
    return max(words - sum(3 * product.result.width for product in block.products), 0)


@lru_cache(maxsize=128)
def _needed_products(block: Block) -> Sequence[Product]:
    needed = needed_for(block.output_words)
    return [product for product in block.products if product.result in needed]


@lru_cache(maxsize=128)
def _without(block: Block, products: tuple[Product, ...]) -> Block:
    other, results = copy.copy(block), [product.result for product in products]
    other.input_words = [*block.input_words, *results]
    other.output_words = [*block.output_words, *(x for product in products for x in (product.a, product.b))]
    other.circuit = pruned(block.circuit, other.output_words, results)
    return other

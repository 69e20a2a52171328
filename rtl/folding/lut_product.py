"""A multiplier of LUTs, for when the DSP blocks have run out.

The narrower factor is written in base 4 with the digits -1, 0, 1 and 2. Each bit of a row then depends on
four bits, which is one LUT, and there are half as many rows to add.
"""

from collections.abc import Callable
from typing import NamedTuple

from derotate.rtl.pipeline.logic import Constant, Logic, concat, mux

WIDEST_LUT_FACTOR = 13
"""With its sign. More rows would not be added up within a clock."""

Wrap = Callable[[Logic], Logic]


class _Term(NamedTuple):
    """(`word` + `carry`)·2^`place`"""

    word: Logic
    carry: Logic
    place: int


def digits_of(narrow: Logic, named: Wrap) -> Logic:
    """Return a factor's digits, each as two bits that are one more than it."""
    count = narrow.width // 2 + 1
    return _unsigned(named(narrow + (4**count - 1) // 3), 2 * count)


def lut_product(wide: Logic, digits: Logic, named: Wrap, halfway: Wrap) -> Logic:
    """Return the product. The first sums go through `halfway`, and other words through `named`."""
    once = wide if wide.signed else concat(wide, Constant(0, 1)).as_signed()
    terms = []
    for place in range(0, len(digits), 2):
        low, high = digits[place], digits[place + 1]
        row = mux(high, mux(low, once.shift_left(1), once), mux(low, 0, ~once))
        terms.append(_Term(named(row), ~(low | high), place))
    # The lowest row's carry has no other adder to enter.
    lowest = _Term((terms[0].word + terms[0].carry)[: once.width + 1].as_signed(), Constant(0, 1), 0)
    terms = [
        _Term(halfway(word), halfway(carry), place) for word, carry, place in (lowest, *_paired(terms[1:]))
    ]
    while len(terms) > 1:
        terms = [term._replace(word=named(term.word)) for term in _paired(terms)]
    return terms[0].word


def _paired(terms: list[_Term]) -> list[_Term]:
    """Add neighbours. The upper one's carry enters their adder, and the lower one's stays."""
    sums = []
    for low, high in zip(terms[::2], terms[1::2], strict=False):
        apart = high.place - low.place
        above = (
            concat(Constant(1, 1), low.word.shift_right(apart)).as_signed()
            + concat(high.carry, high.word).as_signed()
        )
        word = concat(_unsigned(low.word, apart), above[1:]).as_signed()
        sums.append(_Term(word, low.carry, low.place))
    return sums + terms[2 * len(sums) :]


def _unsigned(word: Logic, width: int) -> Logic:
    """Return the lowest bits, with the sign repeated if they are too few."""
    return concat(word, (word[-1] if word.signed else Constant(0, 1)).replicate(width))[:width]

"""The bits and operators that a pipeline is written in: a part of Amaranth's language, with the same rules.

Amaranth keeps the insides of its expressions private, and takes most of a second to build a core's. These
are plain records, so `rtl.tools.area` can price a circuit without Amaranth ever seeing it.

`Net`, `Constant`, `mux` and `concat` become Amaranth's `Signal`, `Const`, `Mux` and `Cat`. The two kinds do
not mix in one expression.
"""

import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cache, reduce
from typing import Any, Literal

import amaranth
from amaranth import Shape

Kind = Literal[
    "constant", "signal", "wiring", "gate", "mux", "reduce", "add", "subtract", "compare", "product"
]
Operator = Callable[[Any, Any], "Logic"]
_shape, _key, _serial = cache(Shape), operator.attrgetter("key"), itertools.count(1 << 40)


def _binary(kind: Kind, function: Callable[[Any, Any], Any], reflected: bool = False) -> Operator:
    def apply(self: "Logic", other: "Logic | int") -> "Logic":
        a, b = (as_logic(other), self) if reflected else (self, as_logic(other))
        width, signed = unified(a, b)
        if kind == "gate":
            return Logic(kind, function, (a, b), width, signed, a.varying | b.varying)
        if kind == "product":
            low, top = map(operator.add, a.span(), b.span())
            return Logic(kind, function, (a, b), a.width + b.width, signed, (1 << top) - (1 << low))
        if kind in ("add", "subtract"):
            return Logic(kind, function, (a, b), width + 1, signed or kind == "subtract", _carried(a, b))
        return Logic(kind, function, (a, b), 1, False, 1)

    return apply


class Logic:
    """A word computed from `operands`. `to_amaranth` makes the same word from theirs.

    `varying` has a one for each bit that is neither a constant nor a copy of the sign. Words with one `key`
    are computed alike from the same signals, so synthesis makes only one of them.

    Where a clock carries several beats, a word stands for its `columns`, one for each beat. Whatever is
    computed from it has columns too, and a word without any goes with each of them.
    """

    __slots__ = ("columns", "detail", "key", "kind", "operands", "signed", "to_amaranth", "varying", "width")

    def __init__(
        self,
        kind: Kind,
        to_amaranth: Callable[..., Any],
        operands: tuple["Logic", ...],
        width: int,
        signed: bool,
        varying: int,
        detail: int | None = None,
    ) -> None:
        """`detail` is a constant's value, a signal's number, or how far wiring shifts its operand right."""
        self.detail = detail or 0
        self.kind, self.to_amaranth, self.operands = kind, to_amaranth, operands
        self.width, self.signed, self.varying = width, signed, varying & (1 << width) - 1
        self.key: int = hash((to_amaranth if detail is None else detail, width, signed, *map(_key, operands)))
        self.columns: tuple[Logic, ...] = ()
        for operand in operands:
            if operand.columns:
                self.columns = tuple(self._column(n, detail) for n in range(len(operand.columns)))
                break

    def _column(self, number: int, detail: int | None) -> "Logic":
        operands, shape = tuple(x.column(number) for x in self.operands), self.shape()
        if self.kind == "mux" and isinstance(select := operands[0], Constant):
            chosen = operands[1 if select.value else 2]
            return Logic("wiring", _extender(shape), (chosen,), self.width, self.signed, self.varying)
        return Logic(self.kind, self.to_amaranth, operands, self.width, self.signed, self.varying, detail)

    def column(self, number: int) -> "Logic":
        return self.columns[number] if self.columns else self

    def on(self, operands: tuple["Logic", ...]) -> "Logic":
        """Return the same operation on other operands of the same shapes."""
        return Logic(
            self.kind, self.to_amaranth, operands, self.width, self.signed, self.varying, self.detail or None
        )

    def is_choice(self) -> bool:
        """Whether it only chooses among constants."""
        return self.kind == "mux" and all(x.kind == "constant" or x.is_choice() for x in self.operands[1:])

    def spreads_operands(self) -> bool:
        """Whether it has no bit that its operands lack, so that they had better wait in its place."""
        if self.kind == "wiring" and len(self.operands) == 1:
            return self.width >= self.operands[0].width
        return self.width > 2 and self.is_choice()

    def __repr__(self) -> str:
        return f"<{self.kind} of {self.width} bits, for the mux and concat of {__name__}>"

    def __bool__(self) -> bool:
        raise TypeError("logic has no truth value in Python; use mux")

    def __len__(self) -> int:
        return self.width

    def shape(self) -> Shape:
        return _shape(self.width, self.signed)

    def span(self) -> tuple[int, int]:
        """Return the lowest bit that matters, and the one above the highest."""
        bits = self.varying or (1 << self.width) - 1
        return max((bits & -bits).bit_length() - 1, 0), bits.bit_length()

    def eq(self, value: "Logic | int") -> tuple["Logic", "Logic"]:
        return self, as_logic(value)

    def __getitem__(self, key: int | slice) -> "Logic":
        bits = range(self.width)[key]
        start, width = (bits, 1) if isinstance(bits, int) else (bits.start, len(bits))
        assert isinstance(bits, int) or bits.step == 1
        return Logic("wiring", operator.itemgetter(key), (self,), width, False, self.varying >> start, start)

    def as_signed(self) -> "Logic":
        return Logic("wiring", amaranth.Value.as_signed, (self,), self.width, True, self.varying)

    def as_unsigned(self) -> "Logic":
        return Logic("wiring", amaranth.Value.as_unsigned, (self,), self.width, False, self.varying)

    def shift_left(self, amount: int) -> "Logic":
        """A negative `amount` shifts right, and keeps at least the sign."""
        width = max(self.width + amount, int(self.signed))
        varying = self.varying << amount if amount >= 0 else self.varying >> self.width - width
        return Logic(
            "wiring", lambda x: x.shift_left(amount), (self,), width, self.signed, varying, self.width - width
        )

    def shift_right(self, amount: int) -> "Logic":
        return self.shift_left(-amount)

    def __rshift__(self, amount: int) -> "Logic":
        return Logic(
            "wiring", lambda x: x >> amount, (self,), self.width, self.signed, self.varying >> amount, amount
        )

    def replicate(self, count: int) -> "Logic":
        copies = concat([self] * count)
        for word in (copies, *copies.columns):
            word.varying = self.varying
        return copies

    def any(self) -> "Logic":
        return Logic("reduce", amaranth.Value.any, (self,), 1, False, 1)

    def all(self) -> "Logic":
        return Logic("reduce", amaranth.Value.all, (self,), 1, False, 1)

    def __invert__(self) -> "Logic":
        return Logic("gate", operator.invert, (self,), self.width, self.signed, self.varying)

    def __neg__(self) -> "Logic":
        return Logic("subtract", operator.neg, (self,), self.width + 1, True, _carried(self))

    __add__, __radd__ = _binary("add", operator.add), _binary("add", operator.add, True)
    __sub__, __rsub__ = _binary("subtract", operator.sub), _binary("subtract", operator.sub, True)
    __mul__ = __rmul__ = _binary("product", operator.mul)
    __and__ = __rand__ = _binary("gate", operator.and_)
    __or__ = __ror__ = _binary("gate", operator.or_)
    __xor__ = __rxor__ = _binary("gate", operator.xor)
    __lt__, __le__ = _binary("compare", operator.lt), _binary("compare", operator.le)
    __gt__, __ge__ = _binary("compare", operator.gt), _binary("compare", operator.ge)
    __eq__, __ne__ = _binary("reduce", operator.eq), _binary("reduce", operator.ne)  # type: ignore[assignment]
    __hash__ = object.__hash__


class Constant(Logic):
    __slots__ = ("value",)

    def __init__(self, value: int, width: int | None = None, signed: bool = False) -> None:
        self.value, signed = int(value), signed or bool(value < 0)
        if width is None:
            width = (~self.value).bit_length() + 1 if signed else max(self.value.bit_length(), 1)
        super().__init__(
            "constant", lambda: amaranth.Const(value, Shape(width, signed)), (), width, signed, 0, self.value
        )

    def span(self) -> tuple[int, int]:
        return max((self.value & -self.value).bit_length() - 1, 0), self.width


class Net(Logic):
    """A register or a named word, which a `Circuit` gives its `source`: logic, a memory or a placed block."""

    __slots__ = ("clocked", "name", "reset_less", "settles_ns", "source")

    def __init__(
        self, shape: Shape | range | int = 1, *, name: str, init: int = 0, reset_less: bool = False
    ) -> None:
        own = shape if isinstance(shape, Shape) else Shape.cast(shape)
        self.name, self.clocked, self.reset_less = name, False, reset_less
        self.source: Any = None
        self.settles_ns: float | None = None

        def to_amaranth() -> amaranth.Signal:
            return amaranth.Signal(own, name=name, init=init, reset_less=reset_less)

        super().__init__("signal", to_amaranth, (), own.width, own.signed, -1, next(_serial))


def concat(*items: Logic | Iterable[Logic]) -> Logic:
    """Return words side by side, the first lowest."""
    parts = tuple(part for item in items for part in ((item,) if isinstance(item, Logic) else item))
    width = varying = 0
    for part in map(as_logic, parts):
        varying |= part.varying << width
        width += part.width
    return Logic("wiring", amaranth.Cat, parts, width, False, varying)


def side_by_side(columns: Sequence[Logic]) -> Logic:
    """Return the word that stands for these, which have one shape: one for each beat of a clock."""
    first = columns[0]
    if all(column is first for column in columns):
        return first
    assert all(column.shape() == first.shape() and not column.columns for column in columns)
    varying = reduce(operator.or_, (-1 if isinstance(x, Constant) else x.varying for x in columns))
    word = Logic("wiring", _not_one_word, (), first.width, first.signed, varying)
    word.columns = tuple(columns)
    return word


def _not_one_word() -> None:
    raise AssertionError("a word with columns is used where only one word fits")


@cache
def _extender(shape: Shape) -> Callable[[Any], Any]:
    return lambda word: word | amaranth.Const(0, shape)


def mux(select: Logic, chosen: Logic | int, otherwise: Logic | int) -> Logic:
    a, b = as_logic(chosen), as_logic(otherwise)
    width, signed = unified(a, b)
    constants = (abs(side.value) for side in (a, b) if isinstance(side, Constant))
    varying = a.varying | b.varying | (1 << max(constants, default=0).bit_length()) - 1
    return Logic("mux", amaranth.Mux, (as_logic(select), a, b), width, signed, varying)


def as_logic(value: Logic | int) -> Logic:
    return value if isinstance(value, Logic) else Constant(operator.index(value))


def unified(a: Logic, b: Logic) -> tuple[int, bool]:
    """Return the width and the sign that hold both."""
    signed = a.signed or b.signed
    return max(a.width + (signed and not a.signed), b.width + (signed and not b.signed)), signed


def _carried(*terms: Logic) -> int:
    """Return the bits that vary in a sum."""
    lows, tops = zip(*(term.span() for term in terms), strict=True)
    return (2 << max(tops)) - (1 << min(lows))

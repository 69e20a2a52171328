"""Fixed-point hardware values that know when they are valid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from amaranth import Shape

from derotate.fixedpoint.numbers.formats import Format
from derotate.rtl.pipeline.logic import Constant, as_logic, concat, side_by_side, unified


@dataclass(frozen=True, eq=False)
class Wire:
    """A real value (one part) or a complex one (two), whose first beat comes at clock `time`.

    A constant has no time.
    """

    parts: tuple[Any, ...]
    fraction: int
    time: int | None
    largest: int | None = None
    """A bound on the raw magnitude of each part, where it is known to be tighter than the width's."""

    @classmethod
    def constant(cls, *raw: int, fraction: int = 0) -> "Wire":
        return cls(tuple(Constant(int(part)) for part in raw), fraction, None)

    @classmethod
    def complex(cls, real: "Wire", imaginary: "Wire") -> "Wire":
        fraction = max(real.fraction, imaginary.fraction)
        parts = (real.aligned(fraction).value, imaginary.aligned(fraction).value)
        return cls(parts, fraction, shared_time(real, imaginary))

    @classmethod
    def side_by_side(cls, columns: Sequence["Wire"]) -> "Wire":
        """Return the wire whose beats on each clock are these, which have one time and one format."""
        assert len({column.fraction for column in columns}) == 1
        parts = tuple(map(side_by_side, zip(*(column.parts for column in columns), strict=True)))
        return cls(parts, columns[0].fraction, shared_time(*columns))

    @property
    def samples_per_clock(self) -> int:
        """How many values it carries on each clock. A single one goes with all of the clock's beats."""
        return max(len(self.parts[0].columns), len(self.parts[-1].columns), 1)

    def column(self, number: int) -> "Wire":
        """Return one of each clock's beats."""
        return replace(self, parts=tuple(part.column(number) for part in self.parts))

    def columns(self, count: int) -> list["Wire"]:
        return [self.column(number) for number in range(count)]

    @property
    def value(self) -> Any:
        (part,) = self.parts
        return part

    @property
    def re(self) -> "Wire":
        return replace(self, parts=self.parts[:1])

    @property
    def im(self) -> "Wire":
        return replace(self, parts=self.parts[1:])

    @property
    def start(self) -> int:
        """`time`, for a wire that is not a constant."""
        assert self.time is not None
        return self.time

    @property
    def width(self) -> int:
        return self.shape.width

    @cached_property
    def shape(self) -> Shape:
        """The narrowest shape that holds every part."""
        width, signed = unified(self.parts[0], self.parts[-1])
        return Shape(max(width, 1), signed)

    @property
    def magnitude(self) -> int:
        """A bound on the raw magnitude of each part."""
        return self.largest or (1 << self.width - 1 if self.shape.signed else (1 << self.width) - 1)

    @property
    def format(self) -> Format:
        return Format(self.width, self.fraction, self.shape.signed)

    @property
    def is_zero(self) -> bool:
        return all(isinstance(part, Constant) and part.value == 0 for part in self.parts)

    def map(self, function: Callable[[Any], Any], fraction: int | None = None) -> "Wire":
        """Apply combinational logic to each part."""
        parts = tuple(as_logic(function(part)) for part in self.parts)
        return Wire(parts, self.fraction if fraction is None else fraction, self.time)

    def scaled(self, exponent: int) -> "Wire":
        """Multiply by 2^exponent, which only moves the binary point."""
        return replace(self, fraction=self.fraction - exponent)

    def aligned(self, fraction: int) -> "Wire":
        """Return the same value with at least `fraction` fraction bits."""
        shift = fraction - self.fraction
        if shift <= 0:
            return self
        return self.map(
            lambda x: Constant(x.value << shift) if isinstance(x, Constant) else x.shift_left(shift), fraction
        )

    def swapped(self) -> "Wire":
        return replace(self, parts=self.parts[::-1])

    def retimed(self, time: int) -> "Wire":
        """Count the same signal's beats from another clock. This adds no delay."""
        return self if self.time is None else replace(self, time=time)


def shared_time(*wires: Wire) -> int | None:
    times = {wire.time for wire in wires} - {None}
    assert len(times) <= 1, f"wires at different times meet: {times}"
    return times.pop() if times else None


def combine(function: Callable[..., Any], *wires: Wire) -> Wire:
    """Apply combinational logic part by part to wires of one time; the first gives the binary point.

    A real wire goes with both parts of a complex one.
    """
    count = max(len(wire.parts) for wire in wires)
    parts = (function(*(wire.parts[index % len(wire.parts)] for wire in wires)) for index in range(count))
    return Wire(tuple(map(as_logic, parts)), wires[0].fraction, shared_time(*wires))


def concatenated(*wires: Wire) -> Wire:
    """Return the bits of real wires side by side, the first lowest. Constants are left out."""
    varying = [wire for wire in wires if wire.time is not None]
    return Wire((concat(wire.value for wire in varying),), 0, shared_time(*varying))


def shape_of(fmt: Format) -> Shape:
    return Shape(fmt.width, fmt.signed)

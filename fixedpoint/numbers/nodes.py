"""Nodes: the named places where bits are lost. This table feeds both the bit-true model and the RTL."""

from dataclasses import dataclass, replace
from typing import Literal

from derotate.common.errors import InputError
from derotate.design.hardware import FormatChoice, parse_dtype
from derotate.fixedpoint.numbers.formats import Format

# Three bits of butterfly growth on top of this still fit the kernels' int32 storage.
MAX_WIDTH = 28
MAX_INDEX_WIDTH = 12
MAX_FRACTION = 40
MAX_HARDWARE_TRAJECTORIES = 4096

Kind = Literal["input", "data", "clipped", "table", "angle", "mantissa"]


@dataclass(frozen=True)
class Node:
    """A named place where bits are lost, with its `meaning` and its default `format`. Its `kind` is one of:

    - `input`: rounded on the way in, outside the core.
    - `data`: a value out of range raises the overflow flag.
    - `clipped`: addresses a table; it saturates by design and raises no flag.
    - `table`: ROM entries, rounded to nearest.
    - `angle`: in turns, so all its bits are fraction bits and it wraps.
    - `mantissa`: the bits after a leading one, which address a table; only its width is free.
    """

    meaning: str
    format: Format
    kind: Kind = "data"
    split_from: str | None = None
    """An optional node's parent, which serves in its place unless the design gives it a format."""
    flags: bool = True
    """False for data that is meant to saturate at times, and so raises no flag."""

    @property
    def max_width(self) -> int:
        return MAX_INDEX_WIDTH if self.kind in ("clipped", "mantissa") else MAX_WIDTH

    @property
    def min_width(self) -> int:
        return 4 if self.kind == "angle" else 2

    @property
    def all_fraction(self) -> bool:
        return self.kind in ("angle", "mantissa")


Nodes = dict[str, Node]


def signed(meaning: str, integer_bits: int, fraction: int, kind: Kind = "data", flags: bool = True) -> Node:
    """Return a signed node; `integer_bits` includes the sign."""
    rounding: Literal["truncate", "half-up"] = "truncate" if kind == "clipped" else "half-up"
    return Node(meaning, Format(integer_bits + fraction, fraction, rounding=rounding), kind, flags=flags)


def unsigned(meaning: str, integer_bits: int, fraction: int, kind: Kind = "data", flags: bool = True) -> Node:
    return Node(meaning, Format(integer_bits + fraction, fraction, signed=False), kind, flags=flags)


def angle(meaning: str, width: int) -> Node:
    return Node(meaning, Format(width, width, overflow="wrap"), "angle")


def chosen(name: str, node: Node, choice: FormatChoice | None) -> Node:
    if choice is None:
        return node
    fmt = replace(
        node.format,
        rounding=choice.rounding or node.format.rounding,
        overflow=choice.overflow or node.format.overflow,
    )
    if choice.dtype:
        is_signed, width, fraction = parse_dtype(choice.dtype)
        fmt = replace(fmt, signed=is_signed, width=width, fraction=fraction)
    if fault := _fault(node, fmt):
        raise InputError(f"formats.{name} = {fmt.dtype!r}: {fault}. Its default is {node.format.dtype}.")
    return replace(node, format=replace(fmt, overflow="wrap") if node.kind == "angle" else fmt)


def _fault(node: Node, fmt: Format) -> str | None:
    if fmt.signed != node.format.signed:
        return f"this node must be {'signed' if node.format.signed else 'unsigned'}"
    if fmt.width > node.max_width:
        reason = "for exact arithmetic" if node.max_width == MAX_WIDTH else "to address a table"
        return f"that is too wide {reason}; this node takes at most {node.max_width} bits"
    if fmt.width < node.min_width:
        return f"this node needs at least {node.min_width} bits"
    if node.all_fraction and fmt.fraction != fmt.width:
        unit = "an angle in turns" if node.kind == "angle" else "a mantissa"
        return f"{unit} has only fraction bits, as in {replace(fmt, fraction=fmt.width).dtype}"
    if abs(fmt.fraction) > MAX_FRACTION:
        return f"fraction bits run from {-MAX_FRACTION} to {MAX_FRACTION}"
    return None

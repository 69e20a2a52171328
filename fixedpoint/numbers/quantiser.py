"""The one place where the bit-true model loses bits."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, IntArray
from derotate.common.errors import InputError
from derotate.design.hardware import Cordic
from derotate.design.node_names import ByNode
from derotate.fixedpoint.numbers import kernels
from derotate.fixedpoint.numbers.formats import Format, Unflagged
from derotate.fixedpoint.numbers.nodes import Nodes
from derotate.fixedpoint.numbers.splits import Early, Formats, stand_ins
from derotate.fixedpoint.numbers.values import MAX_EXACT_BITS, Fixed, in_three, room, storage

Observer = Callable[[str, Fixed, Fixed], None]
"""Called at each cast with the node's name, the exact value and what it became."""


def narrow(value: Fixed, fmt: Format, name: str = "the result") -> tuple[Fixed, BoolArray]:
    """Return `value` in `fmt`, and for each symbol whether any of its values was out of range."""
    if value.fraction < fmt.fraction:
        value = value.aligned(fmt.fraction)
    shift = value.fraction - fmt.fraction
    if (needed := max(value.width, shift + 1)) > MAX_EXACT_BITS:
        raise InputError(
            f"formats: {name} is rounded from a {needed}-bit result, and exact arithmetic holds "
            f"{MAX_EXACT_BITS} bits. Narrow the nodes before it, or bring its fraction bits nearer to theirs."
        )
    half = 1 << shift >> 1
    even = int(fmt.rounding == "half-even" and shift > 0)
    offset = 0 if fmt.rounding == "truncate" else half - even
    raw, flags = room(in_three(value.shape), np.int32), np.zeros(value.shape[-1], dtype=np.int8)
    rule = (shift, offset, even, fmt.lowest, (1 << fmt.width) - 1, fmt.overflow == "wrap")
    value.write(kernels.Target(raw, flags, storage(max(needed, fmt.width + 1) + 1)(0), *rule))
    return Fixed.of(raw.reshape(value.shape), fmt), flags.view(bool)


class Quantiser:
    """Casts one batch's values to their nodes' formats, and keeps each symbol's overflow flag."""

    def __init__(
        self, nodes: Nodes, symbols: int, observer: Observer | None = None, cordic: Cordic | None = None
    ) -> None:
        self.nodes = nodes
        self.formats = Formats(
            {
                name: node.format if node.flags else Unflagged(**vars(node.format))
                for name, node in nodes.items()
            },
            cordic or Cordic(),
        )
        self.overflow = np.zeros(symbols, dtype=bool)
        self._observer = observer
        self.stand_ins: dict[str, str] = {}

    def in_stage(self, stage: Early) -> "Quantiser":
        """Return a quantiser with the same flags, in which a stage's own nodes take their parents' places."""
        staged = copy.copy(self)
        staged.stand_ins, staged.formats = stand_ins(self.nodes, stage), self.formats.in_stage(stage)
        return staged

    def standing_in(self, nodes: dict[str, str]) -> "Quantiser":
        """Return a quantiser with the same flags, in which each of some nodes has another in its place."""
        other = copy.copy(self)
        own = {name: self.formats[stand_in] for name, stand_in in nodes.items()}
        other.stand_ins, other.formats = nodes, Formats(self.formats | own, self.formats.cordic)
        return other

    @contextmanager
    def restricted(self, rows: IntArray) -> Iterator["Quantiser"]:
        """Yield a quantiser for values whose last axis runs over `rows`: symbols, or (frames, symbols)."""
        part = copy.copy(self)
        part.overflow = np.zeros(len(rows), dtype=bool)
        yield part
        self.overflow[rows[part.overflow]] = True

    def format(self, name: str) -> Format:
        return self.formats[name]

    def cast(self, name: str, value: Fixed) -> Fixed:
        """Round and limit `value` to the format of node `name`."""
        name = self.stand_ins.get(name, name)
        node = self.nodes[name]
        result, out_of_range = narrow(value, node.format, name)
        if node.flags and node.kind not in ("clipped", "angle"):
            self.overflow |= out_of_range
        if self._observer:
            self._observer(name, value, result)
        return result

    def sample(self, name: str, values: ComplexArray) -> Fixed:
        """Round a complex input (symbols, bins) to the format of node `name`, as (2, bins, symbols)."""
        fmt = self.format(name)
        dense = np.ascontiguousarray(values, dtype=np.result_type(values, np.complex64))
        # Anything far out of range saturates alike, so a narrow format can do with int32.
        width = 31 if fmt.width <= 20 and fmt.overflow == "saturate" else 54
        exact = Fixed.empty((2, *dense.shape[::-1]), fmt.fraction + 2, width)
        kernels.sample(dense.view(dense.real.dtype), exact.raw, 1 / fmt.step, 2.0 ** (width - 3))
        return self.cast(name, exact)


@dataclass
class NodeRange:
    lowest: float = np.inf
    highest: float = -np.inf
    values: int = 0
    overflows: int = 0


@dataclass
class RangeLog:
    """An observer that records each node's range before rounding, and counts its overflows.

    `nodes` is the design's `node_table`, and `ranges` gets an entry for each node that a value has passed.
    """

    nodes: Nodes
    ranges: dict[str, NodeRange] = field(default_factory=ByNode)

    def __call__(self, name: str, exact: Fixed, result: Fixed) -> None:
        if not exact.raw.size:
            return
        seen, values = self.ranges.setdefault(name, NodeRange()), exact.to_float()
        seen.lowest, seen.highest = min(seen.lowest, values.min()), max(seen.highest, values.max())
        seen.values += values.size
        if self.nodes[name].kind not in ("clipped", "angle"):
            fmt = self.nodes[name].format
            roomy = Format(fmt.width + 2, fmt.fraction, rounding=fmt.rounding)
            seen.overflows += int(np.count_nonzero(narrow(exact, roomy)[0].raw != result.raw))

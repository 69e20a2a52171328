"""A cost from what the bit-true model does: quick, and there for receivers that have no RTL.

One frame runs under a profiling hook, which sees each call of the arithmetic that all stages share. Each
place in the source gets as many units as keep one sample per clock. Buffers, delay lines, control and a
stage's own kernels are not seen, so this ranks formats and does not predict a synthesis.
"""

import sys
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from math import ceil
from types import FrameType
from typing import Any

import numpy as np

from derotate.fixedpoint import cordic, decisions, equaliser, fft, segments, values
from derotate.fixedpoint.packing import packing, table_magnitude
from derotate.fixedpoint.quantiser import Quantiser
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.values import Fixed
from derotate.golden.design.schema import Design
from derotate.golden.interface import Batch
from derotate.golden.link import transmit
from derotate.studies.wordlength.cost.resources import Resources, block_rams, multiplier

Use = tuple[Resources, float]
"""One unit, and the number of times that a call uses it."""

_LARGEST_LOGIC_TABLE_BITS = 2048
_TABLE_BITS_IN_A_LUT = 12


def operations_cost(design: Design, target: str) -> Resources:
    """Return the resources of the arithmetic in the design's bit-true model."""
    receiver = FixedReceiver(design)
    batch = _frame(design.model_copy(update={"formats": {}}))
    inputs = receiver.quantise(batch)
    uses: Counter[tuple[Any, int, Resources]] = Counter()

    def watch(frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and (price := _PRICES.get(frame.f_code)) and (caller := frame.f_back):
            unit, count = price(target, **frame.f_locals)
            uses[caller.f_code, caller.f_lineno, unit] += ceil(count)

    previous = sys.getprofile()
    sys.setprofile(watch)
    try:
        receiver.run(inputs)
    finally:
        sys.setprofile(previous)
    # Every node is a register at least, and a port is buffered too.
    bits = sum(node.format.width * (8 if node.kind == "input" else 2) for node in receiver.nodes.values())
    total = Resources(ffs=bits)
    for (*_, unit), count in uses.items():
        total += unit * ceil(count / batch.samples.size)
    return total


@lru_cache(maxsize=4)
def _frame(design: Design) -> Batch:
    return transmit(design, 1, np.random.default_rng(0)).batch(20.0)


def _adders(bits: float) -> Resources:
    return Resources(luts=bits, ffs=bits)


def _table(depth: int, width: int) -> Resources:
    if depth * width > _LARGEST_LOGIC_TABLE_BITS:
        return Resources(ffs=width, brams=block_rams(depth, width))
    return Resources(luts=depth * width / _TABLE_BITS_IN_A_LUT, ffs=width)


def _real_multiplier(a_bits: int, b_bits: int, target: str) -> Resources:
    if min(a_bits, b_bits) <= 2:
        return _adders(a_bits + b_bits)
    return multiplier(a_bits, b_bits, target) + Resources(ffs=3 * (a_bits + b_bits))


def _complex_multiplier(a_magnitude: int, b_magnitude: int, target: str) -> Resources:
    """Packed if the factors are narrow. Otherwise three multipliers behind pre-adders, or four without."""
    a_bits, b_bits = a_magnitude.bit_length(), b_magnitude.bit_length()
    sums = _adders(2 * (a_bits + b_bits))
    if b_bits > 2 and (plan := packing(a_magnitude, b_magnitude)):
        return Resources(ffs=4 * (a_bits + b_bits), dsps=plan.multipliers) + sums
    three = _real_multiplier(a_bits + 1, b_bits + 1, target) * 3 + _adders(a_bits + 2 * b_bits)
    four = _real_multiplier(a_bits, b_bits, target) * 4
    return min(three, four, key=lambda unit: unit.dsps) + sums


def _magnitude(values: Fixed) -> int:
    return 1 << values.width - 1


def _size(a: Fixed, b: Fixed) -> int:
    return max(a.raw.size, b.raw.size)


def _cast(_: str, self: Quantiser, name: str, value: Fixed, **__: Any) -> Use:
    fmt = self.format(name)
    kept = value.width - value.fraction + fmt.fraction
    rounds = fmt.rounding != "truncate" and value.fraction > fmt.fraction
    limits = fmt.overflow == "saturate" and kept > fmt.width
    return _adders(max(kept, 0) * rounds + fmt.width * limits), value.raw.size


def _cordic(width: int, angle_bits: int, iterations: int, guard_bits: int) -> Resources:
    vector, angle = 2 * (width + guard_bits + 1), angle_bits + guard_bits
    return Resources(1.7 * vector + angle, vector + angle) * iterations + _adders(4 * width)


def _rotate(_: str, values: Fixed, angles: Fixed, iterations: int, guard_bits: int) -> Use:
    return _cordic(values.width, angles.fraction // 2, iterations, guard_bits), values.raw.size / 2


def _vector(_: str, values: Fixed, angle_width: int, iterations: int, guard_bits: int) -> Use:
    return _cordic(values.width - iterations // 4, angle_width, iterations, guard_bits), values.raw.size / 2


def _butterflies(_: str, values: Fixed, block: int, **__: Any) -> Use:
    bits = (values.width + 1) * (1 if block == 2 else 2)
    return Resources(luts=bits * (5 + block / 16), ffs=bits * 3), values.raw.size


def _matrix(target: str, table: Fixed, values: Fixed) -> Use:
    """Four entries count as one complex product."""
    unit = _complex_multiplier(_magnitude(values), table_magnitude(table.raw), target) * 0.25
    return unit, values.raw.shape[-1] * max(int(np.count_nonzero(table.raw)), table.raw.size / 4)


def _gram(target: str, spectra: Fixed, **_: Any) -> Use:
    _two, rows, bins, symbols = spectra.raw.shape
    unit = _complex_multiplier(_magnitude(spectra), _magnitude(spectra), target) + _adders(4 * spectra.width)
    return unit, len(segments.gram_terms(rows - 1)) * bins * symbols


def _invert(target: str, q: Quantiser, channel: Fixed, **_: Any) -> Use:
    entry, shifts = q.format("reciprocal").width, (2 * channel.width - 1).bit_length()
    products = _real_multiplier(channel.width, channel.width, target)
    products += _real_multiplier(channel.width, entry + 1, target)
    shifters = _adders(shifts * (5 * channel.width + 2 * entry))
    return products * 2 + shifters + _table(1 << q.format("mantissa").width, entry), channel.raw.size / 2


def _look_up(_: str, table: Fixed, address: Fixed, **__: Any) -> Use:
    return _table(table.raw.size, table.width), address.raw.size


def _add(_: str, self: Fixed, other: Fixed) -> Use:
    top = max(self.width - self.fraction, other.width - other.fraction)
    return _adders(top + max(self.fraction, other.fraction) + 1), _size(self, other)


_PRICED: dict[Callable[..., Any], Callable[..., Use]] = {
    Quantiser.cast: _cast,
    cordic.rotate: _rotate,
    cordic.vector: _vector,
    fft._butterflies: _butterflies,
    values.matrix_product: _matrix,
    segments.gram_sums: _gram,
    equaliser.invert_channel: _invert,
    decisions.look_up: _look_up,
    Fixed.__add__: _add,
    Fixed.__sub__: _add,
    Fixed.sum: lambda _, self, **__: (_adders(self.width + 4), self.raw.size),
    Fixed.__mul__: lambda target, self, other: (
        _real_multiplier(self.width, other.width, target),
        _size(self, other),
    ),
    values.complex_product: lambda target, a, b, **_: (
        _complex_multiplier(_magnitude(a), _magnitude(b), target),
        _size(a, b) / 2,
    ),
}
_PRICES = {function.__code__: price for function, price in _PRICED.items()}

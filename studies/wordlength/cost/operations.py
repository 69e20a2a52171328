"""A cost from what the bit-true model does: quick, and there for receivers that have no RTL.

One frame runs under a profiling hook, which sees each call of the arithmetic that all stages share. Each
place in the source gets as many units as keep one sample per clock. Buffers, delay lines, control and most
stages' own kernels are not seen, so this ranks formats and does not predict a synthesis.
"""

import sys
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from math import ceil
from types import FrameType
from typing import Any

import numpy as np

from derotate.design.schema import Design
from derotate.fixedpoint.blocks import cordic, decisions, equaliser, fft
from derotate.fixedpoint.numbers import values
from derotate.fixedpoint.numbers.packing import table_magnitude
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.receivers.codebook import segments
from derotate.link.batch import Batch
from derotate.link.transmission import transmit
from derotate.studies.wordlength.cost.resources import Resources
from derotate.studies.wordlength.cost.stages import STAGE_PRICES
from derotate.studies.wordlength.cost.units import Use, adders, complex_multiplier, real_multiplier, rom


def operations_cost(design: Design, target: str) -> Resources:
    """Return the resources of the arithmetic in the design's bit-true model."""
    receiver = FixedReceiver(design)
    batch = _frame(design.model_copy(update={"formats": {}}))
    inputs = receiver.quantise(batch)
    uses: Counter[tuple[Any, int, Resources]] = Counter()

    def watch(frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and (price := _PRICES.get(frame.f_code)) and (caller := frame.f_back):
            if price is _matrix and caller.f_code in _PRICES:  # The stage's own price has it.
                return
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


def _magnitude(values: Fixed) -> int:
    return 1 << values.width - 1


def _size(a: Fixed, b: Fixed) -> int:
    return max(a.raw.size, b.raw.size)


def _cast(_: str, self: Quantiser, name: str, value: Fixed, **__: Any) -> Use:
    fmt = self.format(name)
    kept = value.width - value.fraction + fmt.fraction
    rounds = fmt.rounding != "truncate" and value.fraction > fmt.fraction
    limits = fmt.overflow == "saturate" and kept > fmt.width
    return adders(max(kept, 0) * rounds + fmt.width * limits), value.raw.size


def _cordic(width: int, angle_bits: int, iterations: int, guard_bits: int) -> Resources:
    vector, angle = 2 * (width + guard_bits + 1), angle_bits + guard_bits
    return Resources(1.7 * vector + angle, vector + angle) * iterations + adders(4 * width)


def _rotate(_: str, values: Fixed, angles: Fixed, iterations: int, guard_bits: int) -> Use:
    return _cordic(values.width, angles.fraction // 2, iterations, guard_bits), values.raw.size / 2


def _vector(_: str, values: Fixed, angle_width: int, iterations: int, guard_bits: int) -> Use:
    return _cordic(values.width - iterations // 4, angle_width, iterations, guard_bits), values.raw.size / 2


def _butterflies(_: str, values: Fixed, block: int, **__: Any) -> Use:
    bits = (values.width + 1) * (1 if block == 2 else 2)
    return Resources(luts=bits * (5 + block / 16), ffs=bits * 3), values.raw.size


def _matrix(target: str, table: Fixed, values: Fixed) -> Use:
    """Four entries count as one complex product."""
    unit = complex_multiplier(_magnitude(values), table_magnitude(table.raw), target) * 0.25
    return unit, values.raw.shape[-1] * max(int(np.count_nonzero(table.raw)), table.raw.size / 4)


def _gram(target: str, spectra: Fixed, **_: Any) -> Use:
    _two, rows, bins, symbols = spectra.raw.shape
    unit = complex_multiplier(_magnitude(spectra), _magnitude(spectra), target) + adders(4 * spectra.width)
    return unit, len(segments.gram_terms(rows - 1)) * bins * symbols


def _invert(target: str, q: Quantiser, channel: Fixed, **_: Any) -> Use:
    entry, shifts = q.format("reciprocal").width, (2 * channel.width - 1).bit_length()
    products = real_multiplier(channel.width, channel.width, target)
    products += real_multiplier(channel.width, entry + 1, target)
    shifters = adders(shifts * (5 * channel.width + 2 * entry))
    return products * 2 + shifters + rom(1 << q.format("mantissa").width, entry), channel.raw.size / 2


def _look_up(_: str, table: Fixed, address: Fixed, **__: Any) -> Use:
    return rom(table.raw.size, table.width), address.raw.size


def _add(_: str, self: Fixed, other: Fixed) -> Use:
    top = max(self.width - self.fraction, other.width - other.fraction)
    return adders(top + max(self.fraction, other.fraction) + 1), _size(self, other)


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
    Fixed.sum: lambda _, self, **__: (adders(self.width + 4), self.raw.size),
    Fixed.__mul__: lambda target, self, other: (
        real_multiplier(self.width, other.width, target),
        _size(self, other),
    ),
    values.complex_product: lambda target, a, b, **_: (
        complex_multiplier(_magnitude(a), _magnitude(b), target),
        _size(a, b) / 2,
    ),
}
_PRICES = {function.__code__: price for function, price in (_PRICED | STAGE_PRICES).items()}

"""Running DFT sums at the pilots alone, with as few multipliers as their twiddle factors allow."""

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count
from derotate.rtl.pipeline.arithmetic import (
    accumulate,
    multiply,
    negated_if,
    scheduled,
    subtract,
    total,
)
from derotate.rtl.pipeline.logic import mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire

# A product, and whether it is the negative of the one that was asked for.
Term = tuple[Wire, bool]


def pilot_sums(p: Pipeline, twiddles: Fixed, samples: Wire, segment: IntArray) -> list[Wire]:
    """Return the sums of samples times each row of `twiddles`, which start afresh with each `segment`."""
    products = _Products(p, p.at(samples, samples.start + 2))
    growth = bits_to_count(int(np.bincount(segment).max()))

    def signed_sum(*terms: Term) -> Wire:
        plus, minus = ([wire for wire, negative in terms if negative == side] for side in (False, True))
        return subtract(p, total(p, plus), total(p, minus))

    sums = []
    for pilot in range(twiddles.raw.shape[1]):
        (cosine, cosine_negated), (sine, sine_negated) = (
            products.term(twiddles[part, pilot]) for part in (0, 1)
        )
        real = signed_sum((cosine.re, cosine_negated), (sine.im, not sine_negated))
        imaginary = signed_sum((cosine.im, cosine_negated), (sine.re, sine_negated))
        sums.append(Wire.complex(*p.align(real, imaginary)))
    restart = p.schedule(np.diff(segment, prepend=-1), products.time + 1)
    return [accumulate(p, p.timed(wire), restart, growth) for wire in sums]


class _Products:
    """The samples times real tables. Pilots at ±f, whose tables differ at most in sign, share theirs."""

    def __init__(self, p: Pipeline, samples: Wire) -> None:
        self._p, self._samples = p, samples
        self._by_table: dict[bytes, Wire] = {}
        self._by_constant: dict[int, Wire] = {}
        # All products are ready together, when the slowest kind is: one delay of the samples serves them all.
        self.time = samples.start + 5

    def term(self, table: Fixed) -> Term:
        negated = bool(next((entry < 0 for entry in table.raw.flat if entry), False))
        table = _one_period(table.with_raw(-table.raw) if negated else table)
        if (key := table.raw.tobytes()) not in self._by_table:
            self._by_table[key] = self._product(table)
        return self._by_table[key], negated

    def _product(self, table: Fixed) -> Wire:
        p, entries, one = self._p, table.raw[:, 0], 1 << max(table.fraction, 0)
        others = sorted(set(np.abs(entries).tolist()) - {0, one})
        if len(others) != 1:
            samples = p.at(self._samples, self.time - (3 if others else 1))
            return multiply(p, samples, scheduled(p, table, samples.start))
        # Eighths of a turn need only one factor besides 0 and ±1, and so one product for all such pilots.
        if others[0] not in self._by_constant:
            factor = Wire.constant(others[0], fraction=table.fraction)
            self._by_constant[others[0]] = p.at(multiply(p, self._samples, factor), self.time - 2)
        scaled = self._by_constant[others[0]].aligned(self._samples.fraction + table.fraction)
        whole = p.at(self._samples, scaled.start).scaled(one.bit_length() - 1 - table.fraction)
        is_scaled, is_whole = (p.schedule(np.abs(entries) == size, scaled.start) for size in (others[0], one))
        chosen = p.step(
            "twiddled",
            lambda a, b, use_a, use_b: mux(use_a, a, mux(use_b, b, 0)),
            scaled.aligned(whole.fraction),
            whole.aligned(scaled.fraction),
            is_scaled,
            is_whole,
        )
        return p.step("signed", negated_if, chosen, p.schedule(entries < 0, chosen.start))


def _one_period(table: Fixed) -> Fixed:
    while len(table.raw).bit_count() == 1 < len(table.raw) and np.array_equal(
        table.raw, np.roll(table.raw, len(table.raw) // 2)
    ):
        table = table[: len(table.raw) // 2]
    return table

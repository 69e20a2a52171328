"""The streaming FFT: radix-2², single-path delay feedback, with one path for each sample of a clock."""

from typing import Any

import numpy as np
from amaranth import signed

from derotate.fixedpoint.blocks import fft as model
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.values import Fixed
from derotate.rtl.pipeline.arithmetic import add, cast, complex_product, scheduled, subtract
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.logic import concat, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine


class Fft(Block):
    """Takes `value` in natural order and gives it in bit-reversed order; the `inverse` does the opposite.

    The result is the unitary transform times `gain`. Gaussian input keeps its level throughout; a tone
    grows by √N, and what does not fit `inner` or `output` raises the overflow flag. `size` is N, a power of
    two, and `twiddle` is the format of the twiddle factors. `samples_per_clock` is a power of two up to N/2.
    With a `clock_hz`, registers that this clock does not need are left out. Neither changes a bit.
    `abreast` is an older name of `samples_per_clock`.

    Ports: `i` has the complex `value`; `o` has `value` and `overflow`. A transform is one unbroken burst.
    The latency to its first result is about N / `samples_per_clock` + 5·log2(N) clocks:

    >>> word = Format(14, 10)
    >>> Fft(64, word, Format(14, 12), word, word).latency
    89
    """

    def __init__(
        self,
        size: int,
        value: Format,
        twiddle: Format,
        inner: Format,
        output: Format,
        inverse: bool = False,
        samples_per_clock: int = 1,
        clock_hz: float | None = None,
        *,
        abreast: int | None = None,
    ) -> None:
        samples_per_clock = samples_per_clock if abreast is None else abreast
        if size < 4 or size.bit_count() != 1:
            raise ValueError(f"the FFT's size must be a power of two from 4 up, not {size}")
        if not 1 <= samples_per_clock <= size // 2 or samples_per_clock.bit_count() != 1:
            raise ValueError(
                f"samples_per_clock must be a power of two from 1 to {size // 2}, not {samples_per_clock}"
            )
        p = Pipeline(size, samples_per_clock, clock_hz)
        self.gain = model.gain(size)
        x = p.input("value", value, is_complex=True)

        def factors(block: int) -> Fixed | None:
            return model.twiddles(size, block, twiddle)[:, :block] if 4 < block <= size else None

        x = x.swapped() if inverse else x
        for block in model.block_sizes(size)[:: -1 if inverse else 1]:
            x = _stage(p, x, block, inverse, factors(4 * block if inverse else block), inner)
        super().__init__(p, {"value": cast(p, x.swapped() if inverse else x, output)})


def _stage(p: Pipeline, x: Wire, block: int, transposed: bool, factors: Fixed | None, inner: Format) -> Wire:
    """Return a group of butterflies' results, times any twiddle `factors` that follow them."""
    distances = [1] if block == 2 else [block // 2, block // 4][:: -1 if transposed else 1]
    # Negated differences take less logic. The factors make up for the signs, if that widens none of them.
    negates = factors is not None and -factors.raw.min() <= factors.raw[0, 0, 0]
    x = _butterfly(p, x, distances[0], negates)
    if block > 2:
        x = _butterfly(p, _turned(p, x, block), distances[1], negates).scaled(-1)
    if factors is None:
        return x
    for distance in (each for each in distances if negates and each >= p.samples_per_clock):
        negated = np.arange(factors.shape[1])[:, None] & distance
        factors = factors.with_raw(np.where(negated, -factors.raw, factors.raw))
    # Each path has its own table, so that one whose factors are simple needs no multiplier.
    tables = (
        scheduled(p.narrowed(), factors[:, n :: p.samples_per_clock], x.start)
        for n in range(p.samples_per_clock)
    )
    columns = [cast(p, complex_product(p, x.column(n), table), inner) for n, table in enumerate(tables)]
    return Wire.side_by_side(p.align(*columns))


def _turned(p: Pipeline, x: Wire, block: int) -> Wire:
    """Turn the last quarter of each block by -i. It holds differences, which can be negated safely."""
    turn = p.schedule([0, 0, 0, 1], x.start, repeat=block // 4)
    parts = (
        p.step("turned", function, x.re, x.im, turn, shape=x.shape)
        for function in (lambda re, im, on: mux(on, im, re), lambda re, im, on: mux(on, ~re, im) + on)
    )
    return Wire.complex(*p.align(*parts))


def _butterfly(p: Pipeline, x: Wire, distance: int, negates: bool) -> Wire:
    """Return x[n] + x[n + distance], then x[n] - x[n + distance], which waits where x[n] waited.

    If it `negates`, a difference that waits has the other sign.
    """
    shape = signed(x.width + 1)
    if distance < p.samples_per_clock:
        results = x.columns(p.samples_per_clock)
        for low in (column for column in range(p.samples_per_clock) if not column & distance):
            pair = x.column(low), x.column(low + distance)
            results[low], results[low + distance] = add(p, *pair, shape), subtract(p, *pair, shape)
        return Wire.side_by_side(p.align(*results))
    distance //= p.samples_per_clock
    second_half = p.clock(x.start).map(lambda clock: clock[distance.bit_length() - 1])
    stored = p.signal("stored", shape, x, x.time)
    waited = p.at(stored, x.start + distance).retimed(x.start)

    # A gate before an adder's second operand shares its LUTs, and a multiplexer after it does not.
    def to_store(new: Any, old: Any, meet: Any) -> Any:
        return new - mux(meet, old, 0) if negates else mux(meet, old - new, new)

    def to_give(new: Any, old: Any, meet: Any) -> Any:
        return old + mux(meet, concat(new, new[-1]).as_signed(), 0)

    p.drive(stored, combine(to_store, x, waited, second_half), domain="comb")
    result = p.step("butterfly", to_give, x, waited, second_half, shape=shape)
    return result.retimed(result.start + distance)

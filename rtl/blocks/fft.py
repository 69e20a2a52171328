"""The streaming FFT: radix-2², single-path delay feedback, with one path for each sample of a clock."""

from typing import Any

from amaranth import signed

from derotate.fixedpoint.blocks import fft as model
from derotate.fixedpoint.numbers.formats import Format
from derotate.rtl.pipeline.arithmetic import add, cast, complex_product, scheduled, subtract
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.logic import Mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine


class Fft(Block):
    """Takes `value` in natural order and gives it in bit-reversed order; the `inverse` does the opposite.

    The result is the unitary transform times `gain`. Gaussian input keeps its level throughout; a tone
    grows by √N, and what does not fit `inner` or `output` raises the overflow flag. `size` is N, a power of
    two, and `twiddle` is the format of the twiddle factors. Each clock takes and gives `abreast` values, a
    power of two up to N/2; the bits are the same.
    """

    def __init__(
        self,
        size: int,
        value: Format,
        twiddle: Format,
        inner: Format,
        output: Format,
        inverse: bool = False,
        abreast: int = 1,
    ) -> None:
        if size < 4 or size.bit_count() != 1:
            raise ValueError(f"the FFT's size must be a power of two from 4 up, not {size}")
        if not 1 <= abreast <= size // 2 or abreast.bit_count() != 1:
            raise ValueError(f"abreast must be a power of two from 1 to {size // 2}, not {abreast}")
        p = Pipeline(size, abreast)
        self.gain = model.gain(size)
        x = p.input("value", value, is_complex=True)

        def twiddled(x: Wire, block: int) -> Wire:
            if block <= 4:
                return x
            # Each path has its own table, so that one whose factors are simple needs no multiplier.
            table, columns = model.twiddles(size, block, twiddle)[:, :block], []
            for number, column in enumerate(x.columns(abreast)):
                factors = scheduled(p.narrowed(), table[:, number::abreast], x.start)
                columns.append(cast(p, complex_product(p, column, factors), inner))
            return Wire.side_by_side(p.align(*columns))

        if inverse:
            x = x.swapped()
            for block in reversed(model.block_sizes(size)):
                x = _butterflies(p, twiddled(x, block), block, transposed=True)
            x = x.swapped()
        else:
            for block in model.block_sizes(size):
                x = twiddled(_butterflies(p, x, block, transposed=False), block)
        super().__init__(p, {"value": cast(p, x, output)})


def _butterflies(p: Pipeline, x: Wire, block: int, transposed: bool) -> Wire:
    if block == 2:
        return _butterfly(p, x, 1)
    first, second = (block // 4, block // 2) if transposed else (block // 2, block // 4)
    x = _butterfly(p, x, first)
    # The last quarter of each block is turned by -i. It holds differences, which can be negated safely.
    turn = p.schedule([0, 0, 0, 1], x.start, repeat=block // 4)
    rotated = Wire((x.im.value, -x.re.value), x.fraction, x.time)
    x = p.step("turned", lambda a, b, is_last: Mux(is_last, b, a), x, rotated, turn, shape=x.shape)
    return _butterfly(p, x, second).scaled(-1)


def _butterfly(p: Pipeline, x: Wire, distance: int) -> Wire:
    """Return x[n] + x[n + distance], then x[n] - x[n + distance], which waits where x[n] waited."""
    shape = signed(x.width + 1)
    if distance < p.abreast:
        results = x.columns(p.abreast)
        for low in (column for column in range(p.abreast) if not column & distance):
            pair = x.column(low), x.column(low + distance)
            results[low], results[low + distance] = add(p, *pair, shape), subtract(p, *pair, shape)
        return Wire.side_by_side(results)
    distance //= p.abreast
    second_half = p.clock(x.start).map(lambda clock: clock[distance.bit_length() - 1])
    stored = p.signal("stored", shape, x, x.time)
    waited = p.at(stored, x.start + distance).retimed(x.start)

    def to_store(new: Any, old: Any, meet: Any) -> Any:
        return Mux(meet, old - new, new)

    p.drive(stored, combine(to_store, x, waited, second_half), domain="comb")
    result = p.step(
        "butterfly", lambda new, old, meet: Mux(meet, old + new, old), x, waited, second_half, shape=shape
    )
    return result.retimed(result.start + distance)

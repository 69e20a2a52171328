"""Finding a leading one, and the logarithm that follows from it.

Each function takes a value on every beat. Its latency is about a clock for each doubling of the width.
"""

import operator

from amaranth import Shape

from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.rtl.pipeline.arithmetic import add
from derotate.rtl.pipeline.logic import concat, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


def normalised(p: Pipeline, value: Wire, bits: int) -> tuple[Wire, list[tuple[int, Wire]]]:
    """Shift the leading one of `bits` unsigned bits to the top. Also return which distances that took."""
    shifts = []
    for distance in (1 << bit for bit in reversed(range((bits - 1).bit_length()))):
        empty = value.map(lambda x, d=distance: ~x[-d:].any())  # type: ignore[misc]
        value = shifted_if(p, value, empty, distance, value.shape)
        shifts.append((distance, empty))
    return value, shifts


def shifted_if(p: Pipeline, wire: Wire, condition: Wire, distance: int, shape: Shape) -> Wire:
    return p.step(
        "shifted", lambda x, shift: mux(shift, x.shift_left(distance), x), wire, condition, shape=shape
    )


def shifted_left(p: Pipeline, wire: Wire, places: Wire) -> Wire:
    """Return a signed wire times 2^`places`."""
    places = p.at(places, max(places.start, wire.start))
    for bit in range(places.width):
        wider = Shape(wire.width + (1 << bit), signed=True)
        wire = shifted_if(p, wire, places.map(operator.itemgetter(bit)), 1 << bit, wider)
    return wire


def octaves(p: Pipeline, value: Wire) -> Wire:
    """Return log2 of a value. Anything below one step counts as one step."""
    bits, fraction = max(value.width - value.shape.signed, OCTAVES.fraction + 1), OCTAVES.fraction
    rest = p.step("positive", lambda x: mux(x > 0, x, 1), p.timed(value), shape=Shape(bits))
    zeros = []
    for distance in (1 << bit for bit in reversed(range((bits - 1).bit_length()))):
        empty = rest.map(lambda x, d=distance: ~x[-d:].any())  # type: ignore[misc]
        # Later shifts are shorter, so the low bits can never reach the mantissa.
        dropped = max(rest.width - distance - fraction, 0)
        rest = shifted_if(p, rest, empty, distance, rest.shape).map(lambda x, n=dropped: x[n:])  # type: ignore[misc]
        zeros.append(empty)
    places = p.step(
        "places", lambda x, *shifts: concat(x[-1 - fraction : -1], ~concat(shifts[::-1])), rest, *zeros
    )
    top = bits - (1 << len(zeros)) - value.fraction
    return add(p, Wire(places.parts, fraction, places.time), Wire.constant(top))

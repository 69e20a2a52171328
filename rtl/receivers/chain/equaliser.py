"""From several antennas, or from another receiver's equaliser, to one spectrum and channel for each layer.

A layer's symbol is a ratio, numerator over gain. Both are scaled by one entry of a coarse table of roots, so
no divider is needed and that table's error does not reach the symbol.
"""

from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.receivers.chain import tables
from derotate.rtl.blocks.octaves import octaves
from derotate.rtl.pipeline.arithmetic import (
    add,
    cast,
    clamped,
    complex_product,
    constant,
    masked,
    multiply,
    read,
    subtract,
    total,
)
from derotate.rtl.pipeline.modules import own_module
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire

Layer = tuple[Wire, Wire]
"""Its spectrum, and its channel, which is real."""


@own_module("equaliser", "Combines the antennas: MRC for one layer, LMMSE for two.", "layers")
def combined(
    p: Pipeline, formats: Formats, spectra: list[Wire], channels: list[list[Wire]], noise: Wire
) -> list[Layer]:
    """Return the layers by MRC for one and by LMMSE for two. `channels` is by antenna, and then by layer."""

    def filtered(values: list[Wire], taps: list[Wire]) -> Wire:
        products = [complex_product(p, x, h, conjugate=True) for x, h in zip(values, taps, strict=True)]
        return cast(p, total(p, products), formats["matched"])

    by_layer = [list(each) for each in zip(*channels, strict=True)]
    matched = [filtered(spectra, taps) for taps in by_layer]
    gains = [cast(p, total(p, [_power(p, h) for h in taps]), formats["gain"]) for taps in by_layer]
    scale = len(by_layer) / len(spectra)
    if len(by_layer) == 1:
        return [_layer(p, formats, matched[0], gains[0], [], scale)]
    cross, layers = filtered(by_layer[1], by_layer[0]), []
    shared = _power(p, cross)
    for own, other in ((0, 1), (1, 0)):
        loaded = cast(p, add(p, gains[other], noise), formats["gain"])
        leak = complex_product(p, matched[other], cross, conjugate=bool(own))
        numerator = cast(p, subtract(p, multiply(p, matched[own], loaded), leak), formats["matched"])
        gain = cast(p, subtract(p, multiply(p, gains[own], loaded), shared), formats["gain"])
        layers.append(_layer(p, formats, numerator, gain, [loaded], scale))
    return layers


def from_equaliser(p: Pipeline, formats: Formats, symbols: Wire, weights: Wire) -> Layer:
    """`symbols` is on the scale of the core's FFT."""
    gain = cast(p, weights, formats["gain"])
    return _layer(p, formats, cast(p, multiply(p, symbols, gain), formats["matched"]), gain, [], 1)


def as_held(p: Pipeline, formats: Formats, root: Wire, turned: bool) -> Wire:
    """Return a layer's channel as an estimate is held: complex, and smaller if a CORDIC will turn it."""
    if turned:
        root = cast(p, multiply(p, root, constant(tables.without_rotation_gain(formats))), formats["held"])
    return cast(p, Wire.complex(root, Wire.constant(0)), formats["held"])


def _layer(
    p: Pipeline, formats: Formats, numerator: Wire, gain: Wire, divisors: list[Wire], scale: float
) -> Layer:
    """The layer's weight is `scale` times `gain`, over any of the `divisors`."""
    logarithm = total(p, [octaves(p, x) for x in (gain, *divisors)])
    address = clamped(p, logarithm.map(lambda x: x - tables.LOWEST_ROOT, 0), 0, tables.ROOTS - 1)
    root = read(p, tables.roots(formats["root"], scale, 1 + len(divisors)), address)
    channel = cast(p, multiply(p, gain, root), formats["held"])
    spectrum = masked(p, multiply(p, numerator, root), channel.map(lambda x: x.any(), 0))
    return cast(p, spectrum, formats["spectrum"]), channel


def _power(p: Pipeline, wire: Wire) -> Wire:
    squares = multiply(p, wire, wire)
    return add(p, squares.re, squares.im)

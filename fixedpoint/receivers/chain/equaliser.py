"""From several antennas, or from another receiver's equaliser, to one spectrum and channel for each layer.

A layer's symbol is a ratio, numerator over gain. Both are scaled by one entry of a coarse table of roots, so
no divider is needed and that table's error does not reach the symbol.
"""

from functools import reduce
from operator import add

import numpy as np

from derotate.fixedpoint.blocks.octaves import octaves
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, complex_product
from derotate.fixedpoint.receivers.chain import tables

Layer = tuple[Fixed, Fixed]
"""Its spectrum, and its channel, which is real."""


def combined(q: Quantiser, spectra: list[Fixed], channels: list[list[Fixed]], noise: Fixed) -> list[Layer]:
    """Return the layers by MRC for one and by LMMSE for two. `channels` is by antenna, and then by layer."""

    def filtered(values: list[Fixed], taps: list[Fixed]) -> Fixed:
        products = (complex_product(x, h, conjugate=True) for x, h in zip(values, taps, strict=True))
        return q.cast("matched", reduce(add, products))

    by_layer = [list(each) for each in zip(*channels, strict=True)]
    matched = [filtered(spectra, taps) for taps in by_layer]
    gains = [q.cast("gain", reduce(add, map(_power, taps))) for taps in by_layer]
    scale = len(by_layer) / len(spectra)
    if len(by_layer) == 1:
        return [_layer(q, matched[0], gains[0], [], scale)]
    cross, layers = filtered(by_layer[1], by_layer[0]), []
    for own, other in ((0, 1), (1, 0)):
        loaded = q.cast("gain", gains[other] + noise)
        leak = complex_product(matched[other], cross, conjugate=bool(own))
        numerator = q.cast("matched", matched[own] * loaded - leak)
        layers.append(
            _layer(q, numerator, q.cast("gain", gains[own] * loaded - _power(cross)), [loaded], scale)
        )
    return layers


def from_equaliser(q: Quantiser, symbols: Fixed, weights: Fixed) -> Layer:
    """`symbols` is on the scale of the core's FFT."""
    gain = q.cast("gain", weights)
    return _layer(q, q.cast("matched", symbols * gain), gain, [], 1)


def as_held(q: Quantiser, root: Fixed, turned: bool) -> Fixed:
    """Return a layer's channel as an estimate is held: complex, and smaller if a CORDIC will turn it."""
    root = q.cast("held", root * tables.without_rotation_gain(q.formats)) if turned else root
    return root.with_raw(np.stack([root.raw, 0 * root.raw]))


def _layer(q: Quantiser, numerator: Fixed, gain: Fixed, divisors: list[Fixed], scale: float) -> Layer:
    """The layer's weight is `scale` times `gain`, over any of the `divisors`."""
    logarithm = reduce(add, map(octaves, [gain, *divisors]))
    address = (logarithm.raw - tables.LOWEST_ROOT).clip(0, tables.ROOTS - 1)
    root = tables.roots(q.format("root"), scale, 1 + len(divisors))[address]
    channel = q.cast("held", gain * root)
    return q.cast("spectrum", numerator.with_raw(numerator.raw * (channel.raw != 0)) * root), channel


def _power(values: Fixed) -> Fixed:
    return (values * values).sum(axis=0)

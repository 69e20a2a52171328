"""The bit-true datapath (CORDIC rotation, FFT, equaliser) written in fxpmath, on whole arrays.

It gives the same bits as `derotate.fixedpoint.blocks.equaliser.demodulate` at the default formats.
fxpmath saturates one element at a time, so whatever cannot overflow is set to wrap, which is much faster.
"""

import numpy as np
from fxpmath import Fxp

from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.stages import node_table
from derotate.golden import Design

Pair = tuple[Fxp, Fxp]


def demodulate(design: Design, samples: Fixed, phase: Fixed, inverse: Fixed) -> np.ndarray:
    """Return the raw equalised symbols, (2, N, symbols)."""
    formats = {name: node.format for name, node in node_table(design).items()}
    size = design.link.fft_size
    values = _cast_pair(_rotate(design, samples, -phase), formats["rotated"])
    for block in fft.block_sizes(size):
        values = _butterflies(values, block)
        if block > 4:
            twiddles = _pair(fft.twiddles(size, block, formats["twiddle"]))
            values = _cast_pair(_product(values, twiddles), formats["fft"])
    real, imaginary = (part[fft.bit_reversed(size)] for part in _cast_pair(values, formats["spectrum"]))
    return np.array(
        [part.val for part in _cast_pair(_product((real, imaginary), _pair(inverse)), formats["symbol"])]
    )


def _raw(integers: np.ndarray, width: int, fraction: int) -> Fxp:
    return Fxp(integers, True, width, fraction, raw=True, overflow="wrap")


def _pair(values: Fixed) -> Pair:
    real, imaginary = (_raw(part.astype(np.int64), values.width, values.fraction) for part in values.raw)
    return real, imaginary


def _cast(value: Fxp, fmt: Format) -> Fxp:
    """fxpmath has no rounding half up, so half a step is added before the floor."""
    if fmt.rounding == "half-up" and value.n_frac > fmt.fraction:
        value = value + _raw(np.array(1), 2, fmt.fraction + 1)
    result = Fxp(value, True, fmt.width, fmt.fraction, rounding="floor", overflow=fmt.overflow)
    result.config.overflow = "wrap"
    return result


def _cast_pair(values: Pair, fmt: Format) -> Pair:
    return _cast(values[0], fmt), _cast(values[1], fmt)


def _product(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _rotate(design: Design, samples: Fixed, angles: Fixed) -> Pair:
    iterations, guard = design.cordic.rotate_iterations, design.cordic.guard_bits
    width = samples.width + guard + 1  # One bit for the gain.
    working, bits = Format(width, samples.fraction + guard, overflow="wrap"), angles.fraction + guard
    # Directions are found in plain integers, which can only favour fxpmath.
    turns = angles.raw << guard
    quarters = (turns + (1 << bits - 3)) >> bits - 2
    turns = turns - (quarters << bits - 2)
    cosine, sine = (_raw(np.take(table, quarters % 4), 2, 0) for table in ([1, 0, -1, 0], [0, 1, 0, -1]))
    x, y = _cast_pair(_product(_pair(samples), (cosine, sine)), working)
    shifts = cordic.rotate_shifts(iterations)
    for shift, step in zip(shifts, cordic.arctangents(shifts, bits), strict=True):
        signs = np.where(turns < 0, -1, 1)
        turns = turns - signs * step
        dx, dy = (_cast(_raw(part.val, width, working.fraction + shift), working) for part in (y, x))
        direction = _raw(signs, 2, 0)
        x, y = _cast_pair((x - direction * dx, y + direction * dy), working)
    return x, y


def _butterflies(values: Pair, block: int) -> Pair:
    shape = values[0].shape
    rows = np.arange(shape[0]).reshape(-1, 4, block // 4).swapaxes(0, 1)
    (a, b, c, d), (e, f, g, h) = ([part[quarter] for quarter in rows] for part in values)
    ac, bd, eg, fh = a + c, b + d, e + g, f + h
    a_c, b_d, e_g, f_h = a - c, b - d, e - g, f - h
    real, imaginary = (
        _raw(np.stack([part.val for part in parts], axis=1).reshape(shape), parts[0].n_word, a.n_frac + 1)
        for parts in ((ac + bd, ac - bd, a_c + f_h, a_c - f_h), (eg + fh, eg - fh, e_g - b_d, e_g + b_d))
    )
    return real, imaginary

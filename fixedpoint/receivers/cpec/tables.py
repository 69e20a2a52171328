"""The nodes and ROM tables of receiver `cpec`."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from derotate.common.errors import InputError
from derotate.design.hardware import Cordic
from derotate.design.schema import Design
from derotate.fixedpoint.blocks import cordic
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.nodes import Node, Nodes, signed, unsigned
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count
from derotate.link.qam import hard_decisions

MAX_SLICER_ADDRESS_BITS = 16


def count_nodes(design: Design) -> Nodes:
    fraction = bits_to_count(design.link.fft_size) + 6
    return {"cpec_share": unsigned("one over a count of subcarriers or symbols", 1, fraction, "table")}


def tracking_nodes() -> Nodes:
    return {
        "cpec_constant": unsigned("the mantissas of the loop's constant factors", 1, 9, "table"),
        "cpec_power": _address("|C|², as the square-root table's address", 3, 7),
        "cpec_gain": signed("|C|, and the threshold's distance from its mean", 3, 7, "table"),
        "cpec_mean": unsigned("the mean of |C|", 2, 8, "clipped"),
        "cpec_variance": unsigned("the variance of |C|, as a table's address", -1, 11, "clipped"),
    }


def slicer_nodes(design: Design) -> Nodes:
    axis_bits = design.link.bits_per_symbol // 2
    return {
        "cpec_ring": _address("a symbol's magnitude, as the slicer's address", 2, axis_bits + 2),
        "cpec_sector": _address("its angle within a quadrant, as the slicer's address", 0, axis_bits + 3),
    }


def constant(value: float, fmt: Format) -> Fixed:
    """Return a factor as a mantissa and a shift, so that powers of two are exact."""
    mantissa, exponent = math.frexp(value)
    return Fixed.table(mantissa, fmt).scaled(exponent)


def loop_gains(design: Design, fmt: Format) -> tuple[Fixed, Fixed]:
    """Return the factors on the last feedback and on the sum of the recent estimates."""
    keep = 1 - design.cpec.leak
    return constant(keep, fmt), constant(keep * design.cpec.gain / design.cpec.window, fmt)


@lru_cache(maxsize=64)
def shares(largest: int, fmt: Format) -> Fixed:
    """Return 1/n for n from 0 to `largest`, and zero for 0."""
    return Fixed.table(np.append(0, 1 / np.arange(1, largest + 1)), fmt)[:, 0]


@lru_cache(maxsize=64)
def square_roots(factor: float, address: Format, entry: Format) -> Fixed:
    """Return `factor` times the square root of each address."""
    return Fixed.table(factor * np.sqrt(address.addressed_values()), entry)[:, 0]


def square_orders(design: Design) -> list[int]:
    """Return the constellations in the slicer's table. BPSK needs none."""
    return [order for order in design.link.orders if order > 2]


@lru_cache(maxsize=64)
def slicer_angles(design: Design, units: Cordic, ring: Format, sector: Format, entry: Format) -> Fixed:
    """Return the nearest point's angle in turns, for (constellation, ring, sector) in the first quadrant."""
    if ring.width + sector.width > MAX_SLICER_ADDRESS_BITS:
        raise InputError(
            f"formats.cpec_ring and formats.cpec_sector have {ring.width + sector.width} bits together; "
            f"the slicer's table takes at most {MAX_SLICER_ADDRESS_BITS}. Narrow one of them."
        )
    # The equaliser has already taken out the gain of the rotation that is still to come.
    scale = cordic.rotate_gain(units.rotate_iterations)
    scale /= cordic.gain(cordic.vector_shifts(units.vector_iterations))
    places = np.outer(
        scale * ring.addressed_values(), np.exp(0.5j * np.pi * np.minimum(sector.addressed_values(), 1))
    )
    angles = np.angle([hard_decisions(places, order) for order in square_orders(design)])
    return Fixed.table(angles / (2 * np.pi), entry)[..., 0]


def _address(meaning: str, integer_bits: int, fraction: int) -> Node:
    node = unsigned(meaning, integer_bits, fraction, "clipped")
    return replace(node, format=replace(node.format, rounding="truncate"))

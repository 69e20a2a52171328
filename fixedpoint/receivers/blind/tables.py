"""The ROMs and constants of the blind receivers.

They equalise first and rotate last. The equaliser's taps allow for the CORDIC's gain, so until that rotation
the symbols are too small by it; the tables here make up for that.
"""

from functools import lru_cache

import numpy as np

from derotate.design.hardware import Cordic
from derotate.design.schema import Design
from derotate.fixedpoint.blocks import cordic
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.values import Fixed
from derotate.golden.receivers.blind.plan import Method, grid_slopes, half_spacing, prior_weight, reward
from derotate.link.qam import axis_levels, nearest_amplitude

# The weights |H|² at which rewards are tabulated: four to an octave.
REWARD_WEIGHTS = 2.0 ** np.arange(-12, 5, 0.25)


def lane_offsets(design: Design) -> range:
    """Return each lane's place on the grid, counted from its centre."""
    side = len(grid_slopes(design)) // 2
    return range(-side, side + 1)


def grid_step(design: Design, fmt: Format) -> Fixed:
    """Return the spacing of the grid's tangents."""
    return Fixed.table(grid_slopes(design)[-1] / max(lane_offsets(design)[-1], 1), fmt)


@lru_cache(maxsize=64)
def lane_distances(design: Design, units: Cordic, address: Format, entry: Format) -> Fixed:
    """Return squared distances to the nearest level for (lane, constellation, quadrature, address, 1).

    A lane multiplies by 1 - i·tan θ, which also lengthens the symbol, so each has its own table. The unit is
    half the spacing of the levels, which keeps the entries short whatever the constellation.
    """
    values = np.outer(
        cordic.rotate_gain(units.rotate_iterations) / np.hypot(1, grid_slopes(design)),
        address.addressed_values(),
    )
    tables = []
    for order in design.link.orders:
        error = values - nearest_amplitude(values, order)
        tables.append(np.stack([error, values if order == 2 else error], axis=1) / half_spacing(order))
    return Fixed.table(np.stack(tables, axis=1) ** 2, entry)


def lane_priors(design: Design, fmt: Format) -> Fixed:
    """Return P·θ² in the unit of `lane_distances`, for (lane, constellation, 1)."""
    units = np.array([half_spacing(order) for order in design.link.orders])
    return Fixed.table(prior_weight(design) * (np.arctan(grid_slopes(design))[:, None] / units) ** 2, fmt)


def phasors(design: Design, method: Method, units: Cordic, fmt: Format) -> Fixed:
    """Return what takes each lane's phase out before decisions, (2, lanes, 1). With no grid there is one."""
    slopes = grid_slopes(design) if method.search == "grid" else np.zeros(1)
    return Fixed.table(cordic.rotate_gain(units.rotate_iterations) * np.exp(-1j * np.arctan(slopes)), fmt)


def prior(design: Design, method: Method, units: Cordic, fmt: Format) -> Fixed:
    """Return what the sum of w·z·conj(d) starts from, (2, 1)."""
    weight = prior_weight(design) if method.prior else 0
    return Fixed.table(complex(weight / cordic.rotate_gain(units.rotate_iterations)), fmt)


@lru_cache(maxsize=16)
def level_numbers(design: Design, address: Format) -> Fixed:
    """Return the nearest level's size on the grid 1, 3, 5, … for (constellation, 1, address, 1)."""
    values = address.addressed_values()[None]
    sizes = [np.abs(nearest_amplitude(values, order)) / half_spacing(order) for order in design.link.orders]
    return Fixed.table(sizes, Format(8, 0))


@lru_cache(maxsize=16)
def rewards(design: Design, entry: Format) -> Fixed:
    """Return the ascent's reward for (constellation, weight class, |d|² on the grid 1, 3, 5, …, 1)."""
    rings = np.arange(2 * len(axis_levels(design.link.qam)) ** 2)
    tables = [
        reward(design, order, rings * half_spacing(order) ** 2, REWARD_WEIGHTS[:, None])
        for order in design.link.orders
    ]
    return Fixed.table(tables, entry)

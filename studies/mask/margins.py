"""The level of phase noise at which a bit-true receiver's gap equals a budget.

At that level the receiver is at the operating point with exactly the budget's more SNR than the ideal link.
So the SNR stays there, and each level takes one point, on the same draws.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq

from derotate.common.progress import Progress
from derotate.design.schema import Design
from derotate.link.transmission import noise_variance
from derotate.studies.corners import Corner
from derotate.studies.error_rates import Curve, Estimate
from derotate.studies.gaps import FURTHEST_DB, NEVER, GapMeter, with_noise_raised
from derotate.studies.mask.findings import CornerMargin, Decade
from derotate.studies.mask.spectrum import Spectrum, decades

# The draws grow by these factors until the margin is known to ± `_RESOLUTION_DB`.
_GROWTH = (1, 4, 16)
_RESOLUTION_DB = 0.25
_FIRST_STEP_DB, _LATER_STEP_DB = 4.0, 0.5
# From the level at which the uncorrected ICI alone would take the budget. At the bottom none is left.
_SPAN_DB = 40.0
_OFFSET_KEY_DB = (-200.0, 100.0)


def find_margin(design: Design, meter: GapMeter, budget_db: float, progress: Progress) -> CornerMargin:
    """Return the dB that may be added to the oscillator of `design` at the meter's corner."""
    link, curve = meter.corner.design.link, partial(_curve, design, meter.corner)
    bearable = noise_variance(link, meter.reference_db) * (1 - 10 ** (-budget_db / 10))
    by_db, step_db = 10 * math.log10(bearable / design.oscillator.ici_power(link)), _FIRST_STEP_DB
    allowed = np.subtract(_OFFSET_KEY_DB, design.oscillator.offset_db)
    lowest, by_db, highest = np.clip([by_db - _SPAN_DB, by_db, by_db + _SPAN_DB], *allowed).round().tolist()
    for growth in _GROWTH:
        excess = cache(partial(_excess, meter, curve, meter.ideal_db(growth) + budget_db, growth))
        if (root := _root(excess, by_db, step_db, lowest, highest)) is None:
            floor = meter.gap(curve(lowest), growth, near_db=budget_db)
            found, settled = CornerMargin(meter.corner, None, floor), floor.low > budget_db
        else:
            by_db, step_db = round(root, 2), _LATER_STEP_DB
            at, below = (
                meter.gap(curve(x), growth, near_db=budget_db) for x in (by_db, max(by_db - 1, lowest))
            )
            slope = min(at.value - below.value, FURTHEST_DB)
            half_db = min((at.high - at.value) / slope, _SPAN_DB) if at != NEVER and slope > 0 else _SPAN_DB
            found, settled = (
                CornerMargin(meter.corner, Estimate.around(by_db, half_db)),
                half_db <= _RESOLUTION_DB,
            )
        if settled:
            break
        progress(sum(_GROWTH[: _GROWTH.index(growth) + 1]) / sum(_GROWTH))
    return found


def by_decade(design: Design, meter: GapMeter, margin_db: float, budget_db: float) -> list[Decade]:
    """Return what each decade of the mask adds to the gap. The receiver stays as it is built for the mask."""
    link, curve = design.link, _curve(design, meter.corner, margin_db)
    mask = Spectrum.of(design.oscillator, link).raised(margin_db)
    growth = _GROWTH[meter.rate == "ber"]  # Counted errors scatter more than the information does.

    def gap_db(oscillator: Spectrum) -> float:
        sent = curve.design.model_copy(update={"oscillator": oscillator})
        trial = replace(curve, design=sent, built_for=curve.built_for or curve.design)
        return min(meter.gap(trial, growth, near_db=budget_db).value, FURTHEST_DB)

    with_all = gap_db(mask)
    return [
        Decade(
            *band,
            float(mask.level_at(np.array(band[0]))),
            with_all - gap_db(mask.model_copy(update={"silent": band})),
        )
        for band in decades(link)
    ]


def _curve(design: Design, corner: Corner, by_db: float) -> Curve:
    return Corner.of(with_noise_raised(design, by_db), corner.keys).curve("fixed")


def _excess(
    meter: GapMeter, curve: Callable[[float], Curve], ebn0_db: float, growth: int, by_db: float
) -> float:
    """Return a number that is above zero where the operating point is missed."""
    [[point]] = meter.points([curve(by_db)], [ebn0_db], growth)
    return math.log(max(meter.rate_of(point) / meter.target, 1e-3))


def _root(
    excess: Callable[[float], float], start: float, step: float, lowest: float, highest: float
) -> float | None:
    """Return where a rising function passes zero: None if that is below `lowest`, and at most `highest`."""
    rising, near = excess(start) <= 0, start
    while near != (highest if rising else lowest):
        far = min(near + step, highest) if rising else max(near - step, lowest)
        if (excess(far) <= 0) != rising:
            return float(brentq(excess, near, far, xtol=0.1))
        near, step = far, 2 * step
    return highest if rising else None

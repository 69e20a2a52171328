"""When nothing fits: what would."""

import math
from bisect import bisect_left

from derotate.design.devices import DEVICES, Device
from derotate.studies.fit.findings import Advice, Candidate
from derotate.studies.fit.search import Search, holds
from derotate.studies.gaps import FURTHEST_DB
from derotate.studies.wordlength.cost import estimate_cost

_FORMATS_DB = 0.1  # What advice leaves for the formats.
_BUDGET_STEP_DB = 0.05
_MOST_QUIETER_DB = 63


def advise(search: Search, device: Device) -> Advice:
    search.tell("Nothing fits. Finding what would")
    # Those that the tools have turned down would be turned down again.
    small = [one for one in search.candidates if holds(device, one.cost) and not one.synthesis]
    for candidate in small:
        search.measure(candidate)
    best = min(small, key=lambda one: one.floating.high if one.floating else math.inf, default=None)
    part = _larger_part(search, device)
    return Advice(part, _looser_budget(search, best), _quieter_by(search, best)) if best else Advice(part)


def _larger_part(search: Search, device: Device) -> str | None:
    """Return the smallest part that holds a core within the budget, from the same family if there is one."""
    crowded = [one for one in search.candidates if one.synthesis and one.synthesis.shortage]
    core = min(crowded, key=lambda one: one.cost.total, default=None) or next(
        search.cheapest_first(None), None
    )
    if core is None or (not crowded and holds(device, core.cost)):
        return None
    larger = [part for part in DEVICES.values() if part.luts > device.luts or part.dsps > device.dsps]
    for part in sorted(larger, key=lambda part: (part.family != device.family, part.luts)):
        if holds(part, estimate_cost(core.design, part.family.name)):
            return part.name
    return None


def _looser_budget(search: Search, best: Candidate) -> float | None:
    assert best.floating
    needed_db = max(best.floating.high, search.budget_db) + _FORMATS_DB
    if needed_db > FURTHEST_DB:
        return None
    return round(math.ceil(needed_db / _BUDGET_STEP_DB) * _BUDGET_STEP_DB, 2)


def _quieter_by(search: Search, best: Candidate) -> int | None:
    allowed_db = search.budget_db - min(_FORMATS_DB, search.budget_db / 3)

    def enough(by_db: int) -> bool:
        search.tell(f"{best.name}: with {by_db} dB less phase noise")
        return search.gauge.gap(best.design, quieter_db=by_db).high <= allowed_db

    if not enough(_MOST_QUIETER_DB):
        return None
    return 1 + bisect_left(range(1, _MOST_QUIETER_DB), True, key=enough)

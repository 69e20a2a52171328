"""Several receivers and models on one link, with each one's gap to `ideal`."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Progress, Runner
from derotate.design.loading import changed
from derotate.design.receivers import Name
from derotate.design.schema import Design
from derotate.studies.error_rates.crossing import (
    Estimate,
    check_target,
    find_target,
    gap_db,
    required_ebn0_db,
    symbols_for_target,
)
from derotate.studies.error_rates.points import Curve, Point
from derotate.studies.error_rates.sweep import MAX_POINTS, Stop, error_rates

MAX_SWEEP_VALUES = 500


@dataclass(frozen=True)
class Series:
    """One curve's results."""

    curve: Curve
    value: str | None
    """Of the swept key."""
    points: list[Point]
    target_ber: float
    required_ebn0_db: Estimate | None
    gap_db: Estimate | None
    """To the golden `ideal`. Both figures are None unless the points lie on both sides of the target."""


@dataclass(frozen=True)
class Comparison:
    """What `compare` measured from `seed`: one of `series` for each receiver, model and swept value."""

    design: Design
    key: str | None
    """The design key that was swept."""
    series: list[Series]
    seed: int
    symbols_per_second: float | None
    """Over all points, by the clock. None where the time also went elsewhere, or saved work was reused."""


def default_target_ber(design: Design) -> float:
    return 1e-2 if design.link.qam >= 64 else 1e-3


def compare(
    design: Design,
    receivers: Sequence[str] = (),
    models: Sequence[str] = ("golden",),
    ebn0_db: Sequence[float] | None = None,
    *,
    sweep: tuple[str, Sequence[Any]] | None = None,
    stop: Stop | None = None,
    target_ber: float | None = None,
    seed: int = 0,
    runner: Runner | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run each receiver (unless given, the design's) in each model, and for each value of `sweep`'s key.

    Args:
        design: The link, and the receivers' keys.
        receivers: Their names.
        models: Any of `golden`, `fixed` and `rtl`.
        ebn0_db: The points, in dB. Unless given, each curve's are placed on both sides of the target.
        sweep: A design key and its values.
        stop: When a point is finished.
        target_ber: Where the gaps to `ideal` are read: unless given 1e-3, or 1e-2 from 64-QAM up.
        seed: Of the draws, which all curves share.
        runner: Where the work is done; by default in this process.
        progress: Takes the fraction that is done.
    """
    stop, runner = stop or Stop(), runner or Runner()
    values, curves = _curves(design, receivers, models, sweep, 1 if ebn0_db is None else len(ebn0_db))
    targets = [default_target_ber(curve.design) if target_ber is None else target_ber for curve in curves]
    check_target(targets[0])
    shared: dict[str, Any] = {"seed": seed, "runner": runner}
    started, reused, speed = time.perf_counter(), runner.reused, None
    if ebn0_db is None:
        results = _search(curves, targets, stop, progress, shared)
    else:
        results = error_rates(curves, ebn0_db, stop, progress=progress, **shared)
        if runner.reused == reused:
            seconds = time.perf_counter() - started
            speed = sum(point.symbols for points in results for point in points) / seconds

    required = [required_ebn0_db(points, target) for points, target in zip(results, targets, strict=True)]
    references = {
        (curve.design.link, curve.design.channel): points
        for curve, points, crossing in zip(curves, results, required, strict=True)
        if crossing and _is_reference(curve)
    }
    series = []
    for curve, value, points, target, crossing in zip(
        curves, values, results, targets, required, strict=True
    ):
        gap = None
        if crossing and not _is_reference(curve):
            if (link := (curve.design.link, curve.design.channel)) not in references:
                symbols = min(points, key=lambda point: abs(point.ebn0_db - crossing.value)).symbols
                ideal, start_db = Curve(curve.design, "ideal"), round(crossing.value) - 1.0
                [references[link]] = find_target([ideal], target, symbols, start_db=start_db, **shared)
            gap = gap_db(points, references[link], target)
        series.append(Series(curve, value, points, target, crossing, gap))
    return Comparison(design, sweep[0] if sweep else None, series, seed, speed)


def _is_reference(curve: Curve) -> bool:
    return (curve.receiver, curve.model) == ("ideal", "golden")


def _curves(
    design: Design,
    receivers: Sequence[str],
    models: Sequence[str],
    sweep: tuple[str, Sequence[Any]] | None,
    levels: int,
) -> tuple[list[str | None], list[Curve]]:
    variants: dict[str | None, Design] = {None: design}
    if sweep:
        key, values = sweep
        if len(values) > MAX_SWEEP_VALUES:
            raise InputError(f"--sweep has {len(values):,} values, and takes at most {MAX_SWEEP_VALUES}.")
        if key == "receiver":
            raise InputError("--sweep cannot change the receiver. Repeat --receiver instead.")
        variants = {
            str(v): changed(design, [f"{key}={v}"] if isinstance(v, str) else {key: v}) for v in values
        }
    pairs = dict.fromkeys((name, model) for name in receivers or [design.receiver] for model in models)
    if not 1 <= (count := len(variants) * len(pairs) * levels) <= MAX_POINTS:
        raise InputError(f"{count:,} points were asked for; one run takes from 1 to {MAX_POINTS:,}.")
    for pair in pairs:
        Name(pair[0]).check_model(pair[1])
    curves = [Curve(variant, *pair) for variant in variants.values() for pair in pairs]
    return [value for value in variants for _ in pairs], curves


def _search(
    curves: list[Curve], targets: list[float], stop: Stop, progress: Progress | None, shared: dict[str, Any]
) -> list[list[Point]]:
    found: dict[Curve, list[Point]] = {}
    for target in dict.fromkeys(targets):
        group = [curve for curve, own in zip(curves, targets, strict=True) if own == target]
        symbols = stop.symbols or min(symbols_for_target(group, target, stop.errors), *map(stop.cap, group))
        found |= zip(group, find_target(group, target, symbols, progress=progress, **shared), strict=True)
    return [found[curve] for curve in curves]

"""Several receivers and models on one link, with each one's gap to `ideal`."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Progress, Runner
from derotate.design.loading import changed
from derotate.design.receivers import find_receiver
from derotate.design.schema import Design
from derotate.link.batch import Receiver
from derotate.link.keys import Link
from derotate.link.simulator import ChannelFunction
from derotate.link.transmission import noise_variance, to_ebn0_db
from derotate.studies.error_rates.crossing import (
    START_DB,
    Estimate,
    check_target,
    find_target,
    gap_db,
    required_ebn0_db,
    symbols_for_target,
)
from derotate.studies.error_rates.curves import Curve
from derotate.studies.error_rates.information import needed_information
from derotate.studies.error_rates.points import Point, Score
from derotate.studies.error_rates.sweep import MAX_POINTS, Stop, measure

MAX_SWEEP_VALUES = 500
USUAL_BLER = 0.1
USUAL_THROUGHPUT = 0.7

# Unless told otherwise, a point has the frames for this many wrong blocks at the target.
_TARGET_BLOCKS = 20
# The information is far steadier than a count of blocks.
_INFORMATION_FRAMES = 32
_ABOVE_CAPACITY_DB = 4


class Reading(NamedTuple):
    """Where a curve reaches a target. Both figures are None unless its points lie on both sides of it."""

    ebn0_db: Estimate | None
    gap_db: Estimate | None


@dataclass(frozen=True)
class Series:
    """One curve's results."""

    curve: Curve
    value: str | None
    """Of the swept key."""
    points: list[Point]
    target_ber: float | None
    """None where the target is `target_bler`."""
    required_ebn0_db: Estimate | None
    gap_db: Estimate | None
    """To the golden `ideal`. Both figures are None unless the points lie on both sides of the target."""
    target_bler: float | None = None
    information_gap_db: Estimate | None = None
    """On a standard's link: the gap where the soft bits carry what its code needs."""
    target_throughput: float | None = None
    """Where the target was given so: one minus `target_bler`."""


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
    by_snr: bool = False
    """Tables and plots are against the SNR, and not Eb/N0."""


def default_target_ber(design: Design) -> float:
    return 1e-2 if design.link.qam >= 64 else 1e-3


def compare(
    design: Design,
    receivers: Sequence[str | Receiver] = (),
    models: Sequence[str] = ("golden",),
    ebn0_db: Sequence[float] | None = None,
    *,
    snr_db: Sequence[float] | None = None,
    sweep: tuple[str, Sequence[Any]] | None = None,
    stop: Stop | None = None,
    target_ber: float | None = None,
    target_bler: float | None = None,
    seed: int = 0,
    runner: Runner | None = None,
    progress: Progress | None = None,
    channel: ChannelFunction | None = None,
    target_throughput: float | None = None,
) -> Comparison:
    """Run each receiver (unless given, the design's) in each model, and for each value of `sweep`'s key.

    Args:
        design: The link, and the receivers' keys.
        receivers: Their names, or functions from a `Batch` to a `Reception`.
        models: Any of `golden`, `fixed` and `rtl`.
        ebn0_db: The points, in dB. Unless given, each curve's are placed on both sides of the target.
        snr_db: In place of `ebn0_db`: the points, in dB on each active subcarrier.
        sweep: A design key and its values.
        stop: When a point is finished.
        target_ber: Where the gaps to `ideal` are read: unless given 1e-3, or 1e-2 from 64-QAM up.
        target_bler: In its place, a rate of wrong blocks. With neither, a standard's link takes 0.1.
        seed: Of the draws, which all curves share.
        runner: Where the work is done; by default in this process.
        progress: Takes the fraction that is done.
        channel: Your own channel for every curve, as `Curve` takes it.
        target_throughput: In place of the other targets, a share of the largest throughput. With none, a link
            with retransmissions takes 0.7.
    """
    if ebn0_db is not None and snr_db is not None:
        raise InputError("--snr and --ebn0 both set the noise. Give one of them.")
    if target_ber is not None and target_bler is not None:
        raise InputError("--target-ber and --target-bler both say where gaps are read. Give one of them.")
    transmissions = design.nr.transmissions if design.nr else 1
    if target_throughput is None and target_ber is None and target_bler is None and transmissions > 1:
        target_throughput = USUAL_THROUGHPUT
    if target_throughput is not None:
        if target_ber is not None or target_bler is not None:
            raise InputError("--target-throughput and another target both say where gaps are read. Give one.")
        if not 0 < target_throughput < 1:
            raise InputError(
                f"--target-throughput {target_throughput:g}: must lie between 0 and 1, such as 0.7 for 70 %."
            )
        target_bler = round(1 - target_throughput, 15)
    if design.link.standard and target_ber is None and target_bler is None:
        target_bler = USUAL_BLER
    stop, runner, levels = stop or Stop(), runner or Runner(), ebn0_db if snr_db is None else snr_db
    values, curves = _curves(design, receivers, models, sweep, 1 if levels is None else len(levels))
    curves = [replace(curve, channel=channel) for curve in curves]
    rate: Score = "ber" if target_bler is None else "bler"
    given = target_ber if target_bler is None else target_bler
    targets = [default_target_ber(curve.design) if given is None else given for curve in curves]
    check_target(targets[0], rate)
    if target_bler:
        frames = math.ceil(_TARGET_BLOCKS * transmissions / target_bler)
        stop = replace(stop, blocks=stop.blocks or min(frames, 10**9))
    shared: dict[str, Any] = {"seed": seed, "runner": runner}
    started, reused, speed = time.perf_counter(), runner.reused, None
    if levels is None:
        results = _search(curves, targets, rate, stop, progress, shared)
    else:
        trials = [(c, x if snr_db is None else to_ebn0_db(c.design.link, x)) for c in curves for x in levels]
        points = measure(trials, stop, progress=progress, **shared)
        results = [points[first : first + len(levels)] for first in range(0, len(points), len(levels))]
        if runner.reused == reused:
            speed = sum(point.symbols for point in points) / (time.perf_counter() - started)

    readings, scores = _readings(results, targets, rate, shared), [Reading(None, None)] * len(curves)
    if design.link.standard:
        needs, scored = [1 - needed_information(curve.design.link) for curve in curves], results
        if levels is None:
            brief = Stop(min(_INFORMATION_FRAMES * design.link.frame_length, *map(stop.cap, curves)))
            scored = _search(
                [replace(c, decodes=False) for c in curves], needs, "missing", brief, None, shared
            )
        scores = _readings(scored, needs, "missing", shared)
    series = [
        Series(
            points[0].curve,
            value,
            points,
            None if target_bler else target,
            *reading,
            target_bler,
            score.gap_db,
            target_throughput,
        )
        for value, points, target, reading, score in zip(
            values, results, targets, readings, scores, strict=True
        )
    ]
    by_snr = snr_db is not None or (ebn0_db is None and bool(design.link.standard))
    return Comparison(design, sweep[0] if sweep else None, series, seed, speed, by_snr)


def likely_ebn0_db(link: Link) -> float:
    """Return an Eb/N0 near which the link's code may work, and which is a whole number of dB of SNR."""
    capacity_db = 10 * math.log10(2 ** (1 / noise_variance(link, 0.0)) - 1)
    return to_ebn0_db(link, round(capacity_db) + _ABOVE_CAPACITY_DB)


def _readings(
    results: list[list[Point]], targets: list[float], rate: Score, shared: dict[str, Any]
) -> list[Reading]:
    """Read each curve against the golden `ideal`, which is run for that unless it is among them."""
    curves = [points[0].curve for points in results]
    required = [required_ebn0_db(*pair, rate) for pair in zip(results, targets, strict=True)]
    references = {
        (curve.design.link, curve.design.channel): points
        for curve, points, crossing in zip(curves, results, required, strict=True)
        if crossing and _is_reference(curve)
    }
    readings = []
    for curve, points, target, crossing in zip(curves, results, targets, required, strict=True):
        gap = None
        if crossing and not _is_reference(curve):
            if (link := (curve.design.link, curve.design.channel)) not in references:
                symbols = min(points, key=lambda point: abs(point.ebn0_db - crossing.value)).symbols
                ideal, start_db = curve.ideal, round(crossing.value) - 1.0
                [references[link]] = find_target(
                    [ideal], target, symbols, rate=rate, start_db=start_db, **shared
                )
            gap = gap_db(points, references[link], target, rate)
        readings.append(Reading(crossing, gap))
    return readings


def _is_reference(curve: Curve) -> bool:
    return not curve.sees_phase_noise and curve.model == "golden"


def _curves(
    design: Design,
    receivers: Sequence[str | Receiver],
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
    pairs: list[tuple[str | Receiver, str]] = []
    for receiver in receivers or [design.receiver]:
        for model in ["golden"] if callable(receiver) else models:
            if (receiver, model) not in pairs:
                pairs.append((receiver, model))
    if not 1 <= (count := len(variants) * len(pairs) * levels) <= MAX_POINTS:
        raise InputError(f"{count:,} points were asked for; one run takes from 1 to {MAX_POINTS:,}.")
    for receiver, model in pairs:
        if isinstance(receiver, str):
            find_receiver(receiver).check_model(model)
    curves = [Curve(variant, *pair) for variant in variants.values() for pair in pairs]
    return [value for value in variants for _ in pairs], curves


def _search(
    curves: list[Curve],
    targets: list[float],
    rate: Score,
    stop: Stop,
    progress: Progress | None,
    shared: dict[str, Any],
) -> list[list[Point]]:
    groups: dict[tuple[float, float], list[Curve]] = {}
    for curve, target in zip(curves, targets, strict=True):
        link = curve.design.link
        groups.setdefault((target, likely_ebn0_db(link) if link.standard else START_DB), []).append(curve)
    found: dict[Curve, list[Point]] = {}
    for (target, start_db), group in groups.items():
        enough = symbols_for_target(group, target, stop.errors, rate)
        symbols = stop.symbols or min(enough, *map(stop.cap, group))
        results = find_target(
            group, target, symbols, rate=rate, start_db=start_db, progress=progress, **shared
        )
        found |= zip(group, results, strict=True)
    return [found[curve] for curve in curves]

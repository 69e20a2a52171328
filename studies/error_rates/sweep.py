"""Simulate points until they have enough errors.

Work goes in rounds, and each round is planned from the counts before it alone. Neither the number of workers
nor the order in which they finish can therefore change a count.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Progress, Runner
from derotate.link.channels import delay_profile
from derotate.studies.error_rates.counting import Task, add_counts, block_frames, empty_point, run_task
from derotate.studies.error_rates.curves import Curve
from derotate.studies.error_rates.points import Point
from derotate.studies.models import check_model

MAX_POINTS = 10_000
MAX_SYMBOLS = 10**12
MAX_FRAME_SAMPLES = 1 << 22
EBN0_RANGE_DB = (-50.0, 200.0)

_CAP_SAMPLES = {"golden": 64_000_000, "fixed": 64_000_000, "rtl": 64_000}
_GROWTH = 8  # A few errors say little, so one round multiplies a point's frames by at most this.
_ROUND_BLOCKS = 8192  # Over all points, which bounds the driver's memory.
_TASK_TRIALS = 8
_TASK_BLOCKS = 32  # Over a task's trials.
_LEAST_TASKS = 16


@dataclass(frozen=True)
class Stop:
    """When a point is finished. Symbols are OFDM symbols, rounded up to whole frames."""

    symbols: int | None = None
    """Run exactly this many, whatever the errors."""
    errors: int = 400
    """Otherwise, run until the BER is as precise as this many independent errors would make it."""
    max_symbols: int | None = None
    """Or until this cap. Unless set, a million symbols of 64 samples, and a thousand for the RTL."""
    blocks: int | None = None
    """Count wrong blocks as the errors, and unless `max_symbols` is set, stop at this many frames."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 1 <= value <= MAX_SYMBOLS:
                raise InputError(f"--{name.replace('_', '-')} {value}: must be from 1 to {MAX_SYMBOLS:,}.")

    def cap(self, curve: Curve) -> int:
        """Return the most OFDM symbols that a point of `curve` may take."""
        link = curve.design.link
        usual = _CAP_SAMPLES[curve.model] // link.fft_size
        return self.symbols or self.max_symbols or min(usual, (self.blocks or usual) * link.frame_length)

    def frames_wanted(self, point: Point) -> int:
        """Return the frames that a point will need in all, as far as its counts tell."""
        tally = point.block_errors if self.blocks else point.bit_errors
        frames = math.ceil(self.cap(point.curve) / point.curve.design.link.frame_length)
        if self.symbols or not tally.errors:
            return frames
        if tally.independent_errors >= self.errors:
            return tally.frames
        return min(math.ceil(1.1 * tally.frames * self.errors / tally.independent_errors), frames)


def error_rates(
    curves: Sequence[Curve],
    ebn0_db: Iterable[float],
    stop: Stop | None = None,
    *,
    seed: int = 0,
    runner: Runner | None = None,
    progress: Progress | None = None,
) -> list[list[Point]]:
    """Return each curve's points, one for each Eb/N0.

    Args:
        curves: The receivers, each with its design and model.
        ebn0_db: The Eb/N0 of each point, in dB.
        stop: When a point is finished; by default at 400 independent errors.
        seed: Of the draws, which all curves share.
        runner: Where the work is done; by default in this process.
        progress: Takes the fraction that is done.

    >>> from derotate.golden import load_design
    >>> [[point]] = error_rates([Curve(load_design(), "ideal")], [8], Stop(symbols=1000))
    >>> point.bits, round(point.ber, 2)
    (224000, 0.01)
    """
    levels = list(ebn0_db)
    trials = [(curve, level) for curve in curves for level in levels]
    points = iter(measure(trials, stop, seed=seed, runner=runner, progress=progress))
    return [[next(points) for _ in levels] for _ in curves]


def measure(
    trials: Sequence[tuple[Curve, float]],
    stop: Stop | None = None,
    *,
    seed: int = 0,
    runner: Runner | None = None,
    progress: Progress | None = None,
    single: bool = True,
) -> list[Point]:
    """Return a point for each trial. Its counts depend on its own pair, `stop` and `seed`, and on no other.

    Args:
        trials: Pairs of a curve and an Eb/N0 in dB.
        stop: When a point is finished; by default at 400 independent errors.
        seed: Of the draws, which all trials share.
        runner: Where the work is done; by default in this process.
        progress: Takes the fraction that is done.
        single: Whether the link and the golden model work in single precision.
    """
    stop = stop or Stop()
    if runner is None or any(curve.runs_user_code for curve, _ in trials):
        runner = Runner()
    _check(trials)
    points = [empty_point(curve, float(ebn0_db)) for curve, ebn0_db in trials]
    goals = [0] * len(points)
    shown = 0.0
    while True:
        # A goal is moved only once it is met, so that the bound on a round's size cannot move it.
        goals = [
            g if g > p.bit_errors.frames else _next_goal(p, stop) for p, g in zip(points, goals, strict=True)
        ]
        if not (plan := list(_plan(points, goals, seed, single))):
            return points
        tasks = [task for _, task in plan]
        done = sum(point.bit_errors.frames for point in points)
        planned = sum((task.stop - task.start) * len(task.trials) for task in tasks)
        wanted = max(sum(map(stop.frames_wanted, points)), done + planned)

        def report(fraction: float, done: int = done, planned: int = planned, wanted: int = wanted) -> None:
            nonlocal shown
            shown = max(shown, (done + fraction * planned) / wanted)
            if progress:
                progress(shown)

        for (members, _), results in zip(plan, runner.map(run_task, tasks, report), strict=True):
            for point, counts in zip(members, results, strict=True):
                add_counts(point, counts)


def _check(trials: Sequence[tuple[Curve, float]]) -> None:
    """Refuse what a worker would, before any work is done."""
    if len(trials) > MAX_POINTS:
        raise InputError(f"{len(trials):,} points were asked for; one run takes at most {MAX_POINTS:,}.")
    lowest, highest = EBN0_RANGE_DB
    for _, ebn0_db in trials:
        if not lowest <= ebn0_db <= highest:
            raise InputError(f"Eb/N0 = {ebn0_db:g} dB: must be from {lowest:g} to {highest:g}.")

    for curve in dict.fromkeys(curve for curve, _ in trials):
        design = curve.design
        if curve.function is None:
            check_model(curve.built_for or design, curve.model)
        link = design.link
        if curve.channel is None:
            delay_profile(design.channel, link)
        if (samples := link.frame_length * (link.fft_size + link.cyclic_prefix)) > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a frame has {samples:,} samples, and a simulation takes at most {MAX_FRAME_SAMPLES:,}. "
                "Lower link.frame_symbols."
            )


def _next_goal(point: Point, stop: Stop) -> int:
    """Return the frames at which a point is next looked at: whole blocks, unless it ends there."""
    wanted, frames = stop.frames_wanted(point), point.bit_errors.frames
    if stop.symbols or wanted <= frames:
        return wanted
    block = block_frames(point.curve.design.link)
    goal = math.ceil(max(min(wanted, _GROWTH * frames), 1) / block) * block
    return min(goal, math.ceil(stop.cap(point.curve) / point.curve.design.link.frame_length))


def _plan(
    points: list[Point], goals: list[int], seed: int, single: bool
) -> Iterator[tuple[list[Point], Task]]:
    """Yield the next round's tasks and their points. Points that see the same draws share a task."""
    unfinished = [(p, goal) for p, goal in zip(points, goals, strict=True) if goal > p.bit_errors.frames]
    sharing = defaultdict(list)
    for point, goal in unfinished:
        design, start = point.curve.design, point.bit_errors.frames
        block = block_frames(design.link)
        end = min(goal, start + max(_ROUND_BLOCKS // len(unfinished), 1) * block)
        # A last block that is cut short has other draws than a whole one.
        sharing[design.link, point.curve.draws, end if end % block else 0].append((point, start, end))
    for (link, *_), spans in sharing.items():
        block = block_frames(link)
        for start, end in pairwise(sorted({edge for _, *edges in spans for edge in edges})):
            members = [point for point, first, last in spans if first <= start < last]
            for offset in range(0, len(members), _TASK_TRIALS):
                group = members[offset : offset + _TASK_TRIALS]
                trials = tuple((point.curve, point.ebn0_db) for point in group)
                step = block * max(min(_TASK_BLOCKS // len(group), (end - start) // block // _LEAST_TASKS), 1)
                for first in range(start, end, step):
                    yield group, Task(trials, first, min(first + step, end), seed, single)

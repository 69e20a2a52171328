"""What tuned formats lose over the range that their core serves."""

from collections.abc import Sequence
from dataclasses import replace

from derotate.common.progress import reporting
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.studies.corners import Corner, CornerResult, OutOfReach, checked_besides, with_hardware
from derotate.studies.wordlength.loss.bench import Bench
from derotate.studies.wordlength.loss.conditions import Simulated, yardstick
from derotate.studies.wordlength.loss.estimated import drawn_again, worst_loss
from derotate.studies.wordlength.loss.meter import Meter
from derotate.studies.wordlength.tuning.searching import Result

_RESOLUTION = 0.5  # Of the budget.


def with_conditions(bench: Bench, results: Sequence[Result]) -> list[Result]:
    """Return the results with their loss at the bench's corners, and at those that it does not hold."""
    if bench.recording is not None:
        return list(results)
    found = [
        [
            CornerResult(
                str(corner), corner, loss, held=True, overflow=_overflow(bench, meter, one.tuned.design)
            )
            for corner, meter, loss in zip(bench.corners, bench.meters, one.tuned.losses, strict=True)
        ]
        for one in results
    ]
    besides = checked_besides(bench.design, bench.corners) if any(one.met for one in results) else {}
    with reporting("Measuring the ends of the core's range", bench.tell) as progress:
        for number, (name, corner) in enumerate(besides.items(), 1):
            meter = bench.meter_at(corner)
            for conditions, result in zip(found, results, strict=True):
                conditions += [_checked(bench, meter, name, corner, result)] if result.met else []
            progress(number / len(besides))
    return [replace(result, conditions=each) for result, each in zip(results, found, strict=True)]


def _checked(bench: Bench, meter: Meter, name: str, corner: Corner, result: Result) -> CornerResult:
    design = result.tuned.design
    try:
        conditions = [one for one in meter.judged if isinstance(one, Simulated)]
    except OutOfReach:
        return CornerResult(name, corner, None, held=False, reachable=False)
    loss = worst_loss(design, conditions, _RESOLUTION * result.max_loss_db, bench.runner)
    return CornerResult(name, corner, loss, held=False, overflow=_overflow(bench, meter, design))


def _overflow(bench: Bench, meter: Meter, design: Design) -> float:
    condition = meter.own
    assert isinstance(condition, Simulated)
    return float(bench.runner.map(overflow_share, [(drawn_again(condition, 1), design)])[0])


def overflow_share(task: tuple[Simulated, Design]) -> float:
    """Return the part of a condition's symbols that a design's formats flag."""
    condition, design = task
    flags = FixedReceiver(with_hardware(condition.core, design))(yardstick(condition).batch).overflow
    return 0.0 if flags is None else float(flags.mean())

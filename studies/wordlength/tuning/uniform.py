"""The cheapest setting with one width and one rounding mode for all nodes: what a search is set against."""

from itertools import product

from derotate.fixedpoint.numbers.nodes import MAX_WIDTH
from derotate.studies.wordlength.tuning.judge import Judge
from derotate.studies.wordlength.tuning.space import CORDIC_BOUNDS, ROUNDING, Setting, is_exact

# How far each CORDIC setting may move from where single steps stopped.
_TRADES = range(-3, 2)


def cheapest_uniform(judge: Judge, aim_db: float) -> tuple[int, Setting] | None:
    """Return the width and the setting, with cheap CORDIC units, if any is within the aim."""
    space = judge.space
    widths = (width for width in range(4, MAX_WIDTH + 1) if _fits(judge, space.uniform(width), aim_db))
    if not _fits(judge, space.highest, aim_db) or (least := next(widths, None)) is None:
        return None
    truncating = {knob: 0 for knob in space.highest if knob.endswith(ROUNDING)}
    found = [
        (width, _lowered(judge, setting, aim_db))
        for width, modes in product((least, least + 1), ({}, truncating))
        if _fits(judge, setting := space.uniform(width) | modes, aim_db)
    ]
    width, cheapest = min(found, key=lambda pair: judge.costs([pair[1]]))
    return width, _traded(judge, cheapest, aim_db)


def _fits(judge: Judge, setting: Setting, aim_db: float) -> bool:
    return is_exact(judge.space.apply(setting)) and judge.fits(setting, aim_db)


def _lowered(judge: Judge, setting: Setting, aim_db: float) -> Setting:
    """Lower the CORDIC settings in turn, a step at a time."""
    space, knobs = judge.space, [knob for knob in CORDIC_BOUNDS if knob in setting]
    if _fits(judge, usual := setting | {knob: space.usual[knob] for knob in knobs}, aim_db):
        setting = usual
    while knobs:
        knob = knobs.pop(0)
        fewer = setting | {knob: setting[knob] - 1}
        if setting[knob] > space.lowest[knob] and _fits(judge, fewer, aim_db):
            setting, knobs = fewer, [*knobs, knob]
    return setting


def _traded(judge: Judge, setting: Setting, aim_db: float) -> Setting:
    """Try the CORDIC settings together: the first to be lowered may have spent the loss badly."""
    space, knobs = judge.space, [knob for knob in CORDIC_BOUNDS if knob in setting]
    allowed = {knob: range(space.lowest[knob], space.highest[knob] + 1) for knob in knobs}
    near = ([value for value in allowed[knob] if value - setting[knob] in _TRADES] for knob in knobs)
    trials = [setting | dict(zip(knobs, values, strict=True)) for values in product(*near)]
    if not is_exact(space.apply(trials[-1])):  # Which has the widest words.
        trials = [trial for trial in trials if is_exact(space.apply(trial))]
    steps = sorted({(knob, trial[knob]) for trial in trials for knob in knobs})
    added = dict(zip(steps, judge.cost_changes(steps, setting), strict=True))
    trials.sort(key=lambda trial: sum(added[knob, trial[knob]] for knob in knobs))
    return next(trial for trial in trials if judge.fits(trial, aim_db))

"""The pilots of a wide pipeline, whose segments pass too soon for their sums to leave one by one."""

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.numbers.formats import Format
from derotate.rtl.pipeline.arithmetic import cast, chosen_by_beat
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


def picked(p: Pipeline, wire: Wire, beat: int) -> Wire:
    """Return the value of one beat, which stays until that beat of the next burst."""
    clock, column = divmod(int(beat), p.samples_per_clock)
    now = p.narrowed().schedule(np.arange(p.clocks) == clock, wire.start)
    assert now.time == wire.time
    register = p.signal("picked", wire.shape, wire.column(column), wire.start + clock + 1)
    p.drive(register, wire.column(column), enable=now.value & p.valid(wire.start))
    return register


def in_turn(p: Pipeline, values: list[Wire], turns: IntArray, fmt: Format) -> Wire:
    """Return held `values`, cast, as `turns`, (clocks, columns), names them. One past the last is zero."""
    narrow, options = p.narrowed(), [*values, Wire.constant(0, 0, fraction=values[0].fraction)]
    columns = [cast(p, chosen_by_beat(narrow, options, column), fmt) for column in turns.T]
    return Wire.side_by_side(p.align(*columns))

"""The gate that keeps a core's launches to its timetable."""

from typing import Any

from amaranth import Module, Mux, Signal

from derotate.rtl.folding.timetable import Timetable


def may_launch(m: Module, timetable: Timetable, span: int, launch: Any) -> Any:
    """Return whether `launch` may be high on the next clock. A symbol is gone `span` clocks after its own."""
    period, most = timetable.period, -(-span // timetable.period)
    phase = Signal(range(period), name="timetable_phase")
    laps = Signal(range(most + 1), init=most, name="timetable_laps")
    lapped = phase == period - 1
    m.d.sync += [
        phase.eq(Mux(launch, 2, Mux(lapped, 0, phase + 1))),
        laps.eq(Mux(launch, 0, laps + (lapped & (laps != most)))),
    ]
    return ~launch & laps.any() & ((phase <= timetable.leeway) | (laps == most))

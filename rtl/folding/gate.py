"""The gate that keeps a core's launches to its timetable."""

from typing import Any

from amaranth import Module, Mux, Signal

from derotate.rtl.folding.timetable import Timetable


def may_launch(m: Module, timetable: Timetable, span: int, launch: Any) -> Any:
    """Return whether `launch` may be high on the next clock. A symbol is gone `span` clocks after its own."""
    period, most = timetable.period, -(-span // timetable.period)
    phase = Signal(range(period), name="timetable_phase")
    laps = Signal(range(most + 1), init=most, name="timetable_laps")
    # How far into each period the gate stays open: the leeway adds up.
    until = Signal(range(most * timetable.leeway + 1), name="timetable_until")
    lapped = (phase == period - 1) & (laps != most)
    m.d.sync += [
        phase.eq(Mux(launch, 2, Mux(lapped, 0, phase + 1))),
        laps.eq(Mux(launch, 0, laps + lapped)),
        until.eq(Mux(launch, 0, Mux(lapped, until + timetable.leeway, until))),
    ]
    return ~launch & laps.any() & ((phase <= until) | (laps == most))

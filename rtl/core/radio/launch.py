"""When a symbol may enter the datapath. Every rule of its timing is here."""

from typing import Any, Protocol

from amaranth import Cat, Module, Mux, Signal

from derotate.link.layout import Use
from derotate.rtl.folding.gate import may_launch
from derotate.rtl.receivers.chain.radio import RadioDatapath

LAUNCH_LATENCY = 1


class Source(Protocol):
    """The banks, or the frame buffer. While `pending`, `job` describes the next symbol; `launch` sends it."""

    READ_LATENCY: int
    job: Any
    pending: Signal
    launch: Signal
    passes: Any
    """Those that the launched symbol is given."""


def add_launcher(m: Module, datapath: RadioDatapath, source: Source, room: Any) -> None:
    """Launch the pending job once its results have `room`, and it can meet no other symbol."""
    job, launch, latencies = source.job, source.launch, datapath.latencies
    spaced = after(m, "period", launch, datapath.period)
    # The clocks until the latest burst has left, less those that the shortest way through takes.
    ways = [latency - latencies[0] for latency in latencies]
    leaving = Signal(range(ways[-1] + datapath.beats))
    clear = Signal(len(ways))
    lasts: Any = 0
    first_clear: Any = len(ways) - 1
    for number, way in reversed([*enumerate(ways)]):
        lasts = Mux(source.passes == number, way + datapath.beats - 1, lasts)
        first_clear = Mux(clear[number], number, first_clear)
    # A symbol without data takes the first way out that is clear, and so holds up no other.
    passes = Mux(job.has_data, job.passes, first_clear)
    with m.If(spaced & ~launch):
        m.d.sync += source.passes.eq(passes)
    m.d.sync += [
        leaving.eq(Mux(launch, lasts, leaving - leaving.any())),
        clear.eq(Cat(leaving <= way + 2 for way in ways)),
    ]
    trained = after(m, "training_gap", launch & (job.use != Use.KEEP), datapath.training_gap)
    allowed = spaced & Mux(job.has_data, clear.bit_select(job.passes, 1) & trained, clear[-1])
    if datapath.timetable:
        allowed &= may_launch(m, datapath.timetable, datapath.span, launch)
    m.d.sync += launch.eq(~launch & source.pending & room & allowed)


def after(m: Module, name: str, pulse: Any, clocks: int) -> Any:
    """Return whether a launch on the next clock would come at least `clocks` after `pulse`."""
    if clocks <= 2:
        return 1
    left, over = Signal(range(clocks), name=f"{name}_left"), Signal(init=1, name=f"{name}_over")
    m.d.sync += [left.eq(Mux(pulse, clocks - 2, left - ~over)), over.eq(~pulse & (over | (left == 1)))]
    return over

"""What outlasts a burst: registers that change once for each, and memories that hold whole bursts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from amaranth import Shape

from derotate.rtl.pipeline.circuit import Memory
from derotate.rtl.pipeline.logic import Cat, Logic, Mux, Signal
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


def kept(
    p: Pipeline,
    name: str,
    shape: Shape,
    update: Callable[..., Any],
    when: Wire,
    *wires: Wire,
    beat: int = 0,
    init: int = 0,
) -> Wire:
    """Return a register that becomes `update(itself, *wires)` on one beat of each burst with `when` set.

    It has the binary point of the first wire, and its value lasts until that beat of the next such burst.
    """
    when, *aligned = p.align(when, *wires)
    time = max(wire.time or 0 for wire in (when, *aligned))
    now = p.schedule(np.arange(p.beats) == beat, time)
    assert now.time == time
    register = Signal(shape, name=p.name(name), init=init)
    following = update(register, *(wire.value for wire in aligned))
    p.m.d.sync += register.eq(Mux(now.value & p.valid(time) & when.value, following, register))
    return Wire((register,), wires[0].fraction if wires else 0, time + beat + 1)


def age(p: Pipeline, mark: Wire, counts: Wire, most: int) -> Wire:
    """Return how many bursts that count came before this one since the latest `mark`, or reset; at `most`."""
    mark, counts = p.align(mark, counts)
    always = Wire.constant(1)
    pending = kept(
        p, "pending", Shape(1), lambda old, new, used: (old | new) & ~used, always, mark, counts, init=1
    )

    def following(old: Logic, new: Logic, waiting: Logic) -> Logic:
        return Mux(new | waiting, 0, old + (old != most))

    return kept(p, "age", Shape.cast(range(most + 1)), following, counts, mark, pending.retimed(mark.start))


def ascending_place(p: Pipeline, time: int) -> Wire:
    """Return the place, from the lowest frequency, of the bit-reversed subcarrier that passes `time`."""
    return p.index(time).map(lambda beat: Cat(*(beat[bit] for bit in range(len(beat) - 1, 0, -1)), ~beat[0]))


class Store:
    """A memory of `banks` bursts, whose words have the parts and binary points of `like`."""

    def __init__(self, p: Pipeline, name: str, like: Sequence[Wire], banks: int = 1) -> None:
        self._p, self._like = p, like
        self._memory = Memory(sum(wire.width * len(wire.parts) for wire in like), banks * p.beats)
        p.m.submodules[p.name(name)] = self._memory

    @property
    def latency(self) -> int:
        # Block RAM is slow to read, so its output goes straight to a register.
        return 1 + self._memory.in_block_ram

    def write(
        self, wires: Sequence[Wire], place: Wire, bank: Wire | None = None, when: Wire | None = None
    ) -> None:
        """Store a burst. All arguments have the time of `place`."""
        p, port = self._p, self._memory.write_port()
        words: list[Logic] = []
        for wire, like in zip(wires, self._like, strict=True):
            whole = p.signal("stored", like.shape, like, place.time)
            p.drive(whole, p.at(wire, place.start), domain="comb")
            words += whole.parts
        enable = (
            p.valid(place.start) if when is None else p.valid(place.start) & p.at(when, place.start).value
        )
        p.m.d.comb += [port.addr.eq(self._address(place, bank)), port.data.eq(Cat(words)), port.en.eq(enable)]

    def read(self, place: Wire, bank: Wire | None = None) -> list[Wire]:
        """Return the words at `place`, `latency` clocks after it."""
        p, port = self._p, self._memory.read_port()
        p.m.d.comb += port.addr.eq(self._address(place, bank))
        wires, rest = [], port.data
        for like in self._like:
            fields = [rest[like.width * n :][: like.width] for n in range(len(like.parts))]
            rest = rest[like.width * len(like.parts) :]
            parts = tuple(field.as_signed() if like.shape.signed else field for field in fields)
            wires.append(p.at(Wire(parts, like.fraction, place.start + 1), place.start + self.latency))
        return wires

    def _address(self, place: Wire, bank: Wire | None) -> Logic:
        return place.value if bank is None else Cat(place.value, self._p.at(bank, place.start).value)


def ascending(p: Pipeline, *wires: Wire) -> list[Wire]:
    """Return bit-reversed bursts of subcarriers from the lowest frequency up, which takes a burst."""
    return _reordered(p, p.align(*wires), ascending_place, Pipeline.index)


def bit_reversed(p: Pipeline, *wires: Wire) -> list[Wire]:
    """Undo `ascending`."""
    return _reordered(p, p.align(*wires), Pipeline.index, ascending_place)


def _reordered(
    p: Pipeline,
    wires: list[Wire],
    put: Callable[[Pipeline, int], Wire],
    take: Callable[[Pipeline, int], Wire],
) -> list[Wire]:
    store, time = Store(p, "reorder", wires, banks=2), wires[0].start
    store.write(wires, put(p, time), p.burst_number(time, 2))
    return store.read(take(p, time + p.beats), p.burst_number(time + p.beats, 2))

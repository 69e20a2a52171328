"""What outlasts a burst: registers that change once for each, and memories that hold whole bursts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from amaranth import Shape

from derotate.fixedpoint.blocks import fft
from derotate.rtl.pipeline.banks import from_banks, skew, to_banks
from derotate.rtl.pipeline.circuit import LONGEST_IN_LUT_RAM, ram
from derotate.rtl.pipeline.logic import Logic, Net, concat, mux, side_by_side
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


def kept(
    p: Pipeline,
    name: str,
    shape: Shape,
    update: Callable[..., Any],
    when: Wire,
    *wires: Wire,
    clock: int = 0,
    init: int = 0,
) -> Wire:
    """Return a register that becomes `update(itself, *wires)` on one clock of each burst with `when` set.

    It has the binary point of the first wire, and its value lasts until that clock of the next such burst.
    """
    when, *aligned = p.align(when, *wires)
    time = max(wire.time or 0 for wire in (when, *aligned))
    now = p.narrowed().schedule(np.arange(p.clocks) == clock, time)
    assert now.time == time
    register = Net(shape, name=p.name(name), init=init)
    following = update(register, *(wire.value for wire in aligned))
    p.m.d.sync += register.eq(mux(now.value & p.valid(time) & when.value, following, register))
    return p.steady(Wire((register,), wires[0].fraction if wires else 0, time + clock + 1), until_next=True)


def age(p: Pipeline, mark: Wire, counts: Wire, most: int) -> Wire:
    """Return how many bursts that count came before this one since the latest `mark`, or reset; at `most`."""
    mark, counts = p.align(mark, counts)
    always = Wire.constant(1)
    pending = kept(
        p, "pending", Shape(1), lambda old, new, used: (old | new) & ~used, always, mark, counts, init=1
    )

    def following(old: Logic, new: Logic, waiting: Logic) -> Logic:
        return mux(new | waiting, 0, old + (old != most))

    return kept(p, "age", Shape.cast(range(most + 1)), following, counts, mark, pending.retimed(mark.start))


class _Reversed(Wire):
    """Places whose bits are those of the beat's number, in reverse."""


def ascending_place(p: Pipeline, time: int) -> Wire:
    """Return the place, from the lowest frequency, of the bit-reversed subcarrier that passes `time`."""
    beat = p.index(time).value
    return _Reversed((concat(*(beat[bit] for bit in range(len(beat) - 1, 0, -1)), ~beat[0]),), 0, time)


class Store:
    """A memory of `banks` bursts, whose words have the parts and binary points of `like`.

    A place is `Pipeline.index`, or `ascending_place` if the store `reorders`.
    """

    def __init__(
        self, p: Pipeline, name: str, like: Sequence[Wire], banks: int = 1, reorders: bool = False
    ) -> None:
        self._p, self._like, self._skewed = p, like, reorders and p.samples_per_clock > 1
        self._width = sum(wire.width * len(wire.parts) for wire in like)
        count, depth = p.samples_per_clock if self._skewed else 1, banks * p.clocks
        self._memories = [
            ram(
                p.m,
                p.name(name),
                self._width * p.samples_per_clock // count,
                depth,
                depth >= LONGEST_IN_LUT_RAM,
            )
            for _ in range(count)
        ]

    @property
    def latency(self) -> int:
        return 1 + self._memories[0].is_slow + self._skewed

    def write(
        self, wires: Sequence[Wire], place: Wire, bank: Wire | None = None, when: Wire | None = None
    ) -> None:
        """Store a burst. All arguments have the time of `place`."""
        p = self._p
        parts: list[Logic] = []
        for wire, like in zip(wires, self._like, strict=True):
            whole = p.signal("stored", like.shape, like, place.time)
            p.drive(whole, p.at(wire, place.start), domain="comb")
            parts += whole.parts
        enable = (
            p.valid(place.start) if when is None else p.valid(place.start) & p.at(when, place.start).value
        )
        words = [concat(part.column(n) for part in parts) for n in range(p.samples_per_clock)]
        words = self._dealt(words, place) if self._skewed else [concat(words)]
        for memory, address, word in zip(self._memories, self._addresses(place, bank), words, strict=True):
            port = memory.write_port()
            p.m.d.comb += [port.addr.eq(address), port.data.eq(word), port.en.eq(enable)]

    def read(self, place: Wire, bank: Wire | None = None) -> list[Wire]:
        """Return the words at `place`, `latency` clocks after it."""
        p, ports = self._p, [memory.read_port() for memory in self._memories]
        p.m.d.comb += [a.addr.eq(b) for a, b in zip(ports, self._addresses(place, bank), strict=True)]
        time = place.start + 1
        if self._skewed:
            fetched, time = time, place.start + self.latency - 1
            first = p.at(Wire((self._first_bank(place),), 0, place.start), time).value
            words = [p.at(Wire((port.data,), 0, fetched), time).value for port in ports]
            words = from_banks(words, first, isinstance(place, _Reversed), mux)
        else:
            words = [ports[0].data[n * self._width :][: self._width] for n in range(p.samples_per_clock)]
        wires, rest = [], side_by_side(words)
        for like in self._like:
            fields = [rest[like.width * n :][: like.width] for n in range(len(like.parts))]
            rest = rest[like.width * len(like.parts) :]
            parts = tuple(field.as_signed() if like.shape.signed else field for field in fields)
            wires.append(p.at(Wire(parts, like.fraction, time), place.start + self.latency))
        return wires

    def _addresses(self, place: Wire, bank: Wire | None) -> list[Logic]:
        assert self._skewed or self._p.samples_per_clock == 1 or not isinstance(place, _Reversed)
        rows = [
            x.value[self._p.samples_per_clock.bit_length() - 1 :] for x in place.columns(len(self._memories))
        ]
        rows = self._dealt(rows, place) if isinstance(place, _Reversed) and self._skewed else rows
        return rows if bank is None else [concat(row, self._p.at(bank, place.start).value) for row in rows]

    def _dealt(self, columns: list[Logic], place: Wire) -> list[Logic]:
        return to_banks(columns, self._first_bank(place), isinstance(place, _Reversed), mux)

    def _first_bank(self, place: Wire) -> Logic:
        first: Logic = skew(place.column(0).value, self._p.samples_per_clock)
        return first


def ascending(p: Pipeline, *wires: Wire) -> list[Wire]:
    """Return bit-reversed bursts of subcarriers from the lowest frequency up, which takes most of a burst."""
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
    time = wires[0].start
    if p.samples_per_clock > 1:
        store = Store(p, "reorder", wires, banks=2, reorders=True)
        store.write(wires, put(p, time), p.burst_number(time, 2))
        return store.read(take(p, time + p.clocks), p.burst_number(time + p.clocks, 2))

    # Each burst is written where the one before is read, so one bank is enough.
    def place(time: int, ahead: int) -> Wire:
        beat, count = p.index(time).value, p.burst_number(time, 4).value
        turn = (count + ahead if put is Pipeline.index else ~count + (1 - ahead))[:2]
        # After so many `ascending_place`s the bits are reversed or not, and the outer two may be flipped.
        bits = mux(turn[0], concat(beat[bit] for bit in reversed(range(len(beat)))), beat)
        return Wire((concat(bits[0] ^ turn[1], bits[1:-1], bits[-1] ^ turn[0] ^ turn[1]),), 0, time)

    store = Store(p, "reorder", wires)
    store.write(wires, place(time, 0))
    return store.read(place(time + reordering_clocks(p), 1))


def reordering_clocks(p: Pipeline) -> int:
    """Return how soon after a burst's first beat is stored it can be read in the other order."""
    if p.samples_per_clock > 1:
        return p.clocks
    beats = np.arange(p.beats)
    return int(np.abs(fft.bit_reversed(p.beats)[beats ^ p.beats // 2] - beats).max()) + 1

"""Memories in which whole bursts wait. They hold no idle clocks, and several delays take turns at one."""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import cast

from derotate.rtl.folding.netlist import in_turn
from derotate.rtl.folding.timetable import Slot, Timetable
from derotate.rtl.pipeline.circuit import LONGEST_IN_LUT_RAM, block_rams, ram
from derotate.rtl.pipeline.hierarchy import Scope, label
from derotate.rtl.pipeline.logic import Constant, Logic, Net, concat, mux
from derotate.rtl.pipeline.schedule import Pipeline

LONGEST_IN_A_LINE = 16
_WIDEST_WORD = 36
# A delay line with fewer bits than this is smaller than its share of a memory.
_FEWEST_BITS = 400
# The address, and the register that follows a block RAM.
_READ_CLOCKS = 2


@dataclass(eq=False)
class _Stay:
    """Words that come at `time` and leave together, each as its own signal."""

    time: int
    leaves: int
    banks: int
    words: list[tuple[Logic, Net]]

    @property
    def width(self) -> int:
        return sum(word.width for word, _ in self.words)

    @property
    def read(self) -> int:
        return self.leaves - _READ_CLOCKS


class WaitingRooms:
    """Collects requests, and builds them together once all are known."""

    def __init__(self, p: Pipeline, timetable: Timetable) -> None:
        self._p, self._timetable = p, timetable
        self._stays: dict[tuple[int, int], list[_Stay]] = defaultdict(list)
        self._beats: dict[frozenset[int], Net] = {}

    def request(self, word: Logic, time: int, leaves: int) -> Net:
        """Return a signal that has the burst of `word` from the later time `leaves` on."""
        delayed = Net(word.shape(), name=self._p.name(f"{label(word).partition('_waited')[0]}_waited"))
        delayed.varying = word.varying
        stays = self._stays[time, leaves]
        if not (fitting := [stay for stay in stays if stay.width + word.width <= _WIDEST_WORD]):
            fitting = [_Stay(time, leaves, (leaves - _READ_CLOCKS - time) // self._timetable.period + 1, [])]
            stays += fitting
        fitting[0].words.append((word, delayed))
        return delayed

    def build(self) -> None:
        rooms: list[list[_Stay]] = []
        for stay in sorted((x for stays in self._stays.values() for x in stays), key=lambda x: -x.width):
            if (
                stay.width * (stay.leaves - stay.time) < _FEWEST_BITS
                and stay.leaves - stay.time <= LONGEST_IN_LUT_RAM
            ):
                self._in_a_line(stay)
            elif room := next((room for room in rooms if self._fits(stay, room)), None):
                room.append(stay)
            else:
                rooms.append([stay])
        timing = Scope(
            "timing", "Says when each memory is written and read, and at which beat.", self._p.m.scope
        )
        for room in rooms:
            wait = room[0].leaves - room[0].time
            if len(room) == 1 and LONGEST_IN_LUT_RAM < wait <= room[0].banks * self._p.beats:
                self._in_a_line(room[0])
            else:
                self._in_a_memory(room, timing)

    def _fits(self, stay: _Stay, room: list[_Stay]) -> bool:
        clash, beats = self._timetable.clash, self._p.beats
        alone = block_rams(min(stay.banks * beats, stay.leaves - stay.time), stay.width)
        return (
            not clash([Slot(stay.time, beats)], (Slot(other.time, beats) for other in room))
            and not clash([Slot(stay.read, beats)], (Slot(other.read, beats) for other in room))
            and block_rams(*self._size([*room, stay])) < block_rams(*self._size(room)) + alone
        )

    def _size(self, room: list[_Stay]) -> tuple[int, int]:
        return sum(stay.banks for stay in room) * self._p.beats, max(stay.width for stay in room)

    def _in_a_line(self, stay: _Stay) -> None:
        for word, delayed in stay.words:
            name = self._p.name(f"{label(word)}_delayed")
            line = self._p.delay_lines.request(word, stay.leaves - stay.time, name, self._p.m.scope)
            self._p.m.d.comb += delayed.eq(line)

    def _beat(self, times: frozenset[int], busy: Logic) -> Logic:
        """Return the number of the beat that passes whichever of `times` is `busy`."""
        p = self._p
        if len(times) == 1:
            return cast(Logic, p.clock(min(times)).value)
        if times not in self._beats:
            self._beats[times] = beat = Net(range(p.beats), name=p.name("waiting_beat"))
            p.m.d.sync += beat.eq(mux(busy, beat + 1, beat))
        return self._beats[times]

    def _in_a_memory(self, room: list[_Stay], timing: Scope) -> None:
        p, (depth, width) = self._p, self._size(room)
        name = p.name(f"waiting_{label(room[0].words[0][0])}")
        memory = ram(p.m, name, width, depth, dense=width * depth >= _FEWEST_BITS)
        writer, reader = memory.write_port(), memory.read_port()
        for port, times in ((writer, [stay.time for stay in room]), (reader, [stay.read for stay in room])):
            with p.m.inside(timing):
                busy = reduce(or_, map(p.valid, times))
                beat = self._beat(frozenset(times), busy)
            banks, first = [], 0
            for stay, time in zip(room, times, strict=True):
                bank = Constant(first) if stay.banks == 1 else p.burst_number(time, stay.banks).value + first
                banks.append((bank, p.valid(time)))
                first += stay.banks
            p.m.d.comb += port.addr.eq(concat(beat, in_turn(banks)))
            if port is writer:
                p.m.d.comb += port.en.eq(busy)
        words = ((concat(word for word, _ in stay.words), p.valid(stay.time)) for stay in room)
        fetched = Net(width, name=f"{name}_fetched", reset_less=True)
        p.m.d.comb += writer.data.eq(in_turn(words))
        p.m.d.sync += fetched.eq(reader.data)
        for stay in room:
            p.m.d.comb += concat(delayed for _, delayed in stay.words).eq(fetched)

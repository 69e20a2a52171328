"""Where the bursts are: for any time in a pipeline, whether one is passing, and how far it has come."""

from bisect import bisect, insort
from collections import Counter
from typing import Any

from derotate.rtl.pipeline.circuit import Circuit
from derotate.rtl.pipeline.delays import counted
from derotate.rtl.pipeline.logic import Constant, Logic, Net, concat, mux, side_by_side
from derotate.rtl.pipeline.wire import Wire

# A longer chain of registers is larger than a counter.
_LONGEST_VALID_CHAIN = 64


class Bursts:
    """Each has `beats`, `samples_per_clock` on each clock. They enter at the time `origin`."""

    def __init__(self, beats: int, samples_per_clock: int) -> None:
        self.m = Circuit()
        self.beats, self.samples_per_clock = beats, samples_per_clock
        self._names: Counter[str] = Counter()
        self._begin(Net(name="valid"), 0)

    @property
    def clocks(self) -> int:
        """The length of a burst."""
        return self.beats // self.samples_per_clock

    def name(self, stem: str) -> str:
        """Return a name that is unique in this module."""
        self._names[stem] += 1
        return f"{stem}_{self._names[stem] - 1}"

    def valid(self, time: int) -> Net:
        """Return the signal that is high while a burst passes `time`."""
        assert time >= self.origin, f"no burst passes {time}, which is before {self.origin}"
        while time not in self._valid:
            earlier = self.valid_known_by(time)
            gap = min(time - earlier, self.clocks)
            later = Net(name=f"valid_at_{earlier + (1 if gap <= _LONGEST_VALID_CHAIN else gap)}")
            if gap <= _LONGEST_VALID_CHAIN:
                self.know_valid(earlier + 1, later)
                self.m.d.sync += later.eq(self._valid[earlier])
                continue
            self.know_valid(earlier + gap, later)
            goes_on = later & (self.clock(earlier + gap).value != self.clocks - 1)
            self.m.d.sync += later.eq((self.clock(earlier).value == gap - 1) | goes_on)
        return self._valid[time]

    def valid_known_by(self, time: int) -> int:
        """Return the latest time up to this one whose `valid` is already built."""
        return self._times[bisect(self._times, time) - 1]

    def know_valid(self, time: int, valid: Net) -> None:
        if time not in self._valid:
            self._valid[time] = valid
            insort(self._times, time)

    def index(self, time: int) -> Wire:
        """Return the number of the beat that passes `time`."""
        clock, bits = self.clock(time), self.samples_per_clock.bit_length() - 1
        if not bits:
            return clock
        return clock.map(
            lambda high: concat(
                side_by_side([Constant(n, bits) for n in range(self.samples_per_clock)]), high
            )
        )

    def clock(self, time: int) -> Wire:
        """Return for how many clocks a burst has passed `time`; it is zero between bursts."""
        if time not in self._index:
            valid, before = self.valid(time), self._index.get(time - 1)
            if time not in self._index:
                self._index[time] = (
                    self._copy(before) if before is not None else self._counter("index", self.clocks, valid)
                )
        return Wire((self._index[time],), 0, time)

    def burst_number(self, time: int, modulus: int) -> Wire:
        """Return how many bursts have passed `time` since reset, modulo `modulus`."""
        return Wire((self._counter("burst", modulus, self.last(time).value),), 0, time)

    def last(self, time: int) -> Wire:
        """Return the pulse on a burst's last clock."""
        if time not in self._last:
            early = time > self.origin
            source = time - 1 if early else time
            self._last[time] = Net(name=f"last_at_{time}")
            pulse = self.valid(source) & (self.clock(source).value == self.clocks - 1)
            self.m.d["sync" if early else "comb"] += self._last[time].eq(pulse)
        return Wire((self._last[time],), 0, time)

    def opening(self, time: int) -> Logic:
        """Return the pulse on a burst's first clock."""
        return self.valid(time) & (~self.valid(time + 1) | self.last(time + 1).value)

    def _begin(self, valid: Net, origin: int) -> None:
        self.origin = origin
        self._valid, self._times = {origin: valid}, [origin]
        self._index: dict[int, Any] = {}
        self._last: dict[int, Net] = {}

    def _copy(self, counter: Any) -> Any:
        """A counter one clock later takes no logic."""
        if isinstance(counter, Constant):
            return counter
        later = Net(counter.shape(), name=self.name("index"))
        self.m.d.sync += later.eq(counter)
        return later

    def _counter(self, name: str, modulus: int, enable: Any) -> Any:
        if modulus == 1:
            return Constant(0, 1)
        counter = Net(range(modulus), name=self.name(name))
        self.m.d.sync += counter.eq(mux(enable, counted(counter, modulus), counter))
        return counter

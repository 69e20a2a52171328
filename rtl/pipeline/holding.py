"""Values that stay the same over a burst. One register delays such a value by a burst or more."""

from collections.abc import Sequence
from typing import Any, Self, cast

from numpy.typing import ArrayLike

from derotate.rtl.pipeline.hierarchy import label
from derotate.rtl.pipeline.logic import Constant, Logic, Net, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire

# So far a held value is delayed as any other, and so keeps all its clocks for a longer follower.
_LONGEST_CHAIN = 3
# Without clocks between the bursts, holding a value takes a counter. A delay of fewer bits is smaller.
_FEWEST_BITS = 64


class Holding(Pipeline):
    """A pipeline that knows which words are steady. Its bursts start at least `spacing` clocks apart."""

    shortcuts: Sequence[int] = ()

    def __init__(self, beats: int, samples_per_clock: int, clock_hz: float | None, spacing: int = 0) -> None:
        super().__init__(beats, samples_per_clock, clock_hz)
        self._steady, self._is_branch = _Steady(self, spacing or self.clocks), False

    def branch(self, valid: Net, origin: int) -> Self:
        other = super().branch(valid, origin)
        other._is_branch = True
        return other

    def rejoined(self, valid: Net, times: Sequence[int]) -> Self:
        """Return a branch for bursts that come at any one of `times`, and so may leave no gaps.

        It counts from the last of those, and `shortcuts` says how much sooner each way is.
        """
        other = super().branch(valid, times[-1])
        other.shortcuts = [times[-1] - time for time in times]
        other._steady = _Steady(other, other.clocks)
        return other

    def steady(self, wire: Wire, until_next: bool = False) -> Wire:
        if wire.time is not None and (not self._is_branch or (until_next and self.period)):
            for part in wire.parts:
                self._steady.mark(part, wire.time, until_next)
        return wire

    def drive(self, target: Wire, source: Wire, enable: Any = None, domain: str = "sync") -> None:
        super().drive(target, source, enable, domain)
        if enable is None and self.is_steady(source) and target.time == source.start + (domain == "sync"):
            self.steady(target)

    def look_up(self, table: ArrayLike, address: Wire, fraction: int = 0) -> Wire:
        entry = super().look_up(table, address, fraction)
        return self.steady(entry) if self.is_steady(address) else entry

    def is_steady(self, wire: Wire) -> bool:
        return wire.time is not None and all(self._steady.holds(part, wire.time) for part in wire.parts)

    def _moved(self, word: Logic, time: int, wanted: int) -> Logic:
        if self._is_branch or isinstance(word, Constant) or not self._steady.holds(word, time):
            return super()._moved(word, time, wanted)
        if wanted - time > _LONGEST_CHAIN and (self.period or (wanted - time) * len(word) >= _FEWEST_BITS):
            return self._steady.delayed(word, time, wanted)
        self._steady.mark(delayed := self._delay(word, wanted - time), wanted)
        return cast(Logic, delayed)


class _Steady:
    """The words of `p` that are steady, each at a time, and the clock on which each may change."""

    def __init__(self, p: Pipeline, spacing: int) -> None:
        self._p, self._spacing = p, spacing
        self._expiry: dict[tuple[Logic, int], int] = {}
        self._copies: dict[tuple[Logic, int], tuple[Net, int]] = {}

    def mark(self, word: Logic, time: int, until_next: bool = False) -> None:
        """Note that a word is steady for the burst that passes `time`, or even until the next one does."""
        expiry = time + (self._spacing if until_next else self._p.clocks)
        self._expiry[word, time] = max(expiry, self._expiry.get((word, time), 0))

    def holds(self, word: Logic, time: int) -> bool:
        if isinstance(word, Constant) or (word, time) in self._expiry:
            return True
        is_computed = not (isinstance(word, Net) or word.columns)
        return is_computed and all(self.holds(x, time) for x in word.operands)

    def delayed(self, word: Logic, time: int, wanted: int) -> Logic:
        """Return what has a steady word's value for the burst that passes the later time `wanted`."""
        p = self._p
        self.mark(word, time)
        while (expiry := self._expiry[word, time]) < wanted + p.clocks:
            if self._spacing > p.clocks:
                key = expiry
                taken = max(p.valid_known_by(expiry - p.clocks), time)
            else:
                # All values move on at the same times, so that they share counters.
                key = taken = min(time - time % p.clocks + p.clocks, wanted) - 1
            if (word, key) not in self._copies:
                self._copies[word, key] = self._copy(word, taken)
            word, time = self._copies[word, key]
        self._expiry[word, wanted] = expiry
        return word

    def _copy(self, word: Logic, time: int) -> tuple[Net, int]:
        p = self._p
        register = Net(
            word.shape(), name=p.name(f"{label(word).partition('_steady')[0]}_steady"), reset_less=True
        )
        takes = p.valid(time) if self._spacing > p.clocks else p.opening(time)
        p.m.d.sync += register.eq(mux(takes, word, register))
        self.mark(register, time + 1, until_next=True)
        return register, time + 1

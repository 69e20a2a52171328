"""Values that stay the same over a burst. One register delays such a value by most of a period."""

from derotate.rtl.pipeline.logic import Const, Logic, Mux, Signal
from derotate.rtl.pipeline.schedule import Pipeline


class Steady:
    """The words of `p` that are steady, each at a time, and the clock on which each may change."""

    def __init__(self, p: Pipeline, period: int) -> None:
        self._p, self._period = p, period
        self._expiry: dict[tuple[Logic, int], int] = {}
        self._copies: dict[tuple[Logic, int], tuple[Signal, int]] = {}

    def mark(self, word: Logic, time: int, until_next: bool = False) -> None:
        """Note that a word is steady for the burst that passes `time`, or even until the next one does."""
        expiry = time + (self._period if until_next else self._p.beats)
        self._expiry[word, time] = max(expiry, self._expiry.get((word, time), 0))

    def holds(self, word: Logic, time: int) -> bool:
        if isinstance(word, Const) or (word, time) in self._expiry:
            return True
        return not isinstance(word, Signal) and all(self.holds(x, time) for x in word.operands)

    def delayed(self, word: Logic, time: int, wanted: int) -> Logic:
        """Return what has a steady word's value for the burst that passes the later time `wanted`."""
        self.mark(word, time)
        while (expiry := self._expiry[word, time]) < wanted + self._p.beats:
            if (word, expiry) not in self._copies:
                self._copies[word, expiry] = self._copy(word, time, expiry - self._p.beats)
            word, time = self._copies[word, expiry]
        self._expiry[word, wanted] = expiry
        return word

    def _copy(self, word: Logic, earliest: int, latest: int) -> tuple[Signal, int]:
        p = self._p
        time = max(p.valid_known_by(latest), earliest)
        register = Signal(word.shape(), name=p.name("steady"), reset_less=True)
        p.m.d.sync += register.eq(Mux(p.valid(time), word, register))
        self.mark(register, time + 1, until_next=True)
        return register, time + 1

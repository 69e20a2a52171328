# amaranth: UnusedElaboratable=no
"""Puts zeros around a carrier's subcarriers, so that the framer sees symbols of N as it does for samples."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out


class GuardBands(wiring.Component):
    """Ports: `i` takes the `carrier` beats of each symbol, and `o` gives all `beats`, with no latency.

    A frame's mark moves to the symbol's first beat. One that comes in mid-symbol starts a new symbol.
    """

    i: Any
    o: Any

    def __init__(self, beat: data.StructLayout, carrier: range, beats: int) -> None:
        self._carrier, self._beats = carrier, beats
        super().__init__({"i": In(stream.Signature(beat)), "o": Out(stream.Signature(beat))})

    def elaborate(self, platform: Any) -> Module:
        m, carrier, given = Module(), self._carrier, self.i.payload
        index, opening = Signal(range(self._beats), name="beat"), Signal(init=1, name="opening")
        inside, begun = Signal(init=0 in carrier, name="inside"), Signal(name="begun")
        cut = inside & begun & self.i.valid & given.mark
        with m.If(inside):
            m.d.comb += self.o.payload.eq(given)
        m.d.comb += [
            self.o.payload.mark.eq(opening & given.mark),
            self.o.payload.frame.eq(given.frame),
            self.o.valid.eq(Mux(inside | opening, self.i.valid & ~cut, 1)),
            self.i.ready.eq(inside & self.o.ready & ~cut),
        ]
        with m.If(cut | self.o.valid & self.o.ready & (index == self._beats - 1)):
            m.d.sync += [index.eq(0), opening.eq(1), inside.eq(0 in carrier), begun.eq(0)]
        with m.Elif(self.o.valid & self.o.ready):
            enters, leaves = index == carrier.start - 1 if carrier.start else 0, index == carrier.stop - 1
            m.d.sync += [
                index.eq(index + 1),
                opening.eq(0),
                inside.eq((inside | enters) & ~leaves),
                begun.eq(inside),
            ]
        return m

"""Pipelines as Amaranth components, with streams `i` and `o`."""

from typing import Any

from amaranth import Module
from amaranth.lib import data, stream, wiring

from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


class Block(wiring.Component):
    """A pipeline that never stalls, so both streams are always ready.

    `i.valid` must come in bursts of `beats` clocks that start at least `period` apart. Each gives a burst of
    `output_beats` on `o`, `latency` clocks later. A complex field has members `re` and `im`. The OR of
    `o.payload.overflow` over a burst says whether any of its values overflowed.
    """

    i: Any
    o: Any
    gain = 1.0

    def __init__(
        self, p: Pipeline, outputs: dict[str, Wire], ending: Pipeline | None = None, period: int | None = None
    ) -> None:
        ending = ending or p
        outputs = outputs | {"overflow": ending.overflow()}
        self.latency = max(ending.origin, *(wire.time or 0 for wire in outputs.values()))
        self.beats, self.output_beats, self.period = p.beats, ending.beats, period or p.beats
        self.inputs = p.inputs
        self.outputs = {name: p.at(wire, self.latency) for name, wire in outputs.items()}
        super().__init__({"i": wiring.In(_stream(self.inputs)), "o": wiring.Out(_stream(self.outputs))})

        self._module = m = p.m
        m.d.comb += [p.valid(0).eq(self.i.valid), self.o.valid.eq(ending.valid(self.latency))]
        for name, wire in self.inputs.items():
            m.d.comb += [a.eq(b) for a, b in zip(wire.parts, _members(self.i, name), strict=True)]
        for name, wire in self.outputs.items():
            m.d.comb += [a.eq(b) for a, b in zip(_members(self.o, name), wire.parts, strict=True)]
        p.delay_lines.build(m)

    def elaborate(self, platform: Any) -> Module:
        return self._module

    def within(self, p: Pipeline, name: str, **inputs: Wire) -> dict[str, Wire]:
        """Place this block in a pipeline with bursts of the same length, and return its outputs."""
        assert self.beats == self.output_beats and p.beats % self.beats == 0
        wires = p.align(*(inputs[field] for field in self.inputs))
        start = max(p.origin, *(wire.time or 0 for wire in wires))
        p.m.submodules[p.name(name)] = self
        p.m.d.comb += self.i.valid.eq(p.valid(start))
        for field, wire in zip(self.inputs, wires, strict=True):
            assert wire.fraction == self.inputs[field].fraction
            p.m.d.comb += [a.eq(b) for a, b in zip(_members(self.i, field), wire.parts, strict=True)]
        end = start + self.latency
        p.know_valid(end, self.o.valid)
        results = {
            field: wire if wire.time is None else Wire(_members(self.o, field), wire.fraction, end)
            for field, wire in self.outputs.items()
        }
        p.flag(results.pop("overflow"))
        return results


def _stream(wires: dict[str, Wire]) -> stream.Signature:
    fields = {
        name: data.StructLayout({"re": wire.shape, "im": wire.shape}) if len(wire.parts) == 2 else wire.shape
        for name, wire in wires.items()
    }
    return stream.Signature(data.StructLayout(fields), always_ready=True)


def _members(port: Any, name: str) -> tuple[Any, ...]:
    field = port.payload[name]
    return (field.re, field.im) if isinstance(field, data.View) else (field,)

# amaranth: UnusedElaboratable=no
"""Pipelines as Amaranth components, with streams `i` and `o`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self

from amaranth import Module, Shape
from amaranth.lib import data, stream, wiring

from derotate.rtl.pipeline.circuit import Translation
from derotate.rtl.pipeline.hierarchy import formats_and_latency, summary
from derotate.rtl.pipeline.logic import Logic, Net
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.settling import settles_ns
from derotate.rtl.pipeline.wire import Wire


class Block(wiring.Component):
    """A pipeline that never stalls, so both streams are always ready.

    `i.valid` must come in bursts of `beats` clocks that start at least `period` apart. Each gives a burst of
    `output_beats` on `o`, `latency` clocks later. A complex field has members `re` and `im`. The OR of
    `o.payload.overflow` over a burst says whether any of its values overflowed. A block that takes several
    values per clock has a field for each: `value_0`, `value_1` and so on, the earliest first.
    `inputs` and `outputs` give each field's format.

    Args:
        p: The pipeline, whose inputs are the fields of `i`.
        outputs: The fields of `o`, which are brought to one time.
        ending: The follower of `p` that gives the outputs, if their bursts have another length.
        period: The fewest clocks from one burst's start to the next; by default `beats`.
    """

    i: Any
    o: Any
    gain = 1.0
    job = ""
    """What it does, if its class does not say."""
    leads = False
    """Whether a folded pipeline always waits for it, since the blocks after it are then free."""

    def __new__(cls, *_: Any, **__: Any) -> Self:
        # A block may be priced or placed and never elaborated. Made here, it has this file's first line.
        return super().__new__(cls)

    def __init__(
        self, p: Pipeline, outputs: dict[str, Wire], ending: Pipeline | None = None, period: int | None = None
    ) -> None:
        ending = ending or p
        outputs = outputs if "overflow" in outputs else outputs | {"overflow": ending.overflow()}
        self.latency = max(ending.origin, *(wire.time or 0 for wire in outputs.values()))
        self.beats, self.output_beats, self.period = p.clocks, ending.clocks, period or p.clocks
        self.samples_per_clock, self._taken = p.samples_per_clock, p.inputs
        self._given = {name: ending.at(wire, self.latency) for name, wire in outputs.items()}
        self.inputs, self.outputs = _by_column(self._taken, self._taken), _by_column(self._given, self._given)
        self.input_words = [p.valid(0), *_parts(self.inputs)]
        self.output_words = [ending.valid(self.latency), *_parts(self.outputs)]
        self.circuit = p.finish(self.output_words)
        self.products = [product for product in p.products if product.pipeline is p]
        super().__init__({"i": wiring.In(_stream(self.inputs)), "o": wiring.Out(_stream(self.outputs))})

    @property
    def abreast(self) -> int:
        """An older name of `samples_per_clock`."""
        return self.samples_per_clock

    @classmethod
    @lru_cache(maxsize=128)
    def shared(cls, *arguments: Any, **options: Any) -> Self:
        """Return the block for `within`, built and priced only once for these arguments."""
        return cls(*arguments, **options)

    def comment(self) -> list[str]:
        """Return what stands above the block's module in the Verilog."""
        job = self.job or (summary(type(self)) if type(self) is not Block else "")
        return [job, *formats_and_latency(self.inputs, self.outputs)]

    def elaborate(self, platform: Any) -> Module:
        return self.module_between(self.i, self.o)

    def module_between(self, i: Any, o: Any) -> Module:
        """Return a new copy of the block's logic between two streams."""
        values = Translation()
        m = self.circuit.to_amaranth(values, self.comment())
        m.d.comb += [values[a].eq(b) for a, b in zip(self.input_words, stream_words(i), strict=True)]
        m.d.comb += [a.eq(values[b]) for a, b in zip(stream_words(o), self.output_words, strict=True)]
        return m

    def within(self, p: Pipeline, name: str, **inputs: Wire) -> dict[str, Wire]:
        """Place this block in a pipeline with bursts of the same length, and return its outputs.

        A block of one beat is repeated for each column of its inputs.
        """
        if isinstance(p, Sharing) and p.period:
            return p.place(self, name, inputs)
        time = max(p.arrival(inputs[field]) for field in self._taken)
        wires = {field: p.at(inputs[field], time) for field in self._taken}
        if self.beats == 1 and (count := max(wire.samples_per_clock for wire in wires.values())) > 1:
            copies = [
                self.within(p, name, **{k: w.column(n) for k, w in wires.items()}) for n in range(count)
            ]
            return {field: Wire.side_by_side([copy[field] for copy in copies]) for field in copies[0]}
        assert self.beats == self.output_beats and p.clocks % self.beats == 0
        assert self.beats == 1 or self.samples_per_clock == p.samples_per_clock
        wires = _by_column(wires, self._taken)
        assert all(wire.fraction == self.inputs[field].fraction for field, wire in wires.items())
        start = max(p.origin, *(wire.time or 0 for wire in wires.values()))
        p.m.submodules[p.name(name)] = placed = Placed(self, name)
        p.m.d.comb += [a.eq(b) for a, b in zip(placed.inputs, [p.valid(start), *_parts(wires)], strict=True)]
        end, pins = start + self.latency, iter(placed.outputs)
        p.know_valid(end, next(pins))
        results = {}
        for field, wire in self.outputs.items():
            parts = tuple(next(pins) for _ in wire.parts)
            results[field] = wire if wire.time is None else Wire(parts, wire.fraction, end)
        p.flag(results.pop("overflow"))
        return {
            field: Wire.side_by_side([results[name] for name in column_names(field, wire.samples_per_clock)])
            for field, wire in self._given.items()
            if field != "overflow"
        }


class Sharing(ABC):
    """A pipeline in which one copy of a block may serve several places."""

    @abstractmethod
    def place(self, block: Block, name: str, inputs: Mapping[str, Wire]) -> dict[str, Wire]:
        """Return the block's outputs."""


class Placed:
    """One copy of a block in another's circuit. Its pins are `valid`, then each part of each field."""

    def __init__(self, block: Block, name: str) -> None:
        self.block = block
        self.inputs = [
            Net(word.shape(), name=pin)
            for word, pin in zip(block.input_words, _pin_names(f"{name}_in", block.inputs), strict=True)
        ]
        shapes = [Shape(1), *(wire.shape for wire in block.outputs.values() for _ in wire.parts)]
        self.outputs = [
            Net(x, name=pin) for x, pin in zip(shapes, _pin_names(name, block.outputs), strict=True)
        ]
        for pin, word in zip(self.outputs, block.output_words, strict=True):
            pin.source, pin.varying, pin.settles_ns = self, word.varying, settles_ns(word)

    def to_amaranth(self, values: Translation) -> Module:
        ports = self.block.signature.create(path=())
        values.update(
            zip(self.inputs + self.outputs, stream_words(ports.i) + stream_words(ports.o), strict=True)
        )
        return self.block.module_between(ports.i, ports.o)


def stream_words(port: Any) -> list[Any]:
    """Return a block's stream as `valid`, then each part of each field."""
    fields = (port.payload[name] for name, _ in port.payload.shape())
    return [port.valid, *(x for f in fields for x in ((f.re, f.im) if isinstance(f, data.View) else (f,)))]


def column_names(name: str, count: int) -> list[str]:
    """Return what the columns of a field are called outside a pipeline.

    >>> column_names("value", 1), column_names("value", 2)
    (['value'], ['value_0', 'value_1'])
    """
    return [name] if count == 1 else [f"{name}_{column}" for column in range(count)]


def _by_column(wires: dict[str, Wire], like: dict[str, Wire]) -> dict[str, Wire]:
    return {
        name: wire.column(column)
        for field, wire in wires.items()
        for column, name in enumerate(column_names(field, like[field].samples_per_clock))
    }


def _pin_names(stem: str, wires: dict[str, Wire]) -> list[str]:
    ends = {name: ("_re", "_im") if len(wire.parts) == 2 else ("",) for name, wire in wires.items()}
    return [f"{stem}_valid", *(f"{stem}_{name}{end}" for name in ends for end in ends[name])]


def _parts(wires: dict[str, Wire]) -> list[Logic]:
    return [part for wire in wires.values() for part in wire.parts]


def _stream(wires: dict[str, Wire]) -> stream.Signature:
    fields = {
        name: data.StructLayout({"re": wire.shape, "im": wire.shape}) if len(wire.parts) == 2 else wire.shape
        for name, wire in wires.items()
    }
    return stream.Signature(data.StructLayout(fields), always_ready=True)

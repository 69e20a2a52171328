# amaranth: UnusedElaboratable=no
"""Stretches of a pipeline that become blocks when it is folded, so that they too are built once."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numpy as np

from derotate.fixedpoint.numbers.splits import Formats
from derotate.rtl.folding.netlist import needed_for
from derotate.rtl.pipeline.block import Block, Sharing
from derotate.rtl.pipeline.hierarchy import summary
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", bound=Wire | tuple[Wire, ...])
# A region starts this long before its last input, so that its tables are read in time.
_LEAD = 2


def reusable(
    function: Callable[Concatenate[Pipeline, Arguments], Result],
    leads: bool = False,
) -> Callable[Concatenate[Pipeline, Arguments], Result]:
    """Let a folded pipeline build `function` once for all calls that differ only in their wires' times.

    It must keep nothing from one burst to the next. Wires may come in dataclasses.
    """

    @wraps(function)
    def placed(p: Pipeline, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        wires = [wire for value in (*arguments, *options.values()) for wire in _wires(value)]
        if not (isinstance(p, Sharing) and p.period and wires):
            return function(p, *arguments, **options)
        start = max(wire.start for wire in wires) - _LEAD

        def identity(wire: Wire) -> Hashable:
            return wire.format, len(wire.parts), wire.largest, max(wire.start - start, 0)

        values = (_frozen(value, identity) for value in (*arguments, *options.values()))
        key = (function, p.beats, p.clock_hz, *map(str, options), *values)
        region = Region.shared(_Call(key, function, p.beats, p.clock_hz, start, arguments, options))
        region.leads = leads
        inputs = {f"input{number}": wire for number, wire in enumerate(wires)}
        results = tuple(p.place(region, function.__name__.strip("_"), inputs).values())
        return cast(Result, results[0] if region.gives_one else results)

    return placed


def begins_pass(
    function: Callable[Concatenate[Pipeline, Arguments], Result],
) -> Callable[Concatenate[Pipeline, Arguments], Result]:
    """As `reusable`, where a pass begins: a symbol that has waited here finds the rest of the pass free."""
    return reusable(function, leads=True)


@dataclass(frozen=True)
class _Call:
    key: Hashable
    function: Callable[..., Any] = field(compare=False)
    beats: int = field(compare=False)
    clock_hz: float | None = field(compare=False)
    start: int = field(compare=False)
    arguments: tuple[Any, ...] = field(compare=False)
    options: dict[str, Any] = field(compare=False)


class Region(Block):
    """Its inputs and outputs keep their own times, and it has only the inputs that it reads."""

    def __init__(self, call: _Call) -> None:
        p = Pipeline(call.beats, clock_hz=call.clock_hz)

        def declared(wire: Wire) -> Wire:
            name = f"input{len(p.inputs)}"
            given = p.input(name, wire.format, len(wire.parts) == 2)
            p.inputs[name] = replace(given, time=max(wire.start - call.start, 0), largest=wire.largest)
            return p.inputs[name]

        arguments = [_mapped(value, declared) for value in call.arguments]
        result = call.function(p, *arguments, **{k: _mapped(v, declared) for k, v in call.options.items()})
        self.gives_one = isinstance(result, Wire)
        outputs = {f"output{n}": wire for n, wire in enumerate([result] if self.gives_one else result)}
        outputs["overflow"] = p.overflow()
        super().__init__(p, outputs)
        self.outputs, self.job = outputs, summary(call.function) or call.function.__name__
        self.output_words = [p.valid(0), *(part for wire in outputs.values() for part in wire.parts)]
        needed = needed_for(self.output_words)
        self.inputs = {name: wire for name, wire in p.inputs.items() if not needed.isdisjoint(wire.parts)}
        self.input_words = [p.valid(0), *(part for wire in self.inputs.values() for part in wire.parts)]


def _holds_wires(value: Any) -> bool:
    return is_dataclass(value) and all(isinstance(getattr(value, one.name), Wire) for one in fields(value))


def _wires(value: Any) -> Iterator[Wire]:
    found: list[Wire] = []
    _mapped(value, found.append)
    return iter(found)


def _mapped(value: Any, function: Callable[[Wire], Any]) -> Any:
    """Return an argument with `function` applied to each of its wires that is not a constant."""
    if isinstance(value, Wire):
        return value if value.time is None else function(value)
    if _holds_wires(value):
        return replace(
            value, **{one.name: _mapped(getattr(value, one.name), function) for one in fields(value)}
        )
    return value


def _frozen(value: Any, identity: Callable[[Wire], Hashable]) -> Hashable:
    """Return all that the circuit may depend on of an argument."""
    if isinstance(value, Wire):
        constant = value.time is None
        return (value.fraction, *(str(part.value) for part in value.parts)) if constant else identity(value)
    if _holds_wires(value):
        return tuple(_frozen(getattr(value, one.name), identity) for one in fields(value))
    if isinstance(value, Formats):
        return value.cordic, *value.items()
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else cast(Hashable, value)

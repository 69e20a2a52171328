"""The decorator that makes a stage of the block diagram a Verilog module."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any, TypeVar, cast

from derotate.rtl.pipeline.hierarchy import Scope
from derotate.rtl.pipeline.wire import Wire

Builder = TypeVar("Builder", bound=Callable[..., Any])


def own_module(name: str, job: str, gives: str = "result") -> Callable[[Builder], Builder]:
    """Put all that a function adds to its pipeline `p` into a module, with a comment that starts with `job`.

    The comment's formats and latency are those of the wires that the function takes and returns. `gives`
    names the results that have no name of their own, with spaces between. Several calls are numbered.
    """

    def decorate(function: Builder) -> Builder:
        signature = inspect.signature(function)

        @wraps(function)
        def scoped(*arguments: Any, **options: Any) -> Any:
            given = signature.bind(*arguments, **options).arguments
            circuit, declared = given["p"].m, given["p"].inputs
            earlier = len(declared)
            with circuit.inside(scope := Scope(name, job, circuit.scope)):
                result = function(*arguments, **options)
            if scope.parent:
                scope.parent.used += scope.used
            names = gives.split()
            results = dict(zip(names, result, strict=True)) if len(names) > 1 else result
            scope.inputs = dict(_named_wires(given, "")) | dict(list(declared.items())[earlier:])
            scope.outputs = {own or gives: wire for own, wire in _named_wires(results, "")}
            return result

        return cast(Builder, scoped)

    return decorate


def _named_wires(value: Any, path: str) -> Iterator[tuple[str, Wire]]:
    members: dict[Any, Any] = {}
    if isinstance(value, Wire):
        yield path, value
    elif is_dataclass(value) and type(value).__module__.startswith("derotate.rtl"):
        members = {one.name: getattr(value, one.name) for one in fields(value)}
    elif isinstance(value, list) and len(value) == 1:
        yield from _named_wires(value[0], path)
    elif isinstance(value, list | tuple):
        members = dict(zip(getattr(value, "_fields", range(len(value))), value, strict=True))
    elif isinstance(value, dict):
        members = value
    for name, member in members.items():
        yield from _named_wires(member, f"{path}.{name}" if path else str(name))

"""Users' own receivers.

A design keeps the source of each one that was registered when it was loaded. So the source goes wherever the
design goes, to a worker or into a cache's key. A design *file* holds only a receiver's name and its keys.
"""

import ast
import hashlib
import inspect
import re
import sys
import traceback
import uuid
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from pydantic import ValidationError

from derotate.common.errors import InputError, suggest
from derotate.common.files import absolute_path, read_text
from derotate.common.section import Section
from derotate.design.receivers import BUILT_IN, RECEIVERS, Needs, ReceiverSpec, find_receiver

MAX_SOURCE_BYTES = 4_000_000

Source = tuple[str, str, str]
"""A module's name, its path and its text."""


@dataclass(frozen=True)
class Plugin:
    """One registration of a user's receiver, as plain data."""

    name: str
    digest: str
    """Of `sources`. If no file says all of what was registered, they are empty and this is random."""
    sources: tuple[Source, ...]
    """The file that registered it, after the files beside it that it imports."""

    def install(self) -> None:
        """Register it in this process, which may be a worker that has never seen it."""
        if _installed.get(self.name) == self or self in _registered_here:
            return
        if self.sources:
            token = _installing.set(self)
            try:
                _run(self.sources)
            finally:
                _installing.reset(token)
        if _installed.get(self.name) != self:
            raise InputError(
                f"receiver {self.name} cannot be sent to a worker. Register it once, at the top level of a "
                "file of its own, and import that file."
            )

    def spec(self) -> ReceiverSpec:
        self.install()
        if _installed[self.name] != self:
            raise InputError(f"receiver {self.name} has been registered anew. Load the design again.")
        return RECEIVERS[self.name]


_installed: dict[str, Plugin] = {}
_registered_here: set[Plugin] = set()
_installing: ContextVar[Plugin | None] = ContextVar("installing", default=None)


def register_receiver(
    name: str,
    golden: Callable[[Any], Any],
    fixed: Callable[[Any], Any] | None = None,
    rtl: Callable[[Any], Any] | None = None,
    *,
    needs: Needs = Needs.CHANNEL,
    keys: type[Section] | None = None,
    nodes: Iterable[str] = (),
) -> None:
    """Add a receiver, which designs can then name as `receiver` or as `refine.start`.

    Call it at the top level of the file that holds the stage. `examples/own_stage.py` is such a file.

    Args:
        name: Lower-case letters, digits and hyphens. Registering a name again replaces its receiver.
        golden: Builds the floating-point stage from a `BuildContext`.
        fixed: Builds the bit-true stage.
        rtl: Builds the hardware stage, which needs `fixed`.
        needs: What the receiver must be given.
        keys: The `Section` that describes its table, `[stages.NAME]`. Each key has a default.
        nodes: The names of the nodes that the bit-true stage adds.
    """
    spec = ReceiverSpec(
        name, needs, keys, golden, fixed, rtl, (nodes,) if isinstance(nodes, str) else (*nodes,)
    )
    _check(spec)
    frame = inspect.currentframe()
    sent = _installing.get()
    if sent and sent.name == name:
        plugin = sent
    else:
        sources = _sources_of(frame and frame.f_back)
        digest = hashlib.sha256(repr([text for *_, text in sources]).encode()).hexdigest()
        plugin = Plugin(name, digest, sources)
        # The same text may register other builders the second time, as it does in a loop.
        if not sources or plugin in _registered_here:
            plugin = Plugin(name, uuid.uuid4().hex, ())
        if not sent:
            _registered_here.add(plugin)
    RECEIVERS[name], _installed[name] = spec, plugin


def registered() -> dict[str, Plugin]:
    return dict(_installed)


def checked_keys(name: str, table: dict[str, Any]) -> dict[str, Any]:
    """Return the keys that a design gives in `[stages.NAME]`, validated, as plain data."""
    keys = find_receiver(name).keys
    if keys is None or name not in _installed:
        raise InputError(f"stages.{name} is not a table: only a registered receiver with keys has one")
    try:
        return keys.model_validate(table).model_dump(mode="json", exclude_unset=True, exclude_none=True)
    except ValidationError as failure:
        error = failure.errors()[0]
        key = ".".join(map(str, ["stages", name, *error["loc"]]))
        if error["type"] == "extra_forbidden":
            advice = suggest(str(error["loc"][-1]), keys.model_fields)
            raise InputError(f"{key} is not a key. {advice}") from None
        reason = error["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
        raise InputError(f"{key} = {error['input']!r}: {reason}") from None


def load_plugin(path: Path) -> None:
    """Run a user's file for the receivers that it registers."""
    path, before = absolute_path(path), registered()
    source = (
        re.sub(r"\W", "_", f"derotate_plugin_{path.stem}"),
        str(path),
        read_text(path, MAX_SOURCE_BYTES),
    )
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    _run([source])
    if registered() == before:
        raise InputError(f"{path}: registers no receiver. Call register_receiver at its top level.")


def _check(spec: ReceiverSpec) -> None:
    name, keys = spec.name, spec.keys
    if not isinstance(name, str) or not re.fullmatch("[a-z][a-z0-9-]*", name):
        raise InputError(f"{name!r} cannot name a receiver. Use lower-case letters, digits and hyphens.")
    if any(own.name == name for own in BUILT_IN):
        raise InputError(f"receiver {name} is one of derotate's own. Choose another name.")
    if not callable(spec.golden) or not all(it is None or callable(it) for it in (spec.fixed, spec.rtl)):
        raise InputError(f"receiver {name}: golden, fixed and rtl must be functions of a BuildContext.")
    if spec.rtl and not spec.fixed:
        raise InputError(f"receiver {name} has rtl but no fixed model, which gives the hardware its formats.")
    if not isinstance(spec.needs, Needs):
        raise InputError(f"receiver {name}: needs must be made of Needs, as in Needs.PILOTS | Needs.CHANNEL.")
    if keys is not None and not (
        isinstance(keys, type)
        and issubclass(keys, Section)
        and not any(field.is_required() for field in keys.model_fields.values())
    ):
        raise InputError(f"receiver {name}: keys must be a subclass of Section, with a default for each key.")


def _sources_of(caller: FrameType | None) -> tuple[Source, ...]:
    """Return what another process must run to make the same call, or nothing if there is no such file."""
    if caller is None or caller.f_code.co_name != "<module>":
        return ()
    name, path = caller.f_globals.get("__name__", ""), Path(caller.f_code.co_filename).absolute()
    if path.suffix != ".py" or "__file__" not in caller.f_globals or not path.is_file():
        return ()
    *imported, (_, _, text) = _with_neighbours(name, path, set())
    if name == "__main__" and "__main__" not in text:
        return ()  # Running the script again would start its study again.
    return (*imported, ("derotate_plugin_main" if name == "__main__" else name, str(path), text))


def _with_neighbours(name: str, path: Path, seen: set[Path]) -> list[Source]:
    seen.add(path)
    text = read_text(path, MAX_SOURCE_BYTES)
    found: list[Source] = []
    for node in ast.walk(ast.parse(text)):
        modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for module in [node.module or ""] if isinstance(node, ast.ImportFrom) and not node.level else modules:
            if (neighbour := path.with_name(f"{module}.py")).is_file() and neighbour not in seen:
                found += _with_neighbours(module, neighbour, seen)
    return [*found, (name, str(path), text)]


def _run(sources: Iterable[Source]) -> None:
    for name, path, text in sources:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = path
        try:
            exec(compile(text, path, "exec"), vars(module))
        except Exception as error:
            lines = [at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == path]
            place = f"{path}, line {lines[-1]}" if lines else path
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            raise InputError(f"{place}: {kind}{error}") from error

"""Finished tasks on disk, so that a run that was stopped goes on where it was."""

import dataclasses
import hashlib
import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from derotate.common.errors import InputError
from derotate.common.files import cache_folder, make_folder, write_text
from derotate.common.version import source_digest

FORMAT_VERSION = 1


def code_digest() -> str:
    """Return a hash of all of derotate's source that a result can depend on."""
    return source_digest("studies")


class ResumeStore:
    """A folder with one JSON file for each finished task, named by a hash of all that decides its result."""

    def __init__(self, folder: Path) -> None:
        self._folder = make_folder(folder)

    def key(self, function: Callable[[Any], Any], task: Any) -> str:
        identity = [code_digest(), _library_versions(), function.__module__, function.__qualname__, task]
        return hashlib.sha256(json.dumps(identity, default=_content).encode()).hexdigest()

    def load(self, key: str) -> str | None:
        """Return a result's JSON text, or None if it is missing or damaged."""
        try:
            record = json.loads(self._path(key).read_bytes())
            return record["result"] if record == _record(key, record["result"]) else None
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return None

    def save(self, key: str, result: str) -> None:
        write_text(self._path(key), json.dumps(_record(key, result)))

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.json"


@contextmanager
def checkpoint(
    command: str, chosen: Path | None, identity: str, tell: Callable[[str], None]
) -> Iterator[Path | None]:
    """Yield the `chosen` folder, or else one in the cache that is removed once the study has finished."""
    try:
        folder = chosen or cache_folder(command) / hashlib.sha256(identity.encode()).hexdigest()[:16]
    except InputError:
        yield None  # A cache that cannot be written must not stop the study.
        return
    if folder.is_dir() and any(folder.iterdir()):
        tell(f"Going on from the finished work in {folder}")
    try:
        yield folder
    except KeyboardInterrupt:
        tell("Interrupted. The same command will go on from the finished work.")
        raise
    if chosen is None:
        shutil.rmtree(folder, ignore_errors=True)


def _record(key: str, result: str) -> dict[str, Any]:
    checksum = hashlib.sha256((key + result).encode()).hexdigest()
    return {"version": FORMAT_VERSION, "sha256": checksum, "result": result}


@cache
def _library_versions() -> list[str]:
    """NumPy does not promise the same random draws from one release to the next."""
    return [metadata.version(name) for name in ("numpy", "scipy")]


def _content(value: Any) -> Any:
    """Return all that a part of a task holds, for the parts that JSON does not know."""
    if isinstance(value, BaseModel):
        # A table oscillator keeps its file's numbers in a private attribute.
        return [type(value).__name__, dict(value), value.__pydantic_private__]
    if dataclasses.is_dataclass(value):
        return [type(value).__name__, {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}]
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, np.ndarray | np.generic):
        return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    raise TypeError(f"a task that can be resumed cannot hold a {type(value).__name__}")

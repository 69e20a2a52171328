"""Compiling with Numba, into derotate's cache."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

from derotate.common.files import cache_folder


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like `numba.njit(cache=True, **options)`, whose cache several runs may share."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = _SharedCache(dispatcher)
        return dispatcher

    return decorate


class _SharedCache(FunctionCache):
    """Names each signature's files after all that their machine code was made from.

    Numba looks at a kernel's own file alone, and so serves old code after a change to what it inlines. It
    also numbers the files in turn, so two runs that save different signatures at once can both take number 1.
    """

    def __init__(self, dispatcher: Any) -> None:
        folder, settings = str(cache_folder("numba")), vars(numba.config)
        users_own, settings["CACHE_DIR"] = settings["CACHE_DIR"], folder
        super().__init__(dispatcher.py_func)
        settings["CACHE_DIR"] = users_own
        # Numba has a folder for each installation, but those with the same source can share.
        vars(self._impl.locator)["_cache_path"] = self._cache_path = str(Path(folder, "kernels"))
        self._dispatcher = dispatcher

    @cached_property
    def _stamp(self) -> str:
        """Taken at the first call, when every name that the kernel uses is defined."""
        package = self._dispatcher.py_func.__module__.partition(".")[0]
        return repr([numba.__version__, *_ingredients(self._dispatcher, package, set())])

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        key = super()._index_key(sig, codegen)
        tuple_fields = [getattr(argument, "fields", None) for argument in sig]
        digest = hashlib.sha256(repr([key, tuple_fields, self._stamp]).encode()).hexdigest()[:24]
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._impl.filename_base}-{digest}", digest)
        return key


def _ingredients(value: Any, package: str, seen: set[object]) -> Iterator[object]:
    """Yield the constants that `value` leads to, and the hashes of the files in `package` that it calls."""
    if isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _ingredients(item, package, seen)
    elif isinstance(value, CodeType):  # It tells if the file was replaced after it was imported.
        yield value.co_code, value.co_names, *_ingredients(value.co_consts, package, seen)
    elif callable(value):
        yield sorted(getattr(value, "targetoptions", {}).items())
        source = inspect.unwrap(value)  # The Python function of a kernel or an intrinsic.
        module = getattr(source, "__module__", None) or ""
        yield module, getattr(source, "__qualname__", None)
        is_ours = module.partition(".")[0] == package and isinstance(source, FunctionType | type)
        if is_ours and source not in seen:
            seen.add(source)
            yield _file_hash(inspect.getfile(source))
            if isinstance(source, FunctionType):
                yield from _ingredients(_values_read(source, package), package, seen)


def _values_read(function: FunctionType, package: str) -> list[Any]:
    """Return a function's code and defaults, and the globals and members of modules that it names."""
    names, modules = sorted(set(_names(function.__code__))), set[ModuleType]()
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in values:  # The list grows, since a module's member may be a module.
        if isinstance(value, ModuleType) and value.__name__.startswith(package) and value not in modules:
            modules.add(value)
            values += [vars(value)[name] for name in names if name in vars(value)]
    return [*values, function.__defaults__, function.__code__]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _file_hash(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()

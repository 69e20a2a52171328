"""Compiling with Numba, into derotate's cache."""

import hashlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from derotate.common.files import cache_folder


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like `numba.njit(cache=True, **options)`, whose cache several runs may share."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = _SharedCache(function)
        return dispatcher

    return decorate


class _SharedCache(FunctionCache):
    """Names each signature's files after it.

    Numba numbers them in turn, so two runs that save different signatures at once can both take number 1,
    and leave an index that points to the other's machine code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        settings = vars(numba.config)
        users_own = settings["CACHE_DIR"]
        settings["CACHE_DIR"] = str(cache_folder("numba"))
        super().__init__(function)
        settings["CACHE_DIR"] = users_own
        self._stamp = self._impl.locator.get_source_stamp()

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        key = super()._index_key(sig, codegen)
        digest = hashlib.sha256(repr([key, self._stamp]).encode()).hexdigest()[:16]
        self._cache_file = IndexDataCacheFile(
            self.cache_path, f"{self._impl.filename_base}-{digest}", self._stamp
        )
        return key

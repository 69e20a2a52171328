"""Tasks on a Dask cluster. The scheduler runs a lost worker's tasks again, and they give the same results."""

import ctypes
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from functools import cache, partial
from typing import Any

from derotate.common.errors import InputError

_CONNECT_SECONDS = 10
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From <malloc.h>.
_log = logging.getLogger("derotate")
# Receivers keep buffers and counters, so a worker's threads must take turns.
_one_at_a_time = threading.Lock()


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask. Install derotate with its `cluster` extra.") from None
        advice = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        if not address.strip():
            raise InputError(f"--scheduler is empty. {advice}")
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"--scheduler {address}: cannot connect: {error}. {advice}") from None
        self._address = address
        if not (threads := self._client.nthreads()):
            _log.warning("%s has no workers yet. Waiting for: dask worker %s --nthreads 1", address, address)
        elif max(threads.values()) > 1:
            _log.warning("Each worker process uses one core. Start them with --nthreads 1 --nworkers CORES.")

    def run(self, call: Callable[..., str], tasks: dict[int, Any], *shared: Any) -> Iterator[tuple[int, str]]:
        """Yield each task's index and result as it finishes."""
        from distributed import KilledWorker, as_completed

        calls = [partial(call, task, *shared) for task in tasks.values()]
        try:
            # Not pure, so that the scheduler never answers with what it kept from another run.
            futures = dict(zip(self._client.map(_take_turn, calls, pure=False), tasks, strict=True))
            for future in as_completed(futures, loop=self._client.loop):
                yield futures[future], future.result()
        except KilledWorker:
            raise InputError(
                "one task killed several Dask workers in turn. See their logs and --memory-limit."
            ) from None
        except (CancelledError, ConnectionError, TimeoutError):
            raise InputError(
                f"the scheduler at {self._address} was lost. Run again; --resume keeps finished work."
            ) from None

    def close(self) -> None:
        self._client.close()


def _take_turn(call: Callable[[], str]) -> str:
    with _one_at_a_time:
        _keep_freed_memory()
        return call()


@cache
def _keep_freed_memory() -> None:
    """Give glibc the thresholds that it reaches by itself in a local run.

    `dask worker` makes it return every freed array to the kernel, and page faults then outweigh the work.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)

"""Run independent tasks in this process, on local cores or on a Dask cluster, with the same results.

    with Runner(jobs=2) as runner:
        results = runner.map(top_level_function, tasks)

A task is built from designs, dataclasses, lists, tuples, dicts, arrays, numbers and strings, and holds its
own seed. A result is anything that JSON can hold, and always comes back as JSON would give it: tuples and
arrays as lists.
"""

import json
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from pathlib import Path
from typing import Any, Self

from threadpoolctl import ThreadpoolController

from derotate.common.errors import InputError
from derotate.common.jobs.resume import ResumeStore, code_digest

Progress = Callable[[float], None]
"""Takes the fraction done."""

MAX_JOBS = 1024


class Runner:
    """Maps a function over tasks. `Runner()` works in this process and needs no `with`.

    `jobs` is the number of local processes, or None for one on each core. `scheduler` is the address of a
    Dask scheduler, which is then used instead. With a `resume` folder every finished task is saved there, and
    is not run again while the function, the task and derotate's source stay the same.
    """

    def __init__(
        self, jobs: int | None = 1, scheduler: str | None = None, resume: str | Path | None = None
    ) -> None:
        if jobs is not None and not 1 <= jobs <= MAX_JOBS:
            raise InputError(f"--jobs {jobs}: must be from 1 to {MAX_JOBS}.")
        self.jobs = jobs or available_cores()
        self.scheduler = scheduler
        self.reused = 0
        """Tasks that were read from the resume folder and not run."""
        self._store = None if resume is None else ResumeStore(Path(resume))
        self._workers: Any = None

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the local processes, or leave the cluster."""
        if self._workers is not None:
            self._workers.close()
            self._workers = None

    def map(
        self, function: Callable[[Any], Any], tasks: Iterable[Any], progress: Progress | None = None
    ) -> list[Any]:
        """Return `function(task)` for each task, in order. `function` must be at the top of a module.

        >>> Runner().map(sorted, [(3, 1), (2,)])
        [[1, 3], [2]]
        """
        tasks, store = list(tasks), self._store
        keys = [store.key(function, task) for task in tasks] if store else []
        texts: list[str | None] = [store.load(key) for key in keys] if store else [None] * len(tasks)
        pending = {index: task for index, task in enumerate(tasks) if texts[index] is None}
        self.reused += len(tasks) - len(pending)
        finished = self._run(function, pending) if pending else ()
        for done, (index, text) in enumerate(finished, len(tasks) - len(pending) + 1):
            texts[index] = text
            if store:
                store.save(keys[index], text)
            if progress:
                progress(done / len(tasks))
        return [json.loads(str(text)) for text in texts]

    def _start(self) -> None:
        if self._workers is None and self.scheduler is not None:
            from derotate.common.jobs.cluster import Cluster

            self._workers = Cluster(self.scheduler)
        elif self._workers is None and self.jobs > 1:
            self._workers = _LocalCores(self.jobs)

    def _run(self, function: Callable[[Any], Any], tasks: dict[int, Any]) -> Iterator[tuple[int, str]]:
        self._start()
        if self._workers is None:
            return ((index, _execute(task, function)) for index, task in tasks.items())
        digest = None if self.scheduler is None else code_digest()
        return self._workers.run(_execute, tasks, function, digest)


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _LocalCores:
    def __init__(self, jobs: int) -> None:
        # A fork starts at once, and needs no `__main__` guard in the user's script.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._pool = ProcessPoolExecutor(jobs, context, _follow_driver)
        self._pool.submit(int).result()  # Fork now, before a progress bar starts its thread.

    def run(self, call: Callable[..., str], tasks: dict[int, Any], *shared: Any) -> Iterator[tuple[int, str]]:
        futures = {}
        try:
            for index, task in tasks.items():
                futures[self._pool.submit(call, task, *shared)] = index
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BrokenProcessPool:
            raise InputError(
                "a worker process was killed, perhaps for lack of memory. Lower --jobs; "
                "--resume keeps finished work."
            ) from None
        finally:
            for future in futures:
                future.cancel()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def _follow_driver() -> None:
    """Make a local worker end quietly with its driver, however that ends."""

    def wait() -> None:
        if driver := multiprocessing.parent_process():
            driver.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=wait, daemon=True).start()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _execute(task: Any, function: Callable[[Any], Any], driver_digest: str | None = None) -> str:
    if driver_digest is not None and driver_digest != code_digest():
        raise InputError(
            "a Dask worker runs another version of derotate than this one. "
            "Install the same version on every machine, and restart the workers."
        )
    # One thread: cores are shared out by task, and sums then round alike wherever they run.
    with _thread_pools().limit(limits=1):
        return json.dumps(function(task), default=lambda value: value.tolist())

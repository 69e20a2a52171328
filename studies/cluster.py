"""Tasks on a Dask cluster."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from derotate.golden.errors import InputError


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'derotate[cluster]'.") from None
        self._client = Client(address, timeout=10, set_as_default=False)

    def run(self, call: Callable[..., str], tasks: dict[int, Any], *shared: Any) -> Iterator[tuple[int, str]]:
        from distributed import as_completed

        futures = {
            self._client.submit(partial(call, task, *shared), pure=False): i for i, task in tasks.items()
        }
        for future in as_completed(futures, loop=self._client.loop):
            yield futures[future], future.result()

    def close(self) -> None:
        self._client.close()

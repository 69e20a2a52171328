"""What the tools that run as WebAssembly need: a cache, and address space."""

import os
import site
import sys
from pathlib import Path

from derotate.common.errors import InputError

# Wasmtime reserves all that 32 bits can address, and a guard on each side. It uses little of that.
_RESERVED_BYTES = (4 << 30) + (64 << 20)
_NO_ROOM = ("mmap failed", "Cannot allocate memory", "MemoryError", "memory allocation of", "bad_alloc")


def wasm_environment(cache: Path) -> dict[str, str]:
    """Return the environment in which a WebAssembly tool keeps its machine code in `cache`."""
    # Wasmtime looks to HOME on a Mac. Python must still find the packages in the true one.
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "YOWASP_CACHE_DIR"), str(cache))
    return os.environ | places | {"PYTHONUSERBASE": site.getuserbase()}


def check_address_space(tool: str) -> None:
    """Refuse before long work a limit under which a WebAssembly tool cannot start."""
    if (limit := _address_space_limit()) is not None and limit <= _RESERVED_BYTES:
        raise _shortage(tool)


def check_memory_sufficed(tool: str, complaint: str) -> None:
    """Name the cause, if what a failed WebAssembly tool printed shows a lack of memory."""
    if any(sign in complaint for sign in _NO_ROOM):
        raise _shortage(tool)


def _shortage(tool: str) -> InputError:
    if (limit := _address_space_limit()) is None:
        return InputError(f"{tool} ran out of memory. Free some, or use a smaller design.")
    return InputError(
        f"{tool} runs as WebAssembly, which reserves over 4 GB of address space however little it uses, "
        f"and this process may have only {limit / 2**30:.1f} GB. Raise `ulimit -v` to 8 GB or more, or "
        "limit resident memory instead."
    )


def _address_space_limit() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit

"""A file that is being written, and that takes its name only once it is complete."""

import io
import os
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from derotate.common.errors import InputError

if sys.platform != "win32":
    import fcntl

_OPEN_FILES = Path("/proc/self/fd")
_LOCKED_WITHIN_S = 5


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None


class Draft(io.FileIO):
    """A new file in `folder`, whose own failures name `path`.

    Where the system allows, it has no name until it is finished, so a killed run leaves nothing. Elsewhere
    it is locked while it is written, and the next run that writes into the folder removes it.
    """

    def __init__(self, folder: Path, path: Path) -> None:
        _remove_abandoned(folder)
        self._path, self._draft = path, folder / f".derotate-{secrets.token_hex(6)}.tmp"
        self._unnamed = _open_unnamed(folder)
        super().__init__(self._draft if self._unnamed is None else self._unnamed, "x")
        with suppress(OSError):  # Some file systems have no locks. Nothing is ever removed from those.
            _lock(super().fileno())

    def write(self, content: Any, /) -> int:
        with writing(self._path):
            return super().write(content)

    def fileno(self) -> int:
        # Given the descriptor, NumPy and Pillow would go round `write`.
        raise io.UnsupportedOperation("fileno")

    def finish(self, target: Path) -> None:
        os.fsync(super().fileno())
        if self._unnamed is not None:
            # Only when it is given a folder's descriptor does `link` follow the link to the open file.
            os.link(_OPEN_FILES / str(self._unnamed), self._draft, src_dir_fd=self._unnamed)
        if sys.platform == "win32":
            self.close()
        self._draft.replace(target)

    def discard(self) -> None:
        with suppress(OSError):  # A draft that is thrown away must not hide the reason why.
            self.close()
        self._draft.unlink(missing_ok=True)


def _open_unnamed(folder: Path) -> int | None:
    if sys.platform == "linux" and _OPEN_FILES.is_dir():
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None


def _lock(descriptor: int) -> None:
    """Windows needs no lock, since it removes no file that is open."""
    if sys.platform != "win32":
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@cache
def _remove_abandoned(folder: Path) -> None:
    for draft in folder.glob(f".derotate-{'[0-9a-f]' * 12}.tmp"):
        with suppress(OSError):
            status = draft.stat()
            # An empty draft may be one that its writer is just about to lock.
            if status.st_size or time.time() - status.st_mtime > _LOCKED_WITHIN_S:
                with draft.open("r+b") as handle:
                    _lock(handle.fileno())
                draft.unlink()

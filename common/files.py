"""Reading text as people save it, and writing files without ever leaving half of one."""

import atexit
import codecs
import csv
import hashlib
import io
import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import DTypeLike

from derotate.common.drafts import Draft, writing
from derotate.common.errors import InputError

_LONGEST_BUILD_S = 7 * 24 * 3600
_NO_CACHE = (
    "the cache in your home folder cannot be written, so each run compiles everything again. "
    "Set DEROTATE_CACHE to a folder that you can write."
)
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_input(path: Path) -> Iterator[BinaryIO]:
    """Open a user's file for reading, naming the cause if that fails."""
    try:
        handle = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    with handle:
        yield handle


def text_encoding(head: bytes) -> str:
    """Return the encoding of a text file that starts with `head`.

    Keys and numbers are ASCII in every code page, so the choice among legacy ones can only affect comments.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: Path, max_bytes: int) -> str:
    """Return a small text file's content, whatever its encoding, with `\\n` line ends."""
    with open_input(path) as handle:
        content = handle.read(max_bytes + 1)
    if len(content) > max_bytes:
        raise InputError(f"{path}: is larger than {max_bytes:,} bytes, the limit for this kind of file.")
    text = content.decode(text_encoding(content), errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: is a binary file, and text was expected.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def absolute_path(path: str | Path) -> Path:
    """Return a path with no `~` or `..`. Links stay, unless a `..` leads out of one."""
    path = Path(path).expanduser() if str(path).startswith("~/") else Path(path).absolute()
    plain, real = os.path.normpath(path), os.path.realpath(path)
    return Path(plain if os.path.realpath(plain) == real else real)


def relative_path(path: Path, folder: Path) -> str:
    """Return how a file in `folder` names `path`, on any system."""
    for place in (absolute_path, os.path.realpath):
        with suppress(ValueError):  # No relative path leads to another Windows drive.
            relative = Path(os.path.relpath(place(path), place(folder)))
            if os.path.realpath(folder / relative) == os.path.realpath(path):
                return relative.as_posix()
    return path.as_posix()


def make_folder(path: Path) -> Path:
    """Create a folder for output, naming the cause if that fails."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{path}: cannot be used as a folder: {cause}.") from None
    return path


class Guard(Protocol):
    """Decides which files may be replaced. `common/outputs.py` has the rule."""

    def covers(self, path: Path) -> bool: ...
    def check(self, *paths: Path) -> None: ...
    def record(self, path: Path) -> None: ...


_GUARDS: ContextVar[tuple[Guard, ...]] = ContextVar("guards", default=())


@contextmanager
def guarded_by(guard: Guard) -> Iterator[None]:
    """Within this block, each file that `guard` covers is checked before it is written, and then recorded."""
    token = _GUARDS.set((guard, *_GUARDS.get()))
    try:
        yield
    finally:
        _GUARDS.reset(token)


@contextmanager
def atomic_output(path: Path) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only once it is complete. The caller's errors pass through."""
    guard = next((guard for guard in _GUARDS.get() if guard.covers(path)), None)
    with writing(path):
        _refuse_special_file(path)
        make_folder(path.parent)
        target = Path(os.path.realpath(path))
        draft = Draft(target.parent, path)
    try:
        handle = io.BufferedWriter(draft)
        yield handle
        if guard:
            guard.check(path)
        with writing(path):
            handle.flush()
            draft.finish(target)
    finally:
        draft.discard()
    if guard:
        guard.record(path)


def check_writable(path: Path) -> None:
    """Refuse before long work a path that `atomic_output` would refuse after it. Nothing is created."""
    with writing(path):
        with suppress(FileNotFoundError, NotADirectoryError):
            path.stat()
        _refuse_special_file(path)
        folder = next(parent for parent in Path(os.path.realpath(path)).parents if parent.exists())
        if not folder.is_dir():
            raise InputError(f"{path}: cannot be written: {folder} is not a folder; a file has that name.")
        Draft(folder, path).discard()


@contextmanager
def array_output(path: Path, dtype: DTypeLike, *row_shape: int) -> Iterator[Callable[[np.ndarray], None]]:
    """Yield a function that adds rows to a .npy file, which replaces `path` only once it is complete."""
    rows, layout = 0, {"descr": npy_format.dtype_to_descr(np.dtype(dtype)), "fortran_order": False}

    def add(array: np.ndarray) -> None:
        nonlocal rows
        handle.write(np.ascontiguousarray(array, dtype).tobytes())
        rows += len(array)

    with atomic_output(path) as handle:
        # NumPy pads the header, so that its length does not change with the count of rows.
        npy_format.write_array_header_1_0(handle, layout | {"shape": (0, *row_shape)})
        yield add
        handle.seek(0)
        npy_format.write_array_header_1_0(handle, layout | {"shape": (rows, *row_shape)})


def write_bytes(path: Path, content: bytes) -> Path:
    with atomic_output(path) as handle:
        handle.write(content)
    return path


def write_text(path: Path, text: str) -> Path:
    """Write UTF-8 text atomically."""
    return write_bytes(path, text.encode())


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> Path:
    """Write rows of cells. Text that a spreadsheet would run as a formula gets an apostrophe first."""
    text, formula = io.StringIO(), tuple("=+-@\t\r")
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.startswith(formula) else cell for cell in row]
        for row in rows
    )
    return write_text(path, text.getvalue())


def _refuse_special_file(output: Path) -> None:
    if output.exists() and not output.is_file():
        raise InputError(f"{output}: cannot be written: it is not a regular file.")


def refuse_overwrite(output: Path, *inputs: Path) -> None:
    """Refuse an output path that is one of the command's own inputs."""
    for source in inputs:
        if output.exists() and source.exists() and output.samefile(source):
            raise InputError(f"{output}: is also an input, and would be overwritten. Choose another name.")


def cache_folder(name: str) -> Path:
    """Return a folder for things that can be made again, under `DEROTATE_CACHE` or the user's cache.

    Where the user has none that can be written, a temporary one serves this run and its children.
    """
    if not os.environ.get("DEROTATE_CACHE"):
        with suppress(OSError, RuntimeError):  # The latter: this user has no home at all.
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "derotate", name)
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder.absolute()
        os.environ["DEROTATE_CACHE"] = temporary = tempfile.mkdtemp(prefix="derotate-cache-")
        atexit.register(shutil.rmtree, temporary, ignore_errors=True)
        warnings.warn(_NO_CACHE, stacklevel=1)
    try:
        return make_folder(absolute_path(os.environ["DEROTATE_CACHE"]) / name)
    except InputError as error:
        raise InputError(f"{error} Set DEROTATE_CACHE to a folder that you can write.") from None


def cached_folder(kind: str, facts: list[object], build: Callable[[Path], object]) -> Path:
    """Return the folder that `build` fills. It appears whole or not at all, so runs may share the cache."""
    folder = cache_folder(kind) / hashlib.sha256(repr(facts).encode()).hexdigest()[:32]
    if not folder.is_dir():
        for abandoned in folder.parent.glob("tmp*"):
            with suppress(OSError):
                if time.time() - abandoned.stat().st_mtime > _LONGEST_BUILD_S:
                    shutil.rmtree(abandoned)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            draft = Path(scratch, "build")
            draft.mkdir()
            build(draft)
            try:
                draft.rename(folder)
            except OSError:
                if not folder.is_dir():
                    raise
    return folder

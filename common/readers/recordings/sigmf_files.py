"""SigMF pairs and archives.

The `sigmf` package interprets the metadata. The samples are streamed here, because the package would load a
compressed archive whole.
"""

import json
import tarfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from derotate.common.errors import InputError
from derotate.common.files import open_input, read_text
from derotate.common.readers.recordings.binary import interleaved_blocks
from derotate.common.readers.recordings.recording import Blocks, Recording, parsing

MAX_METADATA_BYTES = 64_000_000
MAX_CHANNELS = 4096
_META, _DATA = ".sigmf-meta", ".sigmf-data"


def open_sigmf(path: Path) -> Recording:
    """Open either file of a pair, or an archive. Of several channels, the first is read by default."""
    from sigmf import SigMFFile
    from sigmf.sigmffile import dtype_info

    in_archive = path.suffix.lower() not in (_META, _DATA)
    with parsing(path, "SigMF"), warnings.catch_warnings(action="ignore"):
        metadata, source, member = _read_archive(path) if in_archive else _read_pair(path)
        description = SigMFFile(metadata=metadata)
        field = description.get_global_field
        datatype = dtype_info(field("core:datatype"))
        channels, rate_hz = int(field("core:num_channels", 1)), field("core:sample_rate")
        rate_hz = None if rate_hz is None else float(rate_hz)
        headers = [int(capture.get("core:header_bytes", 0)) for capture in description.get_captures()]
        header_bytes, trailing_bytes = sum(headers), int(field("core:trailing_bytes", 0))
    if not datatype["is_complex"]:
        raise InputError(
            f"{path}: holds real-valued samples ({field('core:datatype')}), not I/Q. "
            "A complex recording is needed, such as cf32_le or ci16_le."
        )
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{path}: core:num_channels is {channels}; it must be from 1 to {MAX_CHANNELS}.")
    if any(headers[1:]) or min(header_bytes, trailing_bytes) < 0:
        raise InputError(
            f"{path}: has headers between its captures, or a negative count of bytes. "
            "Convert it to a conforming SigMF dataset."
        )

    def read(channel: int = 0) -> Blocks:
        with parsing(path, "SigMF"), _open_dataset(source, member) as (handle, size_bytes):
            handle.seek(header_bytes)
            sample_bytes = max(size_bytes - header_bytes - trailing_bytes, 0)
            yield from interleaved_blocks(
                handle, datatype["component_dtype"], sample_bytes, channels, channel
            )

    files = (path,) if in_archive else (path, _beside(path, _META), source)
    each = tuple(partial(read, channel) for channel in range(channels)) if channels > 1 else ()
    return Recording(files, read, rate_hz, channels=each, first_by_default=True)


def _beside(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _read_pair(path: Path) -> tuple[Any, Path, None]:
    metadata = _parse(path, read_text(_beside(path, _META), MAX_METADATA_BYTES))
    name = metadata["global"].get("core:dataset")
    return metadata, path.with_name(name) if name else _beside(path, _DATA), None


def _read_archive(path: Path) -> tuple[Any, Path, str]:
    with _open_archive(path) as archive:
        if isinstance(archive, zipfile.ZipFile):
            names = archive.namelist()
        else:
            names = [entry.name for entry in archive if entry.isfile()]
        # macOS adds a hidden twin of each file to the archives that it makes.
        found = [name for name in names if name.endswith(_META) and "/._" not in f"/{name}"]
        if len(found) != 1:
            raise InputError(f"{path}: holds {len(found)} SigMF recordings. Unpack it, and name one of them.")
        handle, size_bytes = _open_member(archive, found[0])
        if size_bytes > MAX_METADATA_BYTES:
            raise InputError(f"{path}: its metadata is larger than {MAX_METADATA_BYTES:,} bytes, the limit.")
        metadata = _parse(path, handle.read())
    name = metadata["global"].get("core:dataset")
    member = found[0].removesuffix(_META) + _DATA
    if name and member not in names:
        member = found[0].removesuffix(PurePosixPath(found[0]).name) + name
    if member not in names:
        raise InputError(f"{path}: holds metadata but no samples: {member} is missing.")
    return metadata, path, member


def _parse(path: Path, text: str | bytes) -> Any:
    metadata = json.loads(text)
    if not isinstance(metadata, dict) or "core:datatype" not in metadata.get("global", ()):
        raise InputError(f"{path}: is not SigMF metadata: it has no core:datatype in a global object.")
    return metadata


@contextmanager
def _open_archive(path: Path) -> Iterator[tarfile.TarFile | zipfile.ZipFile]:
    with open_input(path) as handle:
        zipped = handle.read(4) == b"PK\x03\x04"
        handle.seek(0)
        with zipfile.ZipFile(handle) if zipped else tarfile.open(fileobj=handle) as archive:
            yield archive


def _open_member(archive: tarfile.TarFile | zipfile.ZipFile, name: str) -> tuple[IO[bytes], int]:
    if isinstance(archive, zipfile.ZipFile):
        return archive.open(name), archive.getinfo(name).file_size
    handle = archive.extractfile(name)
    assert handle is not None
    return handle, archive.getmember(name).size


@contextmanager
def _open_dataset(path: Path, member: str | None) -> Iterator[tuple[IO[bytes], int]]:
    if member is None:
        with open_input(path) as handle:
            yield handle, path.stat().st_size
    else:
        with _open_archive(path) as archive:
            yield _open_member(archive, member)

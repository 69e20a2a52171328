"""Writing files into a user's folder. A manifest tells which of those there are derotate's to replace."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from derotate.common.errors import InputError
from derotate.common.files import atomic_output, make_folder

MANIFEST_FORMAT = 1


def write_files(folder: Path, manifest_name: str, files: Mapping[str, bytes], force: bool) -> list[Path]:
    """Write all of `files` and their manifest, or none if one would replace someone else's work."""
    digests = {name: _digest(content) for name, content in files.items()}
    manifest = json.dumps({"derotate_manifest": MANIFEST_FORMAT, "sha256": digests}, indent=2) + "\n"
    files = {**files, manifest_name: manifest.encode()}
    ours = _replaceable(folder, manifest_name, digests, list(files), force)
    targets = [folder / name for name in files]
    for path in targets:
        with atomic_output(path) as handle:
            handle.write(files[path.name])
    for name in ours - files.keys():
        (folder / name).unlink()
    return targets


def check_room(folder: Path, manifest_name: str, names: Sequence[str], force: bool) -> None:
    """Refuse before a long run what `write_files` would refuse after it."""
    _replaceable(folder, manifest_name, {}, [*names, manifest_name], force)


def _replaceable(
    folder: Path, manifest_name: str, digests: Mapping[str, str], names: Sequence[str], force: bool
) -> set[str]:
    """Return the files that are derotate's own, and refuse any other that has one of `names`."""
    recorded = _recorded(make_folder(folder) / manifest_name)
    present = {path.name: path for path in folder.iterdir()}
    # An unchanged file of the last run, or one that is already what it should be.
    ours = {
        name
        for name, path in present.items()
        if (name in recorded or name in names)
        and path.is_file()
        and _digest(path.read_bytes()) in (recorded.get(name), digests.get(name))
    } | ({manifest_name} if recorded else set())
    targets = [folder / name for name in names]
    foreign = [path for path in targets if (path.exists() or path.is_symlink()) and path.name not in ours]
    for path in foreign:
        if not path.is_file():
            raise InputError(
                f"{path}: is in the way, and is not a regular file. Choose another --out or --top."
            )
    if foreign and not force:
        raise InputError(
            f"{folder}: {', '.join(path.name for path in foreign)} would be overwritten, and derotate did "
            "not write what is there now. Choose another --out or --top, or give --force to overwrite."
        )
    return ours


def _recorded(manifest: Path) -> dict[str, str]:
    try:
        content = json.loads(manifest.read_bytes()) if manifest.is_file() else {}
        return dict(content["sha256"]) if content["derotate_manifest"] == MANIFEST_FORMAT else {}
    except (ValueError, TypeError, KeyError):
        return {}


def _digest(content: bytes) -> str:
    """Line ends do not count, because Git may convert them."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()

"""The one rule for every command's output: what it did not write, it neither replaces nor removes.

A manifest holds the checksum of each file that a command wrote, so an edited file counts as the user's.
In an output folder each command has its own manifest. That of a file which the user names is in the cache.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from derotate.common.errors import InputError
from derotate.common.files import (
    cache_folder,
    check_writable,
    guarded_by,
    refuse_overwrite,
    write_bytes,
    write_text,
)

MANIFEST_FORMAT = 1
_CHUNK_BYTES = 1 << 20
# Earlier releases kept no manifest for these commands. For each file: one that tells whose it is, and how.
_PAGE = ("report.html", rb"<link rel=\"icon\" href=\"data:,\">.*<h1>Verification of ")
_EXPERIMENT = ("{stem}.json", rb'\A\{\s+"version": 1,\s+"name": .*"comparisons"')
_UNLISTED = {
    "verify": {
        r"junit\.xml": ("junit.xml", rb'<testsuite [^>]*name="derotate"'),
        r"report\.html|constellation\.png|derotate-tested\.v|\w+\.(vcd|fst)": _PAGE,
        r"\w+\.npz": ("{stem}.npz", rb"design\.npy"),
    },
    "ber": {
        r"ber\.csv": ("ber.csv", rb"\Areceiver,model,(key,value,)?ebn0_db,symbols,bits,errors,ber,low,high,"),
        r"ber\.(json|png|pdf)": ("ber.json", rb'\n "derotate": "'),
    },
    "synth": {r"(yosys|nextpnr)\.log": ("yosys.log", rb"read_verilog design\.v; .* -top derotate_core; ")},
    "reproduce": {r".+\.(json|csv|png)": _EXPERIMENT},
}


@dataclass
class Manifest:
    """The files in `folder` that one command wrote, as listed in the file `path`."""

    folder: Path
    path: Path
    force: bool = False
    unlisted: dict[str, str] = field(default_factory=dict)
    """The checksums of files that an earlier release wrote without a manifest."""

    def covers(self, path: Path) -> bool:
        return path.parent == self.folder and path != self.path

    def check(self, *paths: Path) -> None:
        """Refuse, unless each of `paths` is free, empty, or as this command left it."""
        for path in paths:
            check_writable(path)
        if (foreign := [str(path) for path in paths if not self._may_replace(path)]) and not self.force:
            raise InputError(
                f"{', '.join(foreign)} would be overwritten, and this command did not write "
                "what is there now. Choose another name or folder, or give --force to overwrite."
            )

    def record(self, path: Path) -> None:
        self._save(self._listed() | {path.name: _file_digest(path)})

    def replace_all(self, files: Mapping[str, bytes]) -> list[Path]:
        """Write all of `files` or none, and remove the others of the last run."""
        digests, paths = {name: _digest([data]) for name, data in files.items()}, []
        self.check(*(self.folder / name for name in files if not self._holds(name, digests)), self.path)
        # A manifest may have come from anywhere, so only the names that the folder lists are followed.
        listed, present = self._listed(), self.folder.iterdir() if self.folder.is_dir() else ()
        stale = [path for path in present if path.name not in files and self._holds(path.name, listed)]
        for name, data in files.items():
            paths.append(write_bytes(self.folder / name, data))
            self.record(paths[-1])
        for path in stale:
            path.unlink()
        self._save(digests)
        return [*paths, self.path]

    def _may_replace(self, path: Path) -> bool:
        if not path.exists() or not path.stat().st_size:
            return True
        return _read(path) is not None if path == self.path else self._holds(path.name, self._listed())

    def _holds(self, name: str, digests: Mapping[str, str]) -> bool:
        path = self.folder / name
        return name in digests and path.is_file() and _file_digest(path) == digests[name]

    def _listed(self) -> dict[str, str]:
        return self.unlisted | (_read(self.path) or {})

    def _save(self, digests: Mapping[str, str]) -> None:
        content = {"derotate_manifest": MANIFEST_FORMAT, "sha256": digests}
        write_text(self.path, json.dumps(content, indent=2) + "\n")


class _NamedFile(Manifest):
    """The manifest of a single file, in the cache."""

    def __init__(self, file: Path, force: bool) -> None:
        name = hashlib.sha256(os.fsencode(os.path.realpath(file))).hexdigest()[:32]
        super().__init__(file.parent, Path(name), force)
        self._file = file

    def covers(self, path: Path) -> bool:
        return path == self._file

    def record(self, path: Path) -> None:
        with suppress(InputError):  # A cache that cannot be written must not stop the command.
            write_text(cache_folder("written") / self.path, _file_digest(path))

    def _listed(self) -> dict[str, str]:
        with suppress(InputError, OSError, ValueError):
            return {self._file.name: (cache_folder("written") / self.path).read_text()}
        return {}


def command_manifest(folder: Path, command: str, names: Iterable[str], force: bool) -> Manifest:
    """Return a command's manifest in an output folder, once it is known that `names` can be written."""
    _rename_old_fit_manifest(folder)
    # No module's name has a hyphen, so this is never a hand-off's manifest.
    manifest = Manifest(folder, folder / f"{command}-manifest.json", force)
    if not os.path.lexists(manifest.path):
        manifest.unlisted = _unlisted(folder, command)
    manifest.check(*(folder / name for name in names), manifest.path)
    return manifest


def handoff_manifest(folder: Path, top: str, force: bool) -> Manifest:
    _rename_old_fit_manifest(folder)
    return Manifest(folder, folder / f"{top}_manifest.json", force)


@contextmanager
def output_files(
    outputs: Iterable[Path | None], inputs: Iterable[str | Path | None], force: bool
) -> Iterator[None]:
    """Check the files that the user named, and apply the rule when they are written within this block."""
    paths, sources = [path for path in outputs if path], [Path(source) for source in inputs if source]
    with ExitStack() as stack:
        for path in paths:
            check_writable(path)
            refuse_overwrite(path, *sources)
            if [os.path.realpath(other) for other in paths].count(os.path.realpath(path)) > 1:
                raise InputError(f"{path}: is named for two outputs. Give each its own name.")
            (manifest := _NamedFile(path, force)).check(path)
            stack.enter_context(guarded_by(manifest))
        yield


def _rename_old_fit_manifest(folder: Path) -> None:
    """`fit` once kept its manifest under the name that a hand-off of the top module `fit` needs."""
    old, new = folder / "fit_manifest.json", folder / "fit-manifest.json"
    if "fit.html" in (_read(old) or {}) and not os.path.lexists(new):
        old.rename(new)


def _unlisted(folder: Path, command: str) -> dict[str, str]:
    found = {}
    for pattern, (witness, mark) in _UNLISTED.get(command, {}).items():
        for path in folder.iterdir() if os.path.isdir(folder) else ():  # noqa: PTH112
            if re.fullmatch(pattern, path.name) and path.is_file():
                # An experiment's further files add a part to its name.
                stems = (path.stem.rsplit("-", cut)[0] for cut in range(path.stem.count("-") + 1))
                if any(_has_mark(folder / witness.format(stem=stem), mark) for stem in stems):
                    found[path.name] = _file_digest(path)
    return found


def _has_mark(path: Path, mark: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as handle:
        return bool(re.search(mark, handle.read(16 * _CHUNK_BYTES), re.DOTALL))


def _read(manifest: Path) -> dict[str, str] | None:
    try:
        content = json.loads(manifest.read_bytes()) if manifest.is_file() else {}
        return dict(content["sha256"]) if content["derotate_manifest"] == MANIFEST_FORMAT else None
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        return None


def _file_digest(path: Path) -> str:
    with path.open("rb") as handle:
        return _digest(iter(lambda: handle.read(_CHUNK_BYTES), b""))


def _digest(chunks: Iterable[bytes]) -> str:
    """Line ends do not count, because Git may convert them."""
    digest, held = hashlib.sha256(), b""
    for chunk in chunks:
        chunk, held = held + chunk, b"\r" * chunk.endswith(b"\r")
        digest.update(chunk.removesuffix(held).replace(b"\r\n", b"\n"))
    digest.update(held)
    return digest.hexdigest()

"""Choosing a reader from a file's name, or from the format that the user gives."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError, suggest
from derotate.common.files import open_input
from derotate.common.readers.recordings.binary import open_npy, open_raw
from derotate.common.readers.recordings.matlab import open_matlab
from derotate.common.readers.recordings.recording import Recording
from derotate.common.readers.recordings.sigmf_files import open_sigmf
from derotate.common.readers.recordings.text import open_text

FORMATS = {
    "ci8": ("cs8", "sc8", "int8"),
    "cu8": ("uc8", "uint8"),
    "ci16": ("cs16", "sc16", "int16", "iq16"),
    "cf32": ("fc32", "cfile", "complex", "complex64", "float32", "32fc"),
    "cf64": ("fc64", "complex128", "float64"),
    "npy": ("numpy",),
    "txt": ("text", "csv", "tsv"),
    "mat": ("matlab",),
    "sigmf": ("sigmf-meta", "sigmf-data", "sigmf.gz", "sigmf.xz", "sigmf.zip"),
}
"""Each format and its synonyms, as `--format` or as a file's ending."""

_CANONICAL = {synonym: name for name, synonyms in FORMATS.items() for synonym in synonyms}
_READERS = {"npy": open_npy, "txt": open_text, "mat": open_matlab, "sigmf": open_sigmf}
_RAW = re.compile(r"c([iu](?:8|16|32)|f(?:32|64))(?:_([lb])e)?")


def open_recording(
    path: str | Path, file_format: str | None = None, sample_rate_hz: float | None = None
) -> Recording:
    """Open a recording. The format follows from its name unless given, and a given rate overrides its own."""
    path = Path(path)
    if path.is_dir() or not path.exists():
        with open_input(path):
            pass
    name = _format_name(path, file_format)
    if raw := _RAW.fullmatch(name):
        order = ">" if raw[2] == "b" else "<"
        recording = open_raw(path, np.dtype(f"{order}{raw[1][0]}{int(raw[1][1:]) // 8}"))
    else:
        recording = _READERS[name](path)
    return recording if sample_rate_hz is None else replace(recording, sample_rate_hz=sample_rate_hz)


def refuse_unused_format(path: str | Path | None, file_format: str | None) -> None:
    """Refuse `--format` without `--input`, where generated symbols would pass for the user's own."""
    if path is None and file_format is not None:
        raise InputError("--format describes a capture. Give the capture with --input, or leave it out.")


def _format_name(path: Path, file_format: str | None) -> str:
    words = ["".join(path.suffixes[-2:]), path.suffix] if file_format is None else [file_format]
    for word in (word.lower().removeprefix(".") for word in words):
        name = _CANONICAL.get(word, word)
        if name in _READERS or _RAW.fullmatch(name):
            return name
    if file_format is not None:
        raise InputError(f"--format {file_format}: there is no such format. {suggest(file_format, FORMATS)}")
    raise InputError(
        f"{path}: its name does not tell how the samples are stored. "
        f"Give --format, one of: {', '.join(FORMATS)}."
    )

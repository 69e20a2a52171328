"""Choosing a reader from a file's name, or from the format that the user gives."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError, suggest
from derotate.common.files import open_input
from derotate.common.readers.recordings.binary import open_npy, open_npz, open_raw
from derotate.common.readers.recordings.matlab import open_matlab
from derotate.common.readers.recordings.recording import Recording
from derotate.common.readers.recordings.sigmf_files import open_sigmf
from derotate.common.readers.recordings.text import open_text
from derotate.common.readers.recordings.wav import is_wav, open_wav

FORMATS = {
    "ci8": ("cs8", "sc8", "int8"),
    "cu8": ("uc8", "uint8"),
    "ci16": ("cs16", "sc16", "int16", "iq16"),
    "cf32": ("fc32", "cfile", "complex", "complex64", "float32", "32fc"),
    "cf64": ("fc64", "complex128", "float64"),
    "npy": ("numpy",),
    "npz": (),
    "txt": ("text", "csv", "tsv", "hex", "mem"),
    "wav": ("wave", "rf64", "w64"),
    "mat": ("matlab",),
    "sigmf": ("sigmf-meta", "sigmf-data", "sigmf.gz", "sigmf.xz", "sigmf.zip"),
}
"""Each format and its synonyms, as `--format` or as a file's ending."""

_CANONICAL = {synonym: name for name, synonyms in FORMATS.items() for synonym in synonyms}
_READERS = {
    "npy": open_npy,
    "npz": open_npz,
    "txt": open_text,
    "mat": open_matlab,
    "sigmf": open_sigmf,
    "wav": open_wav,
}
_RAW = re.compile(r"c([iu](8|16|32)|f(32|64))(_[lb]e)?")


def open_recording(
    path: str | Path, file_format: str | None = None, sample_rate_hz: float | None = None
) -> Recording:
    """Open an I/Q recording.

    Args:
        path: The file, or either file of a SigMF pair.
        file_format: Such as `ci16`, `cf32`, `npy`, `txt`, `mat`, `wav` or `sigmf`. Unless given, it follows
            from the name's ending. A file with a WAV header is read by that header.
        sample_rate_hz: Samples a second, in place of the rate that the file gives.

    Raises:
        InputError: The file cannot be read, or its format is not known.
    """
    path = Path(path)
    if path.is_dir() or not path.exists():
        with open_input(path):
            pass
    name = _format_name(path, file_format)
    recording = _READERS[name](path) if name in _READERS else _open_raw(path, name)
    return recording if sample_rate_hz is None else replace(recording, sample_rate_hz=sample_rate_hz)


def refuse_unused_format(path: str | Path | None, file_format: str | None) -> None:
    """Refuse `--format` without `--input`, where generated symbols would pass for the user's own."""
    if path is None and file_format is not None:
        raise InputError("--format describes a capture. Give the capture with --input, or leave it out.")


def _open_raw(path: Path, name: str) -> Recording:
    if is_wav(path):
        try:
            return open_wav(path)
        except InputError as error:
            warnings.warn(f"{error} It is read as {name}, with its WAV header as samples.", stacklevel=3)
    component, _, order = name[1:].partition("_")
    return open_raw(path, np.dtype(f"{'>' if order == 'be' else '<'}{component[0]}{int(component[1:]) // 8}"))


def _format_name(path: Path, file_format: str | None) -> str:
    words = ["".join(path.suffixes[-2:]), path.suffix] if file_format is None else [file_format]
    for word in (word.lower().removeprefix(".") for word in words):
        name = _CANONICAL.get(word, word)
        if name in _READERS or _RAW.fullmatch(name):
            return name
    if file_format is not None:
        raise InputError(f"--format {file_format}: there is no such format. {suggest(file_format, FORMATS)}")
    if is_wav(path):
        return "wav"
    raise InputError(
        f"{path}: its name does not tell how the samples are stored. "
        f"Give --format, one of: {', '.join(FORMATS)}."
    )

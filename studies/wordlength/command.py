"""The command's budgets and files, checked before a long run."""

import hashlib
import os
import shlex
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from derotate.common.errors import InputError
from derotate.common.files import cache_folder, refuse_overwrite, refuse_special_file
from derotate.studies.error_rates.values import expand
from derotate.studies.plots import check_plot_path

_SYMBOL_SUFFIXES = (".npz", ".mat")


def parse_budgets(texts: Sequence[str]) -> list[float]:
    """Return the values of `--max-loss-db`, each once.

    >>> parse_budgets(["0.1,0.2", "0.1"])
    [0.1, 0.2]
    """
    budgets = []
    for item in (item for text in texts for item in expand(text) or [text]):
        try:
            budgets.append(float(item))
        except ValueError:
            raise InputError(
                f"--max-loss-db: {item!r} is not a number of dB. Write 0.1, or 0.05,0.1."
            ) from None
    return list(dict.fromkeys(budgets))


def is_capture(path: Path | None, file_format: str | None) -> bool:
    """Whether a recording is a stream of samples, and not arrays of symbols."""
    return path is not None and (file_format is not None or path.suffix.lower() not in _SYMBOL_SUFFIXES)


def design_files(out: Path | None, budgets: Sequence[float]) -> list[Path]:
    """Return `out` for the first budget, and a name beside it for each other.

    >>> [path.name for path in design_files(Path("tuned.toml"), [0.1, 0.25])]
    ['tuned.toml', 'tuned-0.25dB.toml']
    """
    if out is None:
        return []
    return [out, *(out.parent / f"{out.stem}-{budget}dB{out.suffix}" for budget in budgets[1:])]


def check_outputs(files: Sequence[Path | None], plot: Path | None, inputs: Sequence[Path | None]) -> None:
    if plot:
        check_plot_path(plot)
    outputs = [path for path in (*files, plot) if path]
    for path in outputs:
        refuse_overwrite(path, *filter(None, inputs))
        refuse_special_file(path)
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"{path}: cannot be written: {folder} is not a folder that takes new files.")
        if [other.resolve() for other in outputs].count(path.resolve()) > 1:
            raise InputError(f"{path}: is named for two outputs. Give each its own name.")


@contextmanager
def checkpoint(chosen: Path | None, identity: str, tell: Callable[[str], None]) -> Iterator[Path | None]:
    """Yield the `chosen` folder, or else one in the cache that is removed once the study has finished."""
    try:
        folder = chosen or cache_folder("wordlength") / hashlib.sha256(identity.encode()).hexdigest()[:16]
    except InputError:
        yield None  # A cache that cannot be written must not stop the study.
        return
    try:
        yield folder
    except KeyboardInterrupt:
        tell("Interrupted. The same command will go on from the finished work.")
        raise
    if chosen is None:
        shutil.rmtree(folder, ignore_errors=True)


def verify_command(design: Path, ebn0_db: float | None, capture: Path | None, form: str | None) -> str:
    """Return the command that verifies a design on the input that it was tuned for.

    >>> verify_command(Path("my radio.toml"), 20.43, None, None)
    "derotate verify 'my radio.toml' --ebn0=20.4"
    """
    level = None if ebn0_db is None else f"{ebn0_db:.1f}"
    options = {"ebn0": level, "input": capture, "format": form}
    words = (f"--{name}={value}" for name, value in options.items() if value)
    return shlex.join(["derotate", "verify", str(design), *words])

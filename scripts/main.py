"""The `derotate` program. Commands import their work when they run, so that `--help` is quick."""

import sys
import warnings
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from derotate.common.errors import InputError
from derotate.scripts import (
    ber,
    codebook,
    decode,
    fit,
    generate,
    mask,
    oscillator,
    receive,
    reproduce,
    synth,
    verify,
    wordlength,
)

BAD_INPUT = 2
_WITH_LESS_MEMORY = (
    "Give it more, or lower what sets the size: --symbols, --jobs, link.frame_symbols or link.fft_size."
)

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)
for command in (
    fit,
    verify,
    generate,
    receive,
    decode,
    codebook,
    ber,
    wordlength,
    mask,
    synth,
    oscillator,
    reproduce,
):
    app.command(command.__name__.rpartition(".")[2])(command.run)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"derotate {metadata.version('derotate')}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    plugins: Annotated[
        list[Path] | None,
        typer.Option("--plugin", metavar="FILE", help="Run a Python file that registers your own receivers."),
    ] = None,
) -> None:
    """OFDM phase-noise receivers, from floating point to verified Verilog."""
    for path in plugins or ():
        from derotate.design.plugins import load_plugin

        load_plugin(path)


def _plain_warning(message: Warning | str, *_: object, **__: object) -> str:
    return f"derotate: warning: {message}\n"


def main() -> None:
    warnings.formatwarning = _plain_warning
    try:
        app()
    except (InputError, OSError) as error:
        print(f"derotate: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except MemoryError as error:
        cause = f" ({error})" if str(error) else ""
        print(f"derotate: ran out of memory{cause}. {_WITH_LESS_MEMORY}", file=sys.stderr)
        sys.exit(BAD_INPUT)


if __name__ == "__main__":
    main()

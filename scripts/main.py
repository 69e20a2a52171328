"""The `derotate` program. Commands import their work when they run, so that `--help` is quick."""

import importlib
import sys
import warnings
from importlib import metadata
from typing import Annotated

import typer

COMMANDS = (
    "verify",
    "generate",
    "receive",
    "decode",
    "codebook",
    "ber",
    "wordlength",
    "synth",
    "oscillator",
    "reproduce",
)
BAD_INPUT = 2

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)
for name in COMMANDS:
    app.command(name)(importlib.import_module(f"derotate.scripts.{name}").run)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"derotate {metadata.version('derotate')}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """OFDM phase-noise receivers, from floating point to verified Verilog."""


def _plain_warning(message: Warning | str, *_: object, **__: object) -> str:
    return f"derotate: warning: {message}\n"


def main() -> None:
    warnings.formatwarning = _plain_warning
    try:
        app()
    except (ValueError, OSError) as error:
        from derotate.common.errors import InputError

        if not isinstance(error, InputError | OSError):
            raise
        print(f"derotate: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)


if __name__ == "__main__":
    main()

"""The `derotate` program. Commands import their work when they run, so that `--help` is quick."""

import importlib
import sys
from importlib import metadata, util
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
    if util.find_spec(f"derotate.scripts.{name}"):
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


def main() -> None:
    try:
        app()
    except (ValueError, OSError) as error:
        from derotate.golden.errors import InputError

        if not isinstance(error, InputError | OSError):
            raise
        print(f"derotate: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)


if __name__ == "__main__":
    main()

"""Help and usage errors, which crash where Typer and Click do not match."""

import re
from typing import get_args

from typer.main import get_command
from typer.testing import CliRunner

from derotate.design.loading import PRESETS
from derotate.scripts.main import app
from derotate.scripts.options import DesignArgument


def test_every_command_has_help():
    for name in get_command(app).commands:
        result = CliRunner().invoke(app, [name, "--help"])
        assert result.exit_code == 0 and "--json" in result.output, name


def test_a_missing_option_is_named(derotate):
    assert "Missing option '--out'" in derotate.refused("generate")


def test_the_help_names_every_preset():
    named = get_args(DesignArgument)[1].help.partition(": ")[2]
    assert sorted(re.split(", | or ", named.removesuffix("."))) == sorted(PRESETS)

"""Help and usage errors, which crash where Typer and Click do not match."""

from typer.main import get_command
from typer.testing import CliRunner

from derotate.scripts.main import app


def test_every_command_has_help():
    for name in get_command(app).commands:
        result = CliRunner().invoke(app, [name, "--help"])
        assert result.exit_code == 0 and "--json" in result.output, name


def test_a_missing_option_is_named(derotate):
    assert "Missing option '--out'" in derotate.refused("generate")

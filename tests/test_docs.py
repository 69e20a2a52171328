"""The manual's commands and examples, run as they are written."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from derotate.scripts.main import app
from derotate.scripts.options import read_design

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The other pages' commands take minutes or a user's own files, and are checked without being run.
WALKED_THROUGH = ["README.md", "tutorial-fpga.md"]


def blocks(page, *languages):
    return [
        text
        for language, text in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text())
        if language in languages
    ]


def commands(page):
    for block in blocks(page, "console", "sh"):
        prompted = block.startswith("$ ")
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith("$ ") or not prompted:
                yield line.removeprefix("$ ")


def named(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@named([page for page in PAGES if any(line.startswith("derotate ") for line in commands(page))])
def test_every_command_has_valid_options_and_keys(page):
    for line in commands(page):
        program, name, *arguments = [*shlex.split(re.sub(r"\$\(.*\)", "3,5", line), comments=True), "", ""]
        if program == "derotate" and "--help" not in arguments:
            command = typer.main.get_command(app).commands[name]
            given = command.make_context(name, arguments[:-2]).params
            if (
                given.get("settings")
                and not str(given.get("source")).endswith(".toml")
                and ".file=" not in line
            ):
                read_design(given.get("source") or "best-match", list(given["settings"]))


@named([page for page in PAGES if page.name in WALKED_THROUGH])
def test_a_new_user_can_follow_the_page(page, tmp_path):
    for design in blocks(page, "toml"):
        (tmp_path / "design.toml").write_text(design)
    # Placing and routing a core, and the full wordlength search, are left to the benchmarks.
    lines = [
        line
        for line in commands(page)
        if not re.match(r"make |source |pip |derotate (synth|wordlength|decode)", line)
    ]
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(
        ["bash", "-ec", "\n".join(lines)], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert "PASSED" in result.stdout


@named([page for page in PAGES if blocks(page, "python") and page.name != "tutorial-ci.md"])
def test_the_python_examples_run(page, tmp_path):
    """The CI tutorial's code is examples/ci, which has its own test."""
    code = "\n".join(blocks(page, "python"))
    (tmp_path / "example").write_text(code)
    command = [sys.executable, *["-m", "doctest"] * code.startswith(">>>"), "example"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@named(PAGES)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                target
            )


def test_the_design_files_example_and_keys_are_current(tmp_path):
    page = ROOT / "docs" / "design-file.md"
    (tmp_path / "design.toml").write_text(blocks(page, "toml")[0])
    assert read_design(str(tmp_path / "design.toml"), None).link.qam == 64
    assert runpy.run_path(ROOT / "docs" / "design_keys.py")["page"]() == page.read_text(), (
        "run docs/design_keys.py"
    )


def test_every_public_name_exists():
    module = None
    for cell, names in re.findall(
        r"(?m)^\| (`[\w.]+` )?\| (`.*?`) \|", (ROOT / "docs" / "python.md").read_text()
    ):
        module = cell.strip("` ") or module
        exec(f"from derotate.{module} import {names.replace('`', '')}", {})
    assert module == "studies.runner"

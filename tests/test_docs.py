"""The manual's commands and examples, run as they are written."""

import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from derotate.golden.wifi import modulate, with_fcs
from derotate.scripts.main import app
from derotate.scripts.options import read_design

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The pages whose commands are run; those of the others are only parsed. For each: options that are added to a
# command so that it takes seconds and not minutes, what must be printed, and the files that must appear.
SMALL_LINK = "--set oscillator.beta_t=0 --set link.fft_size=16 --symbols 512 --target-ber 0.02"
SMALL_STUDY = f"--receiver none {SMALL_LINK}"
SMALL_MASK = "--set link.fft_size=16 --symbols 512 --target-ber 0.02"
ONE_BLOCK = "--block cordic-vector --no-route"
SMALL_CORE = "--set receiver=cpe"
SHORT_SIMULATION = f"{SMALL_CORE} --sim icarus --symbols 4"
WALKS = {
    "README.md": (
        {
            "verify": SHORT_SIMULATION,
            "generate": SMALL_CORE,
            "fit": f"{SMALL_LINK} --keep formats --no-route",
            "decode": "--receiver cpe --sim icarus",
            "mask": f"--receiver cpe {SMALL_MASK}",
        },
        ["PASSED", "gap to ideal", "with a valid FCS: 1", "LUTs"],
        ["rx/derotate_core.v", "rx/fit.html", "spec/mask_cpe.csv", "mine/mine.v"],
    ),
    "tutorials/wordlength.md": (
        {"wordlength": SMALL_STUDY, "verify": "--sim icarus --symbols 4"},
        ["unused bits", "Most to blame is fft", "0.1 dB is met", "PASSED"],
        ["sweeps.png", "study.html", "core/derotate_core.v"],
    ),
    "tutorials/fpga.md": (
        {"verify": SHORT_SIMULATION, "generate": SMALL_CORE, "synth": ONE_BLOCK},
        ["PASSED: the RTL", "of wifi_rx match", "LUTs"],
        ["wifi_rx/wifi_rx.md"],
    ),
    "tutorials/ci.md": (
        {"verify": "--sim icarus --symbols 4"},
        ["15 passed", "PASSED"],
        ["my-radio/junit.xml", "my-radio/derotate-out/junit.xml"],
    ),
    "tutorials/nr.md": (
        {},
        [*(f"Slots: 4, with a valid CRC: {count}" for count in (4, 1, 0)), "nr.n_id = 1, not 7", "(292512,)"],
        ["soft.npy"],
    ),
    "guides/oscillators.md": (
        {"ber": "--symbols 2000"},
        ["carrier 2.4 GHz", "gap to ideal"],
        ["synthesiser.png"],
    ),
}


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


def title(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def named(pages):
    return pytest.mark.parametrize("page", pages, ids=title)


@named([page for page in PAGES if any(line.startswith("derotate ") for line in commands(page))])
def test_every_command_has_valid_options_and_keys(page):
    for line in commands(page):
        line, plugins = re.subn(r" --plugin \S+", "", line)
        program, name, *arguments = [*shlex.split(re.sub(r"\$\(.*\)", "3,5", line), comments=True), "", ""]
        if program == "derotate" and "--help" not in arguments:
            command = typer.main.get_command(app).commands[name]
            given = command.make_context(name, arguments[:-2]).params
            if (
                given.get("settings")
                and not plugins
                and not str(given.get("source")).endswith(".toml")
                and ".file=" not in line
            ):
                read_design(given.get("source") or "best-match", list(given["settings"]))


@named([page for page in PAGES if title(page) in WALKS])
def test_a_new_user_can_follow_the_page(page, tmp_path, shell):
    """The page's own lines, in order and in one shell. Only installing is left out."""
    additions, printed, written = WALKS[title(page)]
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    modulate(with_fcs(b"hello"), 54).astype("<c8").tofile(tmp_path / "capture.cf32")
    for language, name in (("toml", "design.toml"), ("csv", "synthesiser.csv"), ("python", "send.py")):
        for text in blocks(page, language)[:1]:
            (tmp_path / name).write_text(text)
    cases = "".join(f"{name}) more='{more}';; " for name, more in additions.items())
    script = [f'derotate() {{ more=; case $1 in {cases}esac; command derotate "$@" $more; }}']
    script += [line for line in commands(page) if not re.match("make |source |pip ", line)]
    result = shell("\n".join(script), tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert [text for text in printed if text not in result.stdout + result.stderr] == [], result.stdout
    assert [name for name in written if not (tmp_path / name).is_file()] == []


def test_the_ci_tutorial_shows_the_examples_code():
    example = (ROOT / "examples" / "ci" / "test_receiver.py").read_text()
    shown = "".join(blocks(ROOT / "docs" / "tutorials/ci.md", "python"))
    assert ast.dump(ast.parse(shown)) == ast.dump(ast.parse(example))


@named([page for page in PAGES if blocks(page, "python") and title(page) != "tutorials/ci.md"])
def test_the_python_examples_run(page, tmp_path):
    """The CI tutorial's code is examples/ci, which has its own test."""
    code = "\n".join(blocks(page, "python"))
    if title(page) == "guides/wordlength.md":  # Its search takes minutes, so it is given the least receiver.
        small = 'load_design(overrides=["receiver=none", "oscillator.beta_t=0", "link.fft_size=16"])'
        code = code.replace(
            "study.Bench(design)", f"study.Bench(design := {small}, symbols=512, target_ber=0.02)"
        )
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


def test_the_manual_has_at_most_40000_words():
    assert sum(len(page.read_text().split()) for page in PAGES) <= 40_000, "leave out a page or a table"


def test_the_design_files_example_loads(tmp_path):
    (tmp_path / "design.toml").write_text(blocks(ROOT / "docs/reference/design-file.md", "toml")[0])
    assert read_design(str(tmp_path / "design.toml"), None).link.qam == 64

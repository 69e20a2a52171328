"""What a command did not write, it neither replaces nor removes."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from derotate.common import drafts
from derotate.common.files import atomic_output, guarded_by, write_text
from derotate.common.jobs.runner import Runner
from derotate.common.outputs import Manifest, command_manifest, handoff_manifest, output_files
from derotate.golden import InputError
from derotate.rtl.tools import export
from derotate.scripts.main import app

FIT = "fit --device 25k --clock-hz 100e6 --max-loss-db 1 --no-route --jobs 1 --out out"
# A command, and a file that it writes.
COMMANDS = [
    ("ber --jobs 1 --out out", "out/ber.csv"),
    ("ber --jobs 1 --out out", "out/ber.pdf"),
    ("verify --out out", "out/report.html"),
    ("generate --top rx --out out", "out/rx.md"),
    ("synth --out out", "out/yosys.log"),
    ("reproduce best-match-table1 --jobs 1 --out out", "out/best-match-table1.json"),
    (FIT, "out/verify/report.html"),
    (FIT, "out/derotate_core.xdc"),
    ("wordlength --max-loss-db 0.1 --jobs 1 --out out/tuned.toml", "out/tuned.toml"),
    ("wordlength --jobs 1 --report out/page.html", "out/page.html"),
    ("receive --input in.npy --soft-bits out/soft.npy", "out/soft.npy"),
    ("decode in.npy --pcap out/frames.pcap", "out/frames.pcap"),
    ("oscillator tgn --plot out/plot.png", "out/plot.png"),
]


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", np.zeros(1000, dtype=complex))
    return tmp_path


@pytest.mark.parametrize(("line", "name"), COMMANDS)
@pytest.mark.parametrize("obstacle", ["the user's file", "a file for a folder"])
def test_what_is_in_the_way_is_named_before_any_work(line, name, obstacle, folder, monkeypatch):
    monkeypatch.setattr(Runner, "map", lambda *_: pytest.fail("a simulation began"))
    monkeypatch.setattr(export, "_key", lambda *_: pytest.fail("a core was asked for"))
    monkeypatch.setattr("derotate.studies.fit.command.check_tools", lambda *_: None)
    is_file = obstacle == "the user's file"
    mine = write_text(folder / (name if is_file else "out"), "mine")
    before = set(folder.rglob("*"))
    with pytest.raises(InputError, match=f"{mine.name} would be .*--force" if is_file else "not a folder"):
        run(line)
    assert mine.read_text() == "mine" and set(folder.rglob("*")) == before


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("ber --receiver cpe --ebn0 6 --symbols 20 --jobs 1 --out out", "out/ber.csv"),
        ("decode in.npy --pcap out/frames.pcap", "out/frames.pcap"),
    ],
)
def test_a_second_run_replaces_its_own_file_unless_that_was_edited(line, name, folder):
    assert run(line).exit_code == run(line).exit_code == 0
    written = (folder / name).read_bytes()
    (folder / name).write_bytes(written + b"my note")
    with pytest.raises(InputError, match="--force"):
        run(line)
    assert run(f"{line} --force").exit_code == 0 and (folder / name).read_bytes() == written


def test_a_file_whose_name_is_known_only_later_is_kept_too(tmp_path):
    mine = write_text(tmp_path / "streaming.vcd", "mine")
    with guarded_by(command_manifest(tmp_path, "verify", [], False)), pytest.raises(InputError):
        write_text(mine, "a waveform")
    assert mine.read_text() == "mine"


def test_an_empty_file_such_as_mktemp_makes_is_filled(tmp_path):
    with output_files([path := write_text(tmp_path / "made.npy", "")], [], force=False):
        assert write_text(path, "result").read_text() == "result"


@pytest.mark.parametrize("fit_manifest", ["fit-manifest.json", "fit_manifest.json"], ids=["new", "released"])
def test_fit_and_a_hand_off_named_fit_share_a_folder(fit_manifest, tmp_path):
    Manifest(tmp_path, tmp_path / fit_manifest).replace_all({"fit.html": b"first"})
    handoff_manifest(tmp_path, "fit", False).replace_all({"fit.v": b"core"})
    assert (tmp_path / "fit.html").read_bytes() == b"first"
    command_manifest(tmp_path, "fit", ["fit.html"], False).replace_all({"fit.html": b"second"})
    assert [(tmp_path / name).read_bytes() for name in ("fit.v", "fit.html")] == [b"core", b"second"]


RELEASED = {
    "verify": {
        "junit.xml": '<testsuites>\n  <testsuite tests="9" failures="0" skipped="0" name="derotate">',
        "report.html": '<link rel="icon" href="data:,">\n<body>\n<h1>Verification of derotate_core</h1>',
        "constellation.png": "picture",
    },
    "ber": {
        "ber.csv": "receiver,model,ebn0_db,symbols,bits,errors,ber,low,high,symbol_errors",
        "ber.json": '{\n "seed": 0,\n "derotate": "0.1.0"\n}',
        "ber.png": "picture",
    },
    "reproduce": {
        "cpec-fig7.json": '{\n "version": 1,\n "name": "cpec-fig7",\n "comparisons": []\n}',
        "cpec-fig7-slips.csv": "numbers",
    },
}


@pytest.mark.parametrize("command", RELEASED)
def test_a_released_folder_with_no_manifest_is_still_known(command, tmp_path):
    paths = [write_text(tmp_path / name, text) for name, text in RELEASED[command].items()]
    for path in paths:  # Each run replaces one file, and the others must stay known.
        with guarded_by(command_manifest(tmp_path, command, RELEASED[command], False)):
            assert write_text(path, "new").read_text() == "new"


KILLED = """
import os, pathlib, signal, sys
from derotate.common import drafts, files
if sys.argv[1] == "named":
    drafts._open_unnamed = lambda folder: None
with files.atomic_output(pathlib.Path("out")) as handle:
    handle.write(bytes(100_000))
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize("draft", ["named", "unnamed"])
def test_a_killed_run_s_draft_is_gone_by_the_next_run(draft, tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED, draft], cwd=tmp_path).returncode == -signal.SIGKILL
    assert len(list(tmp_path.iterdir())) == (draft == "named" or drafts._open_unnamed(tmp_path) is None)
    assert [write_text(tmp_path / "other", "text")] == list(tmp_path.iterdir())


def test_the_draft_of_a_run_that_is_alive_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(drafts, "_open_unnamed", lambda _: None)
    with atomic_output(tmp_path / "out") as handle:
        handle.write(bytes(100_000))
        drafts._remove_abandoned.__wrapped__(tmp_path)
    assert (tmp_path / "out").stat().st_size == 100_000


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "manifest"}


def test_only_its_own_unchanged_files_are_replaced_or_removed(tmp_path):
    (tmp_path / "mine").write_bytes(b"mine")
    Manifest(tmp_path, tmp_path / "manifest").replace_all({"a": b"1\n", "old": b"1", "edited": b"1"})
    (tmp_path / "edited").write_bytes(b"edited")
    (tmp_path / "a").write_bytes(b"1\r\n")
    Manifest(tmp_path, tmp_path / "manifest").replace_all({"a": b"2"})
    kept = {"a": b"2", "mine": b"mine", "edited": b"edited"}
    assert contents(tmp_path) == kept
    for name in ("mine", "edited"):
        with pytest.raises(InputError, match=f"{name} would be overwritten.*--force"):
            Manifest(tmp_path, tmp_path / "manifest").replace_all({"a": b"3", name: b"3"})
        assert contents(tmp_path) == kept
    Manifest(tmp_path, tmp_path / "manifest", force=True).replace_all({"a": b"3", "mine": b"3"})
    assert contents(tmp_path) == kept | {"a": b"3", "mine": b"3"}


@pytest.mark.parametrize("text", ["notes", "[]", json.dumps({"derotate_manifest": 99, "sha256": {"a": "0"}})])
def test_a_file_in_the_manifest_s_place_is_kept(text, tmp_path):
    (tmp_path / "manifest").write_text(text)
    with pytest.raises(InputError, match="manifest would be overwritten"):
        Manifest(tmp_path, tmp_path / "manifest").replace_all({"a": b"1"})
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]

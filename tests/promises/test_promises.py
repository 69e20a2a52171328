"""Programs and files of the release keep working. Its record is never edited to make a test pass."""

import json
import shutil
import subprocess
import tomllib
from pathlib import Path

import full_receiver
import numpy as np
import pytest
import surface

from derotate.golden import load_design, save_design

RELEASE = Path(__file__).with_name("release-1")
RELEASES = [RELEASE, RELEASE.with_name("release-2")]  # The second records only what it added.


def recorded(part, release=RELEASE):
    return json.loads((release / f"{part}.json").read_text())


def under_the_old_names(old, new):
    """A parameter may take a new name, if its old one stays as a keyword."""
    keywords, known = {name for name, kind, _ in new if kind == "KEYWORD_ONLY"}, {each[0] for each in old}
    renamed = {
        now[0]: was[0]
        for was, now in zip(old, new, strict=False)
        if was[1] == now[1] == "POSITIONAL_OR_KEYWORD" and was[0] in keywords and now[0] not in known
    }
    return [[renamed.get(name, name), *rest] for name, *rest in new if name not in renamed.values()]


def accepts_the_same_calls(old, new):
    new = under_the_old_names(old, new)
    by_name = {name: (kind, default) for name, kind, default in new}
    positional = [name for name, kind, _ in old if kind == "POSITIONAL_OR_KEYWORD"]
    return (
        [name for name, kind, _ in new if kind == "POSITIONAL_OR_KEYWORD"][: len(positional)] == positional
        and all(name in by_name and default in ("required", by_name[name][1]) for name, _, default in old)
        and {name for name, _, default in new if default == "required"} <= {name for name, _, _ in old}
    )


def test_a_broken_signature_is_seen():
    a, b = (["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"])
    assert accepts_the_same_calls([a], [a, b])
    c, old_b = ["c", *b[1:]], ["b", "KEYWORD_ONLY", "None"]
    assert accepts_the_same_calls([a, b], [a, c, old_b])
    for broken in (
        [a],
        [b, a],
        [a, c],
        [a, old_b],
        [a, [*b[:2], "2"]],
        [a, b, ["c", "KEYWORD_ONLY", "required"]],
    ):
        assert not accepts_the_same_calls([a, b], broken)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_public_name_takes_the_same_arguments(release):
    now = full_receiver.signatures()
    broken = [
        name
        for name, old in recorded("signatures", release).items()
        if name not in now or not accepts_the_same_calls(old, now[name])
    ]
    assert broken == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_flag_keeps_its_default(release):
    now, old = surface.flags(), recorded("flags", release)
    assert {flag: now.get(flag) for flag in old} == old


@pytest.mark.parametrize("command", surface.COMMANDS)
def test_every_json_key_is_still_printed(command, tmp_path):
    old = {key for release in RELEASES for key in recorded("json_keys", release).get(command, ())}
    assert old and old - set(surface.json_keys(command, tmp_path)) == set()


@pytest.mark.parametrize("name", recorded("bit_true"))
def test_the_bit_true_model_gives_the_same_bits(name):
    with np.load(RELEASE / "stimulus.npz") as stimulus:
        assert surface.bit_true(name, stimulus) == recorded("bit_true")[name]


@pytest.mark.parametrize("name", recorded("hardware"))
def test_a_core_keeps_its_pins_and_timing(name):
    assert surface.hardware(name) == recorded("hardware")[name]


@pytest.mark.parametrize("path", sorted((RELEASE / "designs").iterdir()), ids=lambda path: path.stem)
def test_a_saved_design_opens_whole(path, tmp_path):
    design = load_design(path)
    preset, settings = surface.BIT_TRUE[path.stem]
    assert design == load_design(preset, [*settings, "version=1"])
    assert load_design(save_design(design, tmp_path / "again.toml")) == design
    for table, keys in tomllib.loads(path.read_text()).items():
        now = design.model_dump(mode="json")[table]
        assert {key: now[key] for key in keys} == keys if isinstance(keys, dict) else now == keys


def test_a_stored_handoff_is_replaced_without_force_and_its_vectors_still_pass(tmp_path):
    shutil.copytree(RELEASE / "handoff", tmp_path / "handoff")
    surface.run(surface.HANDOFF, tmp_path)
    old = shutil.copytree(RELEASE / "handoff", tmp_path / "old")
    subprocess.run(["iverilog", "-o", "bench", "rx_tb.v", "../handoff/rx.v"], cwd=old, check=True)
    assert "PASS" in subprocess.run(["vvp", "bench"], cwd=old, capture_output=True, text=True).stdout

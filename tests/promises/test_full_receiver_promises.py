"""Files of version 1 keep the second release's bits. Its record is never edited to make a test pass."""

import json
import tomllib
from pathlib import Path

import full_receiver
import pytest

from derotate.golden import load_design, save_design

RELEASE = Path(__file__).with_name("release-2")


def recorded(part):
    return json.loads((RELEASE / f"{part}.json").read_text())


@pytest.mark.parametrize("name", recorded("bit_true"))
def test_a_file_of_version_1_gives_the_same_bits(name):
    old = recorded("bit_true")[name]
    new = full_receiver.bit_true(name, load_design(RELEASE / "designs" / f"{name}.toml"))
    assert new["stimulus"] == old["stimulus"], "the link's grid or its known values have changed"
    assert {key: new["results"].get(key) for key in old["results"]} == old["results"]
    # A node may be renamed, and the bits above show that it is still in its place.
    assert sorted(new["formats"].values()) == sorted(old["formats"].values())


@pytest.mark.parametrize("name", recorded("bit_true"))
def test_a_file_of_version_1_that_names_a_preset_is_the_released_design(name, tmp_path):
    design = load_design(path := RELEASE / "designs" / f"{name}.toml")
    assert full_receiver.design_of(name) == design
    assert load_design(again := save_design(design, tmp_path / "again.toml")) == design
    assert tomllib.loads(again.read_text())["version"] == tomllib.loads(path.read_text())["version"] == 1

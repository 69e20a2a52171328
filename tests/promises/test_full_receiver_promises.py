"""Files of version 1 keep the second release's bits. Its record is never edited to make a test pass."""

import json
import re
import runpy
import shutil
import subprocess
import tomllib
from pathlib import Path

import full_receiver
import pytest

from derotate.design.loading import design_text
from derotate.fixedpoint import node_table
from derotate.golden import changed, load_design, save_design
from derotate.rtl import Driver
from derotate.studies.handoff import generate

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
    assert tomllib.loads(again.read_text()) == tomllib.loads(path.read_text())


@pytest.mark.parametrize("preset", full_receiver.PRESETS)
def test_a_preset_set_to_version_1_is_the_released_design(preset):
    assert load_design(preset, ["version=1"]) == load_design(RELEASE / "designs" / f"{preset}.toml")


@pytest.mark.parametrize("name", ["wifi-radio-codebook", "adaptive"])
def test_every_released_node_can_still_be_set_by_its_name(name):
    design = full_receiver.design_of(name)
    for node in recorded("bit_true")[name]["formats"]:
        tables = [
            node_table(changed(design, {f"formats.{node}.rounding": way}))
            for way in ("truncate", "half-even")
        ]
        assert tables[0] != tables[1], node


@pytest.mark.filterwarnings("ignore:the radio core always estimates")
@pytest.mark.parametrize("name", recorded("hardware"))
def test_a_core_of_version_1_keeps_its_pins_timing_hash_and_programs(name):
    assert full_receiver.hardware(name, full_receiver.design_of(name)) == recorded("hardware")[name]


@pytest.mark.parametrize("version", [1, None], ids=["version 1", "today"])
@pytest.mark.parametrize("preset", full_receiver.PRESETS)
def test_every_released_field_and_register_keeps_its_place(preset, version):
    """So a user's controller goes on working. Today's cores may have more of both."""
    old = recorded("layout")[preset]
    new = full_receiver.layout(full_receiver.design_of(preset) if version else load_design(preset))
    if not version:
        new = {part: {field: new.get(part, {}).get(field) for field in old[part]} for part in old}
    assert new == old


def test_a_key_that_came_later_counts_in_the_hash_only_once_it_is_used():
    design = full_receiver.design_of("nr-small")
    same, other = (changed(design, {"nr.reference_block": block, "nr.first_block": 2}) for block in (0, 1))
    assert "reference_block" not in design_text(same) and "reference_block = 1" in design_text(other)
    assert Driver(same).registers["hash"].reset != Driver(other).registers["hash"].reset


def test_a_stored_radio_hand_off_is_replaced_without_force_and_its_own_files_still_work(tmp_path):
    old, new = (shutil.copytree(RELEASE / "handoff", tmp_path / name) for name in ("old", "new"))
    for folder in (old, new):
        (folder / "rx_driver.py.txt").rename(folder / "rx_driver.py")
    generate(load_design(new / "rx_design.toml"), new, top="rx", symbols=1)
    subprocess.run(["iverilog", "-o", "bench", "rx_tb.v", "../new/rx.v"], cwd=old, check=True)
    assert "PASS" in subprocess.run(["vvp", "bench"], cwd=old, capture_output=True, text=True).stdout
    driver = runpy.run_path(str(old / "rx_driver.py"))
    registers = driver["connect"](lambda address: driver["DESIGN_HASH"]).registers
    assert {name: registers[name].address for name in driver["ADDRESSES"]} == driver["ADDRESSES"]
    numbers = [dict(re.findall(r"#define (\w+) (\w+)", (each / "rx.h").read_text())) for each in (old, new)]
    assert len(numbers[0]) > 80 and numbers[0].items() <= numbers[1].items()

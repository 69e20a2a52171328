import json

import pytest
from typer.testing import CliRunner

from derotate.fixedpoint import node_table
from derotate.golden import InputError, changed, load_design
from derotate.scripts.main import app
from derotate.studies import wordlength as study
from derotate.studies.corners import corners, range_ends
from derotate.studies.wordlength.tuning.space import CORDIC_BOUNDS, Space, default_nodes

NR = load_design("nr-fr2", ["nr.grid_blocks=8", "nr.mcs=12", "link.qam_per_symbol=true"])
KEYS = ["receiver=none", "link.fft_size=16", "link.pilots=[]", "link.qam=4", "oscillator.beta_t=0"]


def test_the_ends_are_those_of_what_the_core_takes_as_it_is():
    ends = range_ends(NR)
    assert [ends[f"the {end} MCS"].keys for end in ("lowest", "highest")] == [{"nr.mcs": 0}, {"nr.mcs": 19}]
    assert ends["a quiet link"].design.oscillator.offset_db == -40
    assert ends["the field"].design.channel.doppler > 0
    assert all(end.core == NR for end in ends.values())
    low, high = corners(NR, {"nr.mcs": [0, 27], "oscillator.offset_db": [3]})
    assert (low.rebuilt, high.rebuilt, high.core.link.qam, high.core.oscillator) == (
        False,
        True,
        256,
        NR.oscillator,
    )


def test_the_budget_holds_over_the_range_and_otherwise_there_is_a_warning(tmp_path):
    """Only the channel's word is searched. On AWGN it is one, and needs next to no bits."""
    design = load_design(overrides=KEYS)
    kept = ",".join(["rounding", *CORDIC_BOUNDS, *default_nodes(design).keys() - {"channel"}])
    line = f"wordlength --max-loss-db 0.2 --target-ber 0.02 --symbols 1024 --spread-db 0 --keep {kept} --json"
    line = [*line.split(), "--jobs=1", *(f"--set={key}" for key in KEYS)]
    alone = CliRunner().invoke(app, line, catch_exceptions=False)
    narrow = json.loads(alone.stdout)
    own, field = narrow["conditions"]
    assert narrow["met"] and (own["keys"], own["met"], field["met"]) == ({}, True, False)
    assert "warning: at the field (channel.model=tdla30" in alone.stderr and "does not hold" in alone.stderr

    line += ["--over", "channel.model=awgn,tdla30", "--out", str(tmp_path / "tuned.toml")]
    ranged = CliRunner().invoke(app, line, catch_exceptions=False)
    wide = json.loads(ranged.stdout)
    assert [one["keys"]["channel.model"] for one in wide["conditions"]] == ["awgn", "tdla30"]
    assert wide["loss_db"] == max(one["loss_db"] for one in wide["conditions"]) < wide["loss_high_db"] <= 0.2
    assert wide["cost"] > narrow["cost"] and "warning" not in ranged.stderr
    faded = changed(load_design(tmp_path / "tuned.toml"), {"channel.model": "tdla30"})
    assert study.Bench(faded, target_ber=0.02, symbols=1024, seed=5).loss(faded, 0.05).low <= 0.2


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"formats.fft": ["Q4.8"]}, "with --set"),
        ({"nr.msc": [1]}, "Did you mean mcs"),
        ({"nr.mcs": [30]}, "up to MCS"),
        ({"nr.mcs": range(9), "nr.slot": range(8)}, "72 combinations"),
    ],
)
def test_a_wrong_range_is_named(over, message):
    with pytest.raises(InputError, match=message):
        study.Bench(NR, over=over)


def test_a_core_for_another_constellation_has_the_same_formats_and_the_search_has_room_for_it():
    [corner] = corners(NR, {"nr.mcs": [27]})
    assert corner.rebuilt and corner.core.cordic == NR.cordic
    assert [node.format for node in node_table(corner.core).values()] == [
        node.format for node in node_table(NR).values()
    ]
    space = Space.of(NR, [study.Simulated(corner.design, 25.0, 14, 0, built_for=corner.core)])
    needed = default_nodes(corner.core)["fold_scale"].format.integer_bits
    assert (
        space.nodes["fold_scale"].format.integer_bits
        == needed
        > node_table(NR)["fold_scale"].format.integer_bits
    )

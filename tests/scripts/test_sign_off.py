import shutil
from xml.etree import ElementTree

import pytest

from derotate.common.errors import InputError
from derotate.golden import load_design
from derotate.studies.verify import verify

KEYS = ["link.fft_size=16", "link.pilots=[1,6,-3]", "refine.passes=0"]


def test_a_whole_sign_off(derotate):
    settings = [word for key in KEYS for word in ("--set", key)]
    options = ["--soak", 300, "--faults", 8, "--coverage", "--prove", "--jobs", 1]
    result = derotate.json("verify", "--symbols", 5, "--receiver", "none", *settings, *options)
    soak, faults, coverage = (result[key] for key in ("soak", "faults", "coverage"))
    assert soak["mismatches"] == 0 and soak["bits"] >= 300 * 16 * 26
    assert faults["planted"] == len(faults["each"]) == 8 and faults["caught"] >= 4
    assert 50 < coverage["toggle"] < 100 and 95 < coverage["line"] < 100
    assert [proof["proved"] for proof in result["proofs"]] == [True] * 4
    cases = {
        case.get("name") for case in ElementTree.parse(derotate.folder / result["junit"]).iter("testcase")
    }
    assert cases >= {"aimed", "reset_phases", "soak", "faults", "coverage", "proof_realignment"}
    lines = (derotate.folder / "derotate-out/derotate-tested.v").read_text().splitlines()
    assert all(lines[fault["line"] - 1].strip() == fault["sound"] for fault in faults["each"])
    page = (derotate.folder / result["report"]).read_text()
    assert "Passed." in page and f"{soak['bits']:,}" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"soak": 0}, "1 or more"),
        ({"faults": -1}, "from 1 to"),
        ({"coverage": True, "simulator": "icarus"}, "does not go with --sim icarus"),
        ({"prove": True, "verilog": [__file__], "top": "mine"}, "does not go with --verilog"),
        ({"replay": __file__}, "is not a case"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_work(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        verify(load_design(overrides=[*KEYS, "receiver=none"]), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_missing_solver_is_no_pass(monkeypatch, tmp_path):
    found = shutil.which
    monkeypatch.setattr(
        shutil, "which", lambda name, **options: None if name == "z3" else found(name, **options)
    )
    with pytest.raises(InputError, match=r"z3.*\[prove\]"):
        verify(load_design(overrides=[*KEYS, "receiver=none"]), tmp_path, prove=True)

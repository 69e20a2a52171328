"""The examples, run as their readers would run them."""

import runpy
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

EXAMPLES = Path(__file__).parents[2] / "examples"


def failures(junit):
    cases = ElementTree.parse(junit).iter("testcase")
    return {case.get("name"): "".join(child.get("message") for child in case) for case in cases}


@pytest.fixture(scope="module")
def project(tmp_path_factory, shell):
    """A copy of the CI example, after its workflow's own commands."""
    folder = Path(shutil.copytree(EXAMPLES / "ci", tmp_path_factory.mktemp("ci") / "my radio"))
    steps = yaml.safe_load((folder / ".github/workflows/receiver.yml").read_text())["jobs"]["verify"]["steps"]
    for step in steps:
        if "run" in step and step["name"] != "Install":
            result = shell(step["run"], folder)
            assert result.returncode == 0, result.stdout + result.stderr
    return folder


def test_the_workflow_reports_every_check(project):
    cases = failures(project / "junit.xml")
    assert {"test_design[timing]", "test_wrapper[stalls]", "test_wrapper[against_golden]"} <= cases.keys()
    assert len(cases) == 15 and not any(cases.values())


def test_a_wrapper_that_ignores_stalls_fails_that_case_alone_from_any_folder(project, shell):
    wrapper = project / "my_receiver.v"
    wrapper.write_text(wrapper.read_text().replace(".m_axis_tready(ready)", ".m_axis_tready(1'b1)"))
    assert shell("pytest 'my radio' -k wrapper --junitxml=broken.xml", project.parent).returncode == 1
    assert [name for name, why in failures(project.parent / "broken.xml").items() if why] == [
        "test_wrapper[stalls]"
    ]
    assert (project / "derotate-out/test_receiver/test_wrapper/stalls.fst").exists()


def test_bad_input_fails_every_case_with_its_cause(tmp_path, shell):
    (tmp_path / "test_mine.py").write_text(
        "from derotate.studies.pytest_bench import core_tests\n"
        "test_mine = core_tests('wifi', verilog='absent.v', top='mine')\n"
    )
    assert shell("pytest --junitxml=junit.xml", tmp_path).returncode == 1
    assert all("absent.v: cannot be read" in why for why in failures(tmp_path / "junit.xml").values())


def test_a_block_in_the_user_s_own_amaranth_design(rng):
    example = runpy.run_path(str(EXAMPLES / "own_amaranth_design.py"))
    shifter, samples = example["FrequencyShifter"](), rng.integers(-2048, 2048, (50, 2)) @ [1, 1j]
    ideal = shifter.rotate.gain * samples * np.exp(2j * np.pi * 1234 / 2**16 * np.arange(50))
    # The last micro-rotation bounds the angle's error; rounding adds under two LSBs.
    bound = np.abs(ideal) * 2.0 ** (1 - example["ITERATIONS"]) + 2
    assert (np.abs(example["simulate"](shifter, samples, 1234) - ideal) < bound).all()

"""What may skip in CI, and what `--quick` leaves out."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SAMPLE = """
import subprocess, pytest
def test_data(reference_data): pass
def test_tool(): pytest.skip("no simulator")
def test_program(): subprocess.run(["true"])
@pytest.mark.parametrize("case", range(3))
def test_cases(case): pass
"""


@pytest.mark.parametrize(
    ("variables", "options", "summary"),
    [
        ({"DEROTATE_NO_SKIPS": "1"}, [], "1 failed, 4 passed, 1 skipped, 1 error"),
        ({"DEROTATE_NO_SKIPS": "1", "DEROTATE_TEST_DATA": "."}, [], "1 failed, 5 passed, 1 error"),
        ({}, ["--quick"], "1 passed, 4 skipped, 2 deselected"),
    ],
)
def test_the_suites_own_rules(variables, options, summary, tmp_path):
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "test_sample.py").write_text(SAMPLE)
    (tmp_path / "test_module.py").write_text("import pytest\npytest.importorskip('no_such_package')")
    env = {key: value for key, value in os.environ.items() if not key.startswith("DEROTATE_")} | variables
    command = [sys.executable, "-m", "pytest", "-q", "--continue-on-collection-errors", *options]
    result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert re.search(rf"(?m)^{summary} in ", result.stdout), result.stdout

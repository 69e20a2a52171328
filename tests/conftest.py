import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


NO_DATA = "set DEROTATE_TEST_DATA; docs/develop/testing.md says where the public files come from"
NO_ICARUS = "Icarus Verilog is missing: apt install iverilog"
# Tests run side by side, one on each core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Skip what fails for want of Icarus. With DEROTATE_NO_SKIPS, only absent data may skip a test."""
    report = yield
    if os.environ.get("DEROTATE_NO_SKIPS"):
        if report.skipped and NO_DATA not in str(report.longrepr):
            report.outcome, report.longrepr = "failed", f"skipped where nothing may be: {report.longrepr}"
    elif report.failed and not shutil.which("iverilog") and "iverilog" in str(call.excinfo.value):
        report.outcome, report.longrepr = "skipped", (str(item.path), 0, NO_ICARUS)
    return report


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public captures and oscillator tables."""
    if not (folder := os.environ.get("DEROTATE_TEST_DATA")):
        pytest.skip(NO_DATA)
    return Path(folder).absolute()


class Command:
    """Runs the program as a user would, in a scratch folder."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, *arguments, env=None):
        command = [sys.executable, "-m", "derotate.scripts.main", *map(str, arguments)]
        result = subprocess.run(command, cwd=self.folder, env=env, capture_output=True, text=True)
        if env is None and "iverilog was not found" in result.stderr:
            pytest.skip(NO_ICARUS)
        return result

    def json(self, *arguments, status=0):
        result = self(*arguments, "--json")
        assert result.returncode == status, result.stderr
        return json.loads(result.stdout)

    def refused(self, *arguments, env=None):
        """Return the message of a command that must end with status 2 and no traceback."""
        result = self(*arguments, env=env)
        assert result.returncode == 2, result.stdout + result.stderr
        assert "Traceback" not in result.stderr
        return result.stderr


@pytest.fixture
def derotate(tmp_path):
    return Command(tmp_path)


@pytest.fixture(scope="session")
def shell():
    """Runs lines in a folder as in an activated environment, and stops at the first that fails."""
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    return lambda lines, folder: subprocess.run(
        ["bash", "-ec", lines], cwd=folder, env=env, capture_output=True, text=True
    )

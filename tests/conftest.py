import json
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from derotate.common.files import cache_folder

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


NO_DATA = "set DEROTATE_TEST_DATA; docs/develop/testing.md says where the public files come from"
NO_ICARUS = "Icarus Verilog is missing: apt install iverilog"
# These build circuits or run searches.
SLOW_FOLDERS = ("tests/rtl/", "tests/cocotb_tests/", "tests/studies/wordlength/", "tests/studies/fit/")
# Tests run side by side, one on each core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="each test's first case, unless it starts a program"
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        light = [item for item in items if not item.nodeid.startswith(SLOW_FOLDERS)]
        first = {item.nodeid.partition("[")[0]: item for item in reversed(light)}
        config.hook.pytest_deselected(items=list(set(items) - set(first.values())))
        items[:] = [item for item in items if item in first.values()]


@pytest.fixture(autouse=True, scope="session")
def skip_programs_when_quick(request):
    """Simulators, synthesis and the command line are other programs, and take most of the suite's time."""
    if not request.config.getoption("--quick"):
        yield
        return

    def skip(*_, **__):
        pytest.skip("starts a program")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subprocess.Popen, "__init__", skip)
        patch.setattr(multiprocessing.process.BaseProcess, "start", skip)
        yield


def forbid_skip(report):
    """With DEROTATE_NO_SKIPS, a test may skip only for want of the whole data folder."""
    excused = NO_DATA in str(report.longrepr) and not os.environ.get("DEROTATE_TEST_DATA")
    if os.environ.get("DEROTATE_NO_SKIPS") and report.skipped and not excused:
        report.outcome, report.longrepr = "failed", f"skipped where nothing may be: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Skip what fails for want of Icarus."""
    report = yield
    if (
        report.failed
        and call.excinfo
        and "iverilog" in str(call.excinfo.value)
        and not shutil.which("iverilog")
    ):
        report.outcome, report.longrepr = "skipped", (str(item.path), 0, NO_ICARUS)
    return forbid_skip(report)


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


@pytest.fixture
def forget_plugins(monkeypatch):
    """Unregisters users' receivers, when it is called and after the test."""
    from derotate.design import plugins

    def forget():
        for name in plugins._installed:
            del plugins.RECEIVERS[name]
        plugins._installed.clear()
        plugins._registered_here.clear()

    monkeypatch.setattr(sys, "path", list(sys.path))
    yield forget
    forget()


@pytest.fixture
def own_cache(tmp_path):
    """An environment whose cache is empty, but for the machine code that takes long to make."""
    (cache := tmp_path / "cache").mkdir()
    for name in ("numba", "wasmtime"):
        (cache / name).symlink_to(cache_folder(name))
    return os.environ | {"DEROTATE_CACHE": str(cache)}


@pytest.fixture(scope="session")
def without_start_values():
    """Returns Verilog as a tool reads it that ignores `initial` blocks."""

    def delete(verilog):
        bare = re.sub(r"initial (for \(.*\) )?\S+ +=[^;]*;|\(\* init = .*", "", verilog)
        assert "initial" not in bare
        return bare

    return delete

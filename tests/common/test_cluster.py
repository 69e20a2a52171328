"""A real scheduler and real worker processes, on loopback only."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from distributed import Client
from typer.testing import CliRunner

from derotate.common.jobs import runner as runner_module
from derotate.common.jobs.runner import Runner
from derotate.design.plugins import load_plugin
from derotate.golden import InputError, load_design
from derotate.scripts.main import app
from derotate.studies.error_rates import Curve, Stop, error_rates

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SYMBOLS = 32 * 1024
STUDIES = [
    "wordlength --receiver cpe --symbols 64 --target-ber 0.05 --ranges --sweep fft=7:9",
    "reproduce best-match-table1",
]


@contextmanager
def process(*arguments, **options):
    with subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options) as child:
        try:
            yield child
        finally:
            child.kill()


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def scheduler_process(folder):
    file = folder / "scheduler.json"
    with process("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file) as child:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], child


@contextmanager
def worker_process(address, folder):
    options = [*LOOPBACK, "--nthreads", 1, "--no-nanny", "--local-directory", folder, "--name", folder.name]
    with (
        process("dask", "worker", address, *options) as child,
        Client(address, set_as_default=False) as client,
    ):
        wait_for(
            lambda: any(one["name"] == folder.name for one in client.scheduler_info()["workers"].values())
        )
        yield child


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a scheduler with one worker."""
    folder = tmp_path_factory.mktemp("dask")
    with scheduler_process(folder) as (address, _), worker_process(address, folder):
        yield address


@pytest.fixture
def second_worker(cluster, tmp_path):
    with worker_process(cluster, tmp_path) as worker:
        yield worker


def counts(design, **options):
    [[point]] = error_rates([Curve(design, "cpe")], [10], Stop(SYMBOLS), **options)
    return point.errors, point.evm_db, point.bit_errors.interval()


def test_a_worker_is_sent_a_users_stage_and_then_its_next_version(cluster, tmp_path, forget_plugins):
    stage = "from derotate.golden import register_receiver\nregister_receiver('own', lambda c: c.stage('{}'))"
    errors = []
    for inner in ("none", "cpe"):
        (tmp_path / "stage.py").write_text(stage.format(inner))
        load_plugin(tmp_path / "stage.py")
        with Runner(scheduler=cluster) as runner:
            (tmp_path / "stage.py").unlink()
            curves = [Curve(load_design(), name) for name in ("own", inner)]
            [sent], [built_in] = error_rates(curves, [10], Stop(200), runner=runner)
        assert sent.errors == built_in.errors
        errors.append(sent.errors)
    assert errors[0] > errors[1]


def test_a_worker_killed_in_mid_run_changes_nothing(cluster, second_worker, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("1e3,-60\n1e6,-100\n")
    design = load_design("best-match", {"oscillator.model": "table", "oscillator.file": str(table)})
    table.unlink()  # Workers need no copy of the file.
    killed_at = []

    def kill_one(fraction):
        if not killed_at and fraction > 0.1:
            killed_at.append(fraction)
            second_worker.kill()

    with Runner(scheduler=cluster) as runner:
        assert counts(design, runner=runner, progress=kill_one) == counts(design)
    assert second_worker.wait() < 0 and killed_at[0] < 0.5


@pytest.mark.parametrize("where", ["cluster", "local"])
def test_a_killed_driver_resumes(cluster, derotate, tmp_path, where):
    saved = tmp_path / "saved"
    place = ["--scheduler", cluster] if where == "cluster" else ["--jobs", 2]
    command = [
        "ber",
        "--receiver",
        "cpe",
        "--ebn0",
        10,
        "--symbols",
        SYMBOLS,
        "--resume",
        saved,
        *place,
        "--json",
    ]
    with process("derotate.scripts.main", *command, stdout=subprocess.PIPE) as driver:
        wait_for(lambda: len(list(saved.glob("*.json"))) >= 2)
        driver.kill()
        assert (
            driver.communicate(timeout=60)[0] == b""
        )  # The pipe closes only once local workers have ended too.
    finished = len(list(saved.glob("*.json")))
    result = derotate(*command)
    assert f"Reused {finished} finished tasks" in result.stderr
    assert finished < len(list(saved.glob("*.json")))
    [point] = json.loads(result.stdout)["points"]
    assert (point["errors"], point["evm_db"], (point["low"], point["high"])) == counts(load_design())


@pytest.mark.parametrize("line", STUDIES, ids=lambda line: line.split()[0])
def test_a_study_outlives_its_driver_and_then_a_worker(cluster, second_worker, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    local = [*line.split(), "--json", "--jobs", "1"]
    command = ["derotate.scripts.main", *local, "--scheduler", cluster, "--resume", "saved"]

    def finished():
        return {path: path.stat().st_ino for path in tmp_path.glob("saved/*.json")}

    with process(*command):
        wait_for(lambda: len(finished()) >= 2)
    before = finished()
    with process(*command, stdout=subprocess.PIPE, text=True) as driver:
        wait_for(lambda: len(finished()) > len(before))
        second_worker.kill()
        at_kill = len(finished())
        printed = driver.communicate(timeout=300)[0]
    assert json.loads(printed) == json.loads(CliRunner().invoke(app, local).stdout)
    assert before.items() <= finished().items(), "finished work was done again"
    assert at_kill < len(finished())


def test_a_worker_reuses_freed_memory():
    """With the setting that `dask worker` makes, each of these arrays would bring 256 page faults."""
    code = """
import resource
from derotate.common.jobs.cluster import _take_turn
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
_take_turn(lambda: [len(b"x" * 2**20 + bytes([turn])) for turn in range(100)])
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""
    env = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    assert int(subprocess.check_output([sys.executable, "-c", code], env=env)) < 10 * 256


def test_a_worker_of_another_version_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(runner_module, "code_digest", lambda: "another version")
    with Runner(scheduler=cluster) as runner, pytest.raises(InputError, match="another version"):
        runner.map(abs, [1])


def test_a_scheduler_that_ends_is_reported(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("derotate.common.jobs.cluster._CONNECT_SECONDS", 3)
    with scheduler_process(tmp_path) as (address, scheduler), Runner(scheduler=address) as runner:
        assert "no workers yet" in caplog.text
        scheduler.kill()
        scheduler.wait()
        with pytest.raises(InputError, match="was lost"):
            runner.map(abs, [1])
        with pytest.raises(InputError, match="cannot connect"):
            Runner(scheduler=address).map(abs, [1])

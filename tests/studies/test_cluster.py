"""A real scheduler and real worker processes, on loopback only."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest
from distributed import Client

from derotate.golden import InputError, load_design
from derotate.studies import runner as runner_module
from derotate.studies.error_rates import Curve, Stop, error_rates
from derotate.studies.runner import Runner

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SYMBOLS = 32 * 1024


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


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    with ExitStack() as stack:
        address, _ = stack.enter_context(scheduler_process(folder))
        options = [*LOOPBACK, "--nthreads", 1, "--no-nanny", "--local-directory", folder]
        workers = [stack.enter_context(process("dask", "worker", address, *options)) for _ in range(2)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
        yield address, workers


def counts(design, **options):
    [[point]] = error_rates([Curve(design, "cpe")], [10], Stop(SYMBOLS), **options)
    return point.errors, point.evm_db, point.bit_errors.interval()


def test_a_worker_killed_in_mid_run_changes_nothing(cluster, tmp_path):
    address, workers = cluster
    table = tmp_path / "table.csv"
    table.write_text("1e3,-60\n1e6,-100\n")
    design = load_design("best-match", {"oscillator.model": "table", "oscillator.file": str(table)})
    table.unlink()  # Workers need no copy of the file.
    killed_at = []

    def kill_one(fraction):
        if not killed_at and fraction > 0.1:
            killed_at.append(fraction)
            workers[0].kill()

    with Runner(scheduler=address) as runner:
        assert counts(design, runner=runner, progress=kill_one) == counts(design)
    assert workers[0].wait() < 0 and killed_at[0] < 0.5


@pytest.mark.parametrize("where", ["cluster", "local"])
def test_a_killed_driver_resumes(cluster, derotate, tmp_path, where):
    saved = tmp_path / "saved"
    place = ["--scheduler", cluster[0]] if where == "cluster" else ["--jobs", 2]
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


def test_a_worker_of_another_version_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(runner_module, "code_digest", lambda: "another version")
    with Runner(scheduler=cluster[0]) as runner, pytest.raises(InputError, match="another version"):
        runner.map(abs, [1])


def test_a_scheduler_that_ends_is_reported(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("derotate.studies.cluster._CONNECT_SECONDS", 3)
    with scheduler_process(tmp_path) as (address, scheduler), Runner(scheduler=address) as runner:
        assert "no workers yet" in caplog.text
        scheduler.kill()
        scheduler.wait()
        with pytest.raises(InputError, match="was lost"):
            runner.map(abs, [1])
        with pytest.raises(InputError, match="cannot connect"):
            Runner(scheduler=address).map(abs, [1])

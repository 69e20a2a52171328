import os
import signal

import pytest

from derotate.common.jobs import resume
from derotate.common.jobs.runner import Runner
from derotate.golden import InputError, changed, load_design
from derotate.studies.error_rates import Curve, Stop, measure


def reused(folder, design, model="golden", ebn0_db=9, symbols=10, seed=0):
    runner = Runner(resume=folder)
    [point] = measure([(Curve(design, model=model), ebn0_db)], Stop(symbols), seed=seed, runner=runner)
    [fresh] = measure([(Curve(design, model=model), ebn0_db)], Stop(symbols), seed=seed)
    assert (point.errors, point.squared_error) == (fresh.errors, fresh.squared_error)
    return bool(runner.reused)


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_keep_their_order_and_errors_reach_the_caller(jobs):
    shown = []
    with Runner(jobs) as runner:
        assert runner.map(tuple, ["ab", "", "c"], shown.append) == [["a", "b"], [], ["c"]]
        assert runner.map(tuple, []) == []
        with pytest.raises(InputError, match="neither a file nor a preset"):
            runner.map(load_design, ["no-such-design"])
    assert shown == [1 / 3, 2 / 3, 1]


def test_a_killed_local_worker_is_reported():
    with Runner(2) as runner, pytest.raises(InputError, match="worker process was killed"):
        runner.map(signal.raise_signal, [signal.SIGKILL])


def test_work_is_reused_only_for_the_same_design_draws_and_version(tmp_path, monkeypatch):
    design = load_design()
    assert not reused(tmp_path, design)
    assert reused(tmp_path, load_design())
    for setting in ("oscillator.beta_t=0.02", "refine.passes=1", "receiver=cpe", "formats.fft=fxp-s14/10"):
        assert not reused(tmp_path, changed(design, [setting]))
    for difference in ({"seed": 1}, {"ebn0_db": 9.5}, {"symbols": 11}):
        assert not reused(tmp_path, design, **difference)
    monkeypatch.setattr(resume, "code_digest", lambda: "another version")
    assert not reused(tmp_path, design)


def test_work_is_not_reused_once_the_oscillator_file_changes(tmp_path):
    table = tmp_path / "table.csv"
    for level, expected in ((-90, False), (-90, True), (-80, False)):
        table.write_text(f"1e3,-70\n1e6,{level}\n")
        os.utime(table, (0, 0))  # The same size and time: only the content tells.
        design = load_design("best-match", {"oscillator.model": "table", "oscillator.file": str(table)})
        assert reused(tmp_path, design) == expected


@pytest.mark.parametrize(
    "damage", [lambda text: text[:-5], lambda text: text.replace('"7"', '"8"'), lambda _: "[]"]
)
def test_a_damaged_record_is_worked_out_again(tmp_path, damage):
    Runner(resume=tmp_path).map(abs, [-7])
    [record] = tmp_path.iterdir()
    record.write_text(damage(record.read_text()))
    runner = Runner(resume=tmp_path)
    assert (runner.map(abs, [-7]), runner.reused) == ([7], 0)
    assert runner.map(float, [-7]) == [-7]

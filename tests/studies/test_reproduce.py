import csv
import json
from contextlib import nullcontext

import pytest

from derotate.common.jobs.runner import Runner
from derotate.golden import InputError
from derotate.studies.reproduce import Measurement, Paper, Run, catalogue, experiments, reproduce

NUMBERS = ["table1", "table3", "table4", *(f"fig{n}" for n in (2, 3, 4, 5, *range(7, 15)))]


def by_quantity(name, folder):
    [outcome] = reproduce([name], folder)
    assert all(path.stat().st_size for path in outcome.files)
    return {comparison.quantity: comparison for comparison in outcome.comparisons}


def test_every_table_and_figure_is_found():
    assert {f"best-match-{number}" for number in NUMBERS} <= {e.name for e in experiments(["best-match"])}
    names = [experiment.name for experiment in experiments()]
    assert len(names) == len(set(names))


def test_names_select_papers_experiments_and_unique_ends(monkeypatch):
    first, second = Paper("first"), Paper("second")
    for paper, name in ((first, "fig1"), (first, "fig2"), (second, "fig1")):
        paper.experiment(name, "")(lambda run: [])
    monkeypatch.setattr(catalogue, "PAPERS", [first, second])
    assert [e.name for e in experiments(["second", "Fig2", "second-fig1"])] == ["second-fig1", "first-fig2"]
    with pytest.raises(InputError, match="first-fig1, second-fig1"):
        experiments(["fig1"])
    with pytest.raises(InputError, match=r"Did you mean first-fig2\?"):
        experiments(["frst-fig2"])


def test_table_1_agrees_with_the_paper_except_where_the_paper_is_wrong(tmp_path):
    found = by_quantity("best-match-table1", tmp_path)
    for cell in ("J = 4, Q = 3", "J = 5, Q = 3", "J = 8, Q = 3"):
        simulated = found[f"{cell}, simulated"]
        # The paper's 5,000 walks scatter about as much as ours.
        assert abs(simulated.measured - simulated.published) < 1.5 * (simulated.high - simulated.low)
    assert found["J = 4, Q = 3, eq. 18"].measured == pytest.approx(0.4045, abs=1e-4)
    assert found["J = 5, Q = 2, simulated"].high < found["J = 5, Q = 2, simulated"].published


def test_counted_operations_match_the_paper_but_for_one_entry(tmp_path):
    found = by_quantity("best-match-table3", tmp_path)
    assert {q: c.measured for q, c in found.items() if c.measured != c.published} == {
        "eq. 24, additions": 27 * 127
    }


@pytest.mark.filterwarnings("ignore::derotate.golden.receivers.joint.plan.ChannelWarning")
@pytest.mark.parametrize(
    "name", ["fig4", "fig5", "table4", *(f"fig{n}" for n in (7, 8, *range(10, 15))), "headline", "search"]
)
def test_each_experiment_writes_its_plot_and_data(tmp_path, monkeypatch, name):
    [experiment] = experiments([f"best-match-{name}"])
    monkeypatch.setattr("derotate.studies.error_rates.sweep.Stop.frames_wanted", lambda *_: 2)
    run = Run(experiment.name, experiment.title, tmp_path)
    comparisons = experiment.function(run)
    assert comparisons and all(isinstance(comparison, Measurement) for comparison in comparisons)
    assert {path.suffix for path in run.files} == {".png", ".csv"}
    for path in run.files:
        if path.suffix == ".csv":
            assert len({len(row) for row in csv.reader(path.read_text().splitlines())}) == 1


def test_an_interrupted_run_resumes_with_the_same_result(tmp_path, monkeypatch):
    paper = Paper("toy")
    paper.experiment("sums", "")(
        lambda run: [Measurement("sum", 6, sum(run.runner.map(sum, [[1], [2], [3]], run.progress)))]
    )
    monkeypatch.setattr(catalogue, "PAPERS", [paper])

    def interrupt(fraction):
        if fraction > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        reproduce(
            [], tmp_path, runner=Runner(resume=tmp_path / "resume"), watch=lambda _: nullcontext(interrupt)
        )
    assert not (tmp_path / "toy-sums.json").exists()
    runner = Runner(resume=tmp_path / "resume")
    reproduce([], tmp_path, runner=runner)
    assert runner.reused == 2
    assert json.loads((tmp_path / "toy-sums.json").read_text())["comparisons"][0]["measured"] == 6


def test_command_reports_published_beside_measured(derotate, tmp_path):
    report = derotate.json("reproduce", "best-match-fig2", "best-match-fig3", "--full", "--jobs", 1)
    drift = report["results"][0]
    assert (drift["name"], drift["published"]) == ("best-match-fig2", 14.4)
    assert drift["measured"] == pytest.approx(14.36, abs=drift["high"] - drift["low"])
    assert all((tmp_path / path).is_file() for path in report["files"])
    assert (tmp_path / "reproduced" / "resume").is_dir()


def test_command_lists_and_refuses_without_writing(derotate, tmp_path):
    assert "best-match-table1" in derotate("reproduce", "--list").stdout
    assert "Allowed: " in derotate.refused("reproduce", "fig99")
    assert not list(tmp_path.iterdir())

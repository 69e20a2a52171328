import pytest

from derotate.common.jobs.runner import Runner
from derotate.golden import load_design
from derotate.studies.error_rates import Curve, Estimate
from derotate.studies.wordlength.loss.counted import ErrorCounter


def test_an_interrupted_count_is_made_again(monkeypatch):
    design, runner = load_design(overrides={"receiver": "ideal"}), Runner()
    counter, fresh = (ErrorCounter(Estimate(7.9, 7.7, 8.1), 1e-2, 1024, 0, runner) for _ in range(2))

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner, "map", interrupt)
        counter.loss(Curve(design), Curve(design, model="fixed"), resolution_db=1)
    expected = fresh.loss(Curve(design), Curve(design, model="fixed"), resolution_db=1)
    assert (
        expected is not None
        and counter.loss(Curve(design), Curve(design, model="fixed"), resolution_db=1) == expected
    )

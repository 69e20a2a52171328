"""A design beyond a limit is refused before any file is read or any symbol is simulated."""

import pytest

from derotate.common.jobs.runner import Runner
from derotate.golden import InputError, load_design
from derotate.studies.error_rates import compare
from derotate.studies.receive import receive_file
from derotate.studies.verify import verify

pytestmark = pytest.mark.parametrize(
    ("setting", "model", "limit"),
    [
        ("codebook.segments=10", "fixed", "at most 4096"),
        ("formats.fft=fxp-s29/20", "fixed", "at most 28 bits"),
        ("hardware.lanes=28", "rtl", "1 to 27 lanes"),
    ],
)


class Unused(Runner):
    def map(self, *_):
        pytest.fail("work began before the refusal")


def test_no_curve_runs_if_one_is_beyond_a_limit(setting, model, limit):
    design = load_design(overrides=[setting])
    with pytest.raises(InputError, match=limit):
        compare(design, models=["golden", model], ebn0_db=[10], runner=Unused())


def test_the_design_is_judged_before_the_input_is_opened(setting, model, limit, tmp_path):
    design = load_design(overrides=[setting])
    with pytest.raises(InputError, match=limit):
        receive_file(design, tmp_path / "absent.npz", tmp_path / "out.npy", model)
    with pytest.raises(InputError, match=limit):
        verify(design, tmp_path / "out", capture=tmp_path / "absent.ci16")
    assert not any(tmp_path.iterdir())

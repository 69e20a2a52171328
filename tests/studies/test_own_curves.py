from dataclasses import replace

import numpy as np
import pytest

from derotate.common.jobs.runner import Runner
from derotate.golden import InputError, load_design
from derotate.studies.error_rates import Curve, Stop, compare, error_rates, report
from derotate.studies.models import make_receiver

DESIGN = load_design(overrides=["channel.model=rayleigh"]).with_receiver("cpe")
CPE = make_receiver(DESIGN)


def counts(points):
    return [(point.errors, point.evm_db, point.information) for point in points]


def test_a_function_gets_the_same_draws_and_cannot_spoil_them(tmp_path):
    def destructive(batch):
        result = CPE(batch)
        batch.channel[:] = 0
        return result

    curves = [Curve(DESIGN.with_receiver("ideal"), destructive), Curve(DESIGN)]
    with Runner(jobs=2, resume=tmp_path) as runner:
        mine, built_in = error_rates(curves, [10, 20], Stop(200), runner=runner)
    assert counts(mine) == counts(built_in) and mine[0].errors > mine[1].errors > 0
    assert not list(tmp_path.iterdir())


def test_a_function_has_a_gap_whatever_its_name():
    def ideal(batch):
        return CPE(batch)

    result = compare(DESIGN, [ideal, "cpe", lambda batch: CPE(batch)], stop=Stop(500), target_ber=0.03)
    gaps = report.as_json(result)["gaps"]
    assert [gap["receiver"] for gap in gaps] == ["ideal", "cpe", "lambda"]
    assert gaps[0]["gap_db"] == gaps[1]["gap_db"] == gaps[2]["gap_db"] > 0.1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda result: result.symbols, "returned ndarray; it must return a Reception"),
        (
            lambda result: replace(result, symbols=result.symbols.T),
            r"shape \(64, 10\); it must be \(10, 64\)",
        ),
        (lambda result: replace(result, weights=np.ones(64)), "weights of shape"),
        (lambda result: replace(result, symbols=result.symbols * np.nan), "symbols that are NaN"),
    ],
)
def test_a_wrong_result_is_named(spoil, message):
    with pytest.raises(InputError, match=message):
        error_rates([Curve(DESIGN, lambda batch: spoil(CPE(batch)))], [10], Stop(10))

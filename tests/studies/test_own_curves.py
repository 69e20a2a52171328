from dataclasses import replace

import numpy as np
import pytest

from derotate.common.jobs.runner import Runner
from derotate.golden import InputError, load_design
from derotate.studies.error_rates import Curve, Stop, Tally, compare, error_rates, report
from derotate.studies.error_rates.counting import block_frames, empty_point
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


def test_a_sweep_takes_the_user_s_channel_and_so_does_its_ideal():
    def halved(waveform, rng):
        return waveform / 2

    design = load_design(overrides=["oscillator.beta_t=0"]).with_receiver("none")
    weak, plain = error_rates([Curve(design, channel=halved), Curve(design)], [30], Stop(500))
    assert weak[0].evm_db - plain[0].evm_db == pytest.approx(20 * np.log10(2), abs=0.15)
    [series] = compare(design, stop=Stop(4000), target_ber=0.01, channel=halved).series
    assert series.required_ebn0_db.value == pytest.approx(7.88 + 6.02, abs=0.1)
    assert series.gap_db.value == pytest.approx(0, abs=0.02)


def test_frames_that_share_their_fading_are_not_taken_for_independent(rng):
    """Whole runs of eight frames are lost or not, so there are only 30 independent trials."""
    covered = 0
    for _ in range(200):
        tally = Tally(1, run=8)
        tally.count(0, (rng.random(30) < 0.3).astype(int).repeat(8))
        low, high = tally.interval()
        covered += low < 0.3 < high
    assert covered >= 183  # The 1 % quantile of a 95 % interval's hits.
    moving = load_design("nr-fr2", ["nr.grid_blocks=8", "channel.doppler_hz=300"])
    assert empty_point(Curve(moving), 0).block_errors.run == block_frames(moving.link) > 1


def test_without_the_decoder_the_information_is_the_same():
    design = load_design("nr-fr2", ["nr.grid_blocks=8", "nr.mcs=5"])
    [decoded], [raw] = error_rates([Curve(design), Curve(design, decodes=False)], [12], Stop(28))
    assert raw.information == decoded.information and raw.ber > decoded.ber == 0

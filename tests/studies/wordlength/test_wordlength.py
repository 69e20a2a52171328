import math
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fxpmath import Fxp

from derotate.common.jobs.runner import Runner
from derotate.fixedpoint import FixedReceiver, node_table
from derotate.golden import InputError, changed, load_design, make_batch, transmit
from derotate.link.transmission import noise_variance
from derotate.studies import wordlength as study
from derotate.studies.error_rates import Curve, Estimate, Stop, error_rates
from derotate.studies.wordlength.loss.conditions import yardstick
from derotate.studies.wordlength.loss.counted import ErrorCounter
from derotate.studies.wordlength.output import tables
from derotate.studies.wordlength.tuning import searching
from derotate.studies.wordlength.tuning.descent import Descent
from derotate.studies.wordlength.tuning.space import Space

SMALL = {"link.fft_size": 16, "link.pilots": [0, 4, 8, 12]}
# With many guard bits the CORDIC adds no rounding noise of its own to that of `sample`.
IDEAL = load_design(overrides=SMALL | {"receiver": "ideal", "cordic.guard_bits": 5})
CPE = load_design(overrides=SMALL | {"receiver": "cpe"})


@pytest.fixture(scope="module")
def bench():
    return study.Bench(IDEAL, symbols=2048)


@pytest.fixture(scope="module")
def result(bench):
    return study.search(bench, [0.3])[0]


def recorded(design, symbols=512, ebn0_db=14):
    return transmit(design, symbols, np.random.default_rng(5)).batch(ebn0_db)


def input_rounding_loss_db(bench, fraction):
    """Rounding adds step²/6 to each complex sample's noise, which the channel must then add less of."""
    return -10 * math.log10(1 - 4.0**-fraction / 6 / noise_variance(IDEAL.link, bench.crossing.value))


def test_a_width_sweep_loses_what_rounding_noise_predicts(bench):
    swept = study.sweep(bench, "sample", ["8", "7", "4"])
    assert swept.values == [4, 7, 8]
    assert swept.losses[0] is None
    for width, loss in zip(swept.values[1:], swept.losses[1:], strict=True):
        # Twice the 95 % interval, since the other nodes and the noise's shape add a little.
        assert abs(loss.value - input_rounding_loss_db(bench, width - 4)) < loss.high - loss.low
    assert swept.losses[2].high - swept.losses[2].value < 0.03


def test_the_estimate_agrees_with_theory(bench):
    estimate = study.estimate_loss_db(changed(IDEAL, {"formats.sample": "fxp-s8/4"}), [bench.own])
    assert estimate == pytest.approx(input_rounding_loss_db(bench, 4), rel=0.25)


@pytest.mark.parametrize("qam", [2, 4])
def test_the_estimate_takes_no_gain_for_an_improvement_where_only_signs_count(qam):
    design = changed(IDEAL, {"link.qam": qam})
    stick = yardstick(study.Simulated(design, 6.8, 8192, seed=1))
    assert abs(stick.shares_db(replace(stick.golden, symbols=1.1 * stick.golden.symbols)).sum()) < 1e-4
    coarse = FixedReceiver(changed(design, {"formats.sample": "fxp-s6/2"}))(stick.batch)
    theory = -10 * math.log10(1 - 4.0**-2 / 6 / noise_variance(design.link, 6.8))
    assert stick.shares_db(coarse).sum() == pytest.approx(theory, rel=0.35)


def test_backing_off_by_6_db_is_losing_one_bit_of_the_input():
    batch, six_db = recorded(IDEAL, 2048), 20 * math.log10(2)
    coarse = study.Bench(changed(IDEAL, {"formats.sample": "fxp-s8/4"}), batch)
    fine = study.Bench(changed(IDEAL, {"formats.sample": "fxp-s9/5"}), batch)
    nominal, backed_off = study.sweep(fine, "back-off", [0, six_db]).losses
    assert nominal.high < backed_off.low
    assert backed_off.low < coarse.loss(coarse.design).value < backed_off.high


def test_sweeps_of_modes_and_settings_go_the_known_way():
    bench = study.Bench(
        changed(CPE, {"formats.fft": "fxp-s7/4", "formats.rotated": "fxp-s7/5"}), recorded(CPE, 4096)
    )
    for key, worse, better in [
        ("fft.rounding", "truncate", "half-up"),
        ("rounding", "truncate", "half-even"),
        ("overflow", "wrap", "saturate"),
        ("cordic.rotate_iterations", 3, 10),
        ("all", 6, 12),
    ]:
        first, second = study.sweep(bench, key, [worse, better]).losses
        assert first.low > second.high, key


@pytest.mark.parametrize("code", ["none", "conv"])
def test_errors_are_counted_as_derotate_ber_counts_them(code):
    design = changed(CPE, {"link.code": code})
    curve = Curve(design, model="fixed")
    counted = ErrorCounter(Estimate(6.0, 5.9, 6.1), 1e-2, 1, 3, Runner())._point(curve, 0.0, doublings=1)
    symbols = int(counted.bit_errors.group_frames.sum()) * design.link.frame_length
    [[point]] = error_rates([curve], [6.0], Stop(symbols), seed=3)
    assert counted.errors == point.errors > 0


@pytest.mark.parametrize(
    ("key", "value", "name"),
    [
        ("formats.gram", "fxp-s3/0", "gram"),
        ("formats.twiddle", "fxp-s4/2", "twiddle"),
        ("formats.rotated", "fxp-s14/13", "rotated"),
        ("cordic.vector_iterations", 3, "cordic.vector_iterations"),
    ],
)
def test_the_range_report_blames_a_planted_fault(key, value, name):
    report = study.range_report(study.Bench(changed(CPE, {key: value}), recorded(CPE)))
    assert report.blame.name == name
    assert report.blame.error_db == max(row.error_db for row in report.rows)


def test_the_range_report_gives_the_input_s_own_figures():
    batch = recorded(CPE)
    parts = batch.samples.view(float)
    report = study.range_report(study.Bench(CPE, batch))
    assert report.blame is None
    sample, fmt = report.rows[0], node_table(CPE)["sample"].format
    assert (sample.lowest, sample.highest) == pytest.approx((parts.min(), parts.max()), abs=fmt.step)
    assert sample.unused_bits == fmt.integer_bits - 1 - math.ceil(math.log2(abs(parts).max()))
    assert sample.sqnr_db == pytest.approx(10 * math.log10(12 * parts.var() / fmt.step**2), abs=0.3)

    clipped = study.range_report(study.Bench(changed(CPE, {"formats.sample": "fxp-s12/11"}), batch)).rows[0]
    rounded = np.floor(parts * 2**11 + 0.5)
    assert clipped.overflows == np.count_nonzero((rounded < -(2**11)) | (rounded >= 2**11))
    assert clipped.unused_bits == sample.unused_bits - 3


def test_the_search_meets_its_budget_on_another_seed_and_beats_one_width(result):
    assert result.met
    assert study.Bench(IDEAL, symbols=2048, seed=99).loss(result.tuned.design, 0.03).low <= 0.3
    assert result.uniform.loss.value <= 0.3
    assert result.tuned.cost.total < result.uniform.cost.total < study.estimate_cost(IDEAL).total
    assert {n.format.width for n in node_table(result.uniform.design).values()} == {result.uniform_width}


def test_the_result_is_set_against_the_design_as_given(result):
    assert (result.given.design, result.given.cost) == (IDEAL, study.estimate_cost(IDEAL))
    saved = 1 - result.tuned.cost.total / result.given.cost.total
    assert f"{saved:.0%} below the design as given" in tables.verdict(result)
    assert tables.cost_table([result]).rows[0][0] == "as given"


@pytest.fixture
def misled(monkeypatch):
    """Searches with a descent that always returns the usual setting with `sample` some bits too narrow."""

    def search(missing_bits):
        def cheapest(self, aim_db, near=None):
            usual = self.judge.space.usual
            return usual | {"sample": usual["sample"] - missing_bits, "weight": 2}

        monkeypatch.setattr(Descent, "cheapest", cheapest)
        monkeypatch.setattr(searching, "cheapest_uniform", lambda judge, aim_db: None)
        batch = transmit(IDEAL, 2048, np.random.default_rng(5)).batch(14, phase_noise=False)
        return study.search(study.Bench(IDEAL, batch), [0.1])[0]

    return search


def test_a_search_whose_estimate_misleads_widens_its_result(misled):
    """Four fraction bits lose 0.27 dB at this level, and each further one a quarter of that."""
    result = misled(6)
    assert result.met and node_table(result.tuned.design)["sample"].format.fraction in (5, 6)
    assert result.tuned.cost.total < result.given.cost.total


def test_the_result_never_costs_more_than_a_given_design_that_meets_the_budget(misled):
    result = misled(10)
    assert result.met and result.tuned.design == IDEAL
    assert "nothing cheaper was confirmed" in tables.verdict(result)


def test_a_design_from_a_looser_budget_must_still_hold_with_a_random_phase(bench, result):
    """Coarse channel values cost nothing where the channel is exactly one."""
    coarse = changed(result.tuned.design, {"formats.channel": "fxp-s4/2"})
    cheaper = searching.Candidate(coarse, result.tuned.loss, study.estimate_cost(coarse))
    assert cheaper.cost.total < result.tuned.cost.total
    assert searching._cheapest_serving(result, [cheaper, result.tuned], bench) == result


def test_a_design_tuned_on_awgn_still_equalises(result):
    batch = recorded(IDEAL)
    turned = make_batch(
        IDEAL.link, batch.samples * np.exp(0.7j), batch.channel * np.exp(0.7j), batch.known[:, ::4]
    )
    assert study.estimate_loss_db(result.tuned.design, [study.Recorded.of(IDEAL, turned)]) < 1


def test_kept_nodes_and_headroom(bench):
    plain = Space.of(IDEAL, [bench.own])
    roomy = Space.of(IDEAL, [bench.own], headroom_bits=2, keep=["sample", "rounding", "cordic.guard_bits"])
    narrowest = roomy.apply(roomy.lowest)
    assert node_table(narrowest)["sample"] == node_table(IDEAL)["sample"]
    assert narrowest.cordic.guard_bits == IDEAL.cordic.guard_bits
    assert node_table(narrowest)["fft"].format.rounding == "half-up"
    assert roomy.nodes["fft"].format.integer_bits == plain.nodes["fft"].format.integer_bits + 2


def test_a_budget_that_cannot_be_met_says_the_best_loss():
    bench = study.Bench(changed(IDEAL, {"formats.sample": "fxp-s7/3"}), recorded(IDEAL))
    [result] = study.search(bench, [0.01], keep=["sample"])
    assert not result.met and result.uniform is None
    assert result.tuned.loss.low > result.max_loss_db
    assert f"the best loss was {result.tuned.loss.value:.3f}" in tables.verdict(result)


def test_a_coded_link_keeps_the_weights_that_its_decoder_needs():
    design = changed(IDEAL, {"link.code": "conv", "channel.model": "rayleigh"})
    condition = study.Simulated(design, 8.0, 1000, seed=1)
    coarse = {"formats.weight": "fxp-u3/0"}
    assert study.estimate_loss_db(changed(design, coarse), [condition]) > 0.3
    assert abs(study.estimate_loss_db(design, [condition])) < 0.02


def test_an_interrupted_search_resumes_and_two_workers_agree(tmp_path):
    def run(runner, tell=lambda message: None):
        bench = study.Bench(IDEAL, recorded(IDEAL, 128), runner=runner, tell=tell)
        return study.search(bench, [1.0], keep=["rounding", *list(node_table(IDEAL))[3:]])

    def interrupt(message):
        if message.startswith("Trading"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(Runner(resume=tmp_path), interrupt)
    saved, resumed = len(list(tmp_path.iterdir())), Runner(resume=tmp_path)
    with Runner(jobs=2) as two:
        assert run(resumed) == run(two)
    assert resumed.reused >= saved > 10


def test_fxp_values_pass_in_and_out_exactly():
    batch = recorded(CPE, 8)
    samples = Fxp(batch.samples, True, 10, 7)
    design = study.formats_like(CPE, sample=samples, symbol=Fxp(dtype="fxp-s9/6"))
    given = study.batch_from_fxp(design, samples, batch.channel, batch.known[:, ::4])
    symbols = study.receive_fxp(design, given)
    assert symbols.dtype == "fxp-s9/6-complex"
    assert (symbols.get_val() == FixedReceiver(design)(given).symbols).all()
    assert sorted(study.receive_fxp(design, given, "sample").val) == sorted(samples.val.view(float).ravel())
    with pytest.raises(InputError, match="too wide for exact arithmetic"):
        study.formats_like(CPE, fft=Fxp(dtype="fxp-s40/30"))


def test_the_worked_example(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", str(tmp_path)])
    names = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "wordlength_study.py"))
    assert "Most to blame is spectrum" in capsys.readouterr().out
    assert names["result"].met
    assert load_design(tmp_path / "tuned.toml") == names["tuned"].design
    assert names["tuned"].formats["sample"] == "fxp-s12/9"
    assert (tmp_path / "study.html").read_text().count("<img") == 4

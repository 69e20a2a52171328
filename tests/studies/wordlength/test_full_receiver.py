import numpy as np
import pytest

from derotate.fixedpoint import node_table
from derotate.golden import InputError, changed, load_design
from derotate.studies import wordlength as study
from derotate.studies.wordlength.loss.conditions import yardstick
from derotate.studies.wordlength.tuning.space import Space

DESIGN = load_design("wifi-radio", ["link.qam=16", "refine.passes=1", "link.frame_symbols=12"])


@pytest.fixture(scope="module")
def bench():
    return study.Bench(DESIGN, symbols=192)


def test_the_study_meets_what_the_design_assumes(bench):
    batches = [yardstick(condition).batch for condition in bench.conditions]
    assert [None if batch.qam is None else batch.qam[0] for batch in batches] == [None, None, 2, 4]
    spread, weak = (10 * np.log10((abs(b.channel[::12]) ** 2).sum(axis=1) / 56) for b in batches[:2])
    assert (spread.min(), spread.max(), weak.mean()) == pytest.approx((-12, 12, -12), abs=0.5)
    # 40 ppm over 11 symbols of 80 samples turn subcarrier 28 of 64 by this much, in either direction.
    drifts = [np.angle(batch.channel[11, 28] / batch.channel[0, 28]) for batch in batches[:2]]
    expected = 2 * np.pi * 40e-6 * 11 * 80 * 28 / 64
    assert sorted(drifts) == pytest.approx([-expected, expected], rel=0.01)


@pytest.mark.parametrize(
    ("node", "dtype"),
    [
        ("soft_bit", "fxp-s2/-3"),
        ("reliability", "fxp-u2/-5"),
        ("position", "fxp-s4/0"),
        ("held", "fxp-s5/1"),
        ("sample", "fxp-s12/10"),
        ("sample", "fxp-s9/3"),
    ],
)
def test_a_wrecked_node_shows_in_the_loss(bench, node, dtype):
    assert abs(study.estimate_loss_db(DESIGN, bench.conditions)) < 0.15
    assert study.estimate_loss_db(changed(DESIGN, {f"formats.{node}": dtype}), bench.conditions) > 0.5


@pytest.mark.parametrize("key", ["version=1", "assumed.clock_offset_ppm=200"])
def test_a_coarse_slope_shows_in_the_loss(key):
    """Version 2 keeps in its estimate what the slope leaves of the delay, so only the SFO is lost."""
    design = changed(DESIGN, [key])
    conditions = study.Bench(design, symbols=192).conditions[:2]
    assert abs(study.estimate_loss_db(design, conditions)) < 0.15
    assert study.estimate_loss_db(changed(design, {"formats.sfo_slope": "fxp-s7/7"}), conditions) > 0.5


def test_a_sweep_of_the_soft_bits_is_measured_on_fresh_frames(bench):
    coarse, usual = study.sweep(bench, "soft_bit", [3, 8]).losses
    assert coarse.low > 0.3 > usual.high


def test_integer_bits_hold_the_levels_but_not_what_is_meant_to_saturate(bench):
    nodes, defaults = Space.of(DESIGN, bench.conditions).nodes, node_table(DESIGN)
    assert nodes["sample"].format.integer_bits >= nodes["levelled"].format.integer_bits + 1
    assert nodes["soft_bit"].format.integer_bits == defaults["soft_bit"].format.integer_bits


def test_what_cannot_be_judged_is_refused():
    with pytest.raises(InputError, match="--target-ber does not go with the full receiver"):
        study.Bench(DESIGN, target_ber=0.01)
    hopeless = changed(DESIGN, ["receiver=cpe", "oscillator.beta_t=0.3"])
    with pytest.raises(InputError, match="even in floating point"):
        study.range_report(study.Bench(hopeless, symbols=96))

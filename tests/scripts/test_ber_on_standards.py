import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from derotate.golden import InputError, load_design
from derotate.link.soft_bits import missing_information
from derotate.link.transmission import to_ebn0_db
from derotate.studies.error_rates import Curve, Stop, Tally, compare, counting, gap_db, measure
from derotate.studies.error_rates.information import Missing
from derotate.studies.models import make_receiver

SMALL = ["nr.grid_blocks=8", "nr.mcs_table=1", "nr.mcs=16"]
DESIGN = load_design("nr-fr2", SMALL)


def test_points_against_snr_are_the_same_everywhere(derotate, tmp_path):
    command = ["ber", "nr-fr2", *(f"--set={key}" for key in SMALL), "--snr", "0,40", "--symbols", 56]
    result = derotate.json(*command, "--jobs", 1, "--out", "out", "--quantity", "bler")
    low, high = result["points"]
    assert [(p["snr_db"], p["bler"], p["frames"]) for p in (low, high)] == [(0, 1, 4), (40, 0, 4)]
    assert low["ebn0_db"] == pytest.approx(-10 * np.log10(4 * 658 / 1024))
    assert low["information"] < 0.25 and high["information"] > 0.95  # Capacity at 0 dB is one bit of four.
    assert (result["gaps"][0]["target_bler"], result["gaps"][0]["target_ber"]) == (0.1, None)
    rows = list(csv.DictReader((tmp_path / "out/ber.csv").read_text().splitlines()))
    assert rows == [{key: str(value) for key, value in point.items()} for point in result["points"]]


def test_a_standard_s_points_are_found_around_the_target():
    result = compare(DESIGN, stop=Stop(40 * 14), target_bler=0.3)
    [series] = result.series
    assert result.by_snr and series.points[0].bler > 0.3 >= series.points[-1].bler
    assert 0 < series.information_gap_db.low < series.information_gap_db.high < 3
    assert series.gap_db.low < series.information_gap_db.high
    assert series.gap_db.high > series.information_gap_db.low


@pytest.mark.parametrize("preset", ["nr-fr2", "wifi-radio"])
def test_the_receiver_s_own_soft_bits_are_what_counts(preset):
    curve = Curve(DESIGN if preset == "nr-fr2" else load_design(preset))
    receiver = make_receiver(curve.design)

    def silenced(batch):
        reception = receiver(batch)
        return replace(reception, soft_bits=0 * reception.soft_bits)

    [point] = measure([(Curve(curve.design, silenced), 35)], Stop(44))
    assert point.ser < 0.1 and point.bler == 1 and point.information == pytest.approx(0, abs=1e-6)
    assert point.ber == pytest.approx(0.5, abs=0.05)


def test_the_information_has_one_scale_for_all_blocks(rng):
    bits = rng.integers(0, 2, (2, 20_000))
    llrs = (1 - 2 * bits + rng.normal(0, 0.7, bits.shape)) * [[1], [8]]
    gathered = Missing(bits.shape[1], np.zeros(4, dtype=int), np.zeros(4))
    for frame in (0, 1):
        gathered.count(frame, llrs[frame, None], bits[frame, None])
    assert gathered.rate == pytest.approx(missing_information(llrs, bits).mean(), abs=1e-3)


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_the_information_rises_through_a_step_of_the_agc(model):
    """Near 1 dB some frames get twice the gain of the others, and so four times the LLRs."""
    design = load_design("nr-fr2", ["version=1", "nr.mcs_table=1", "nr.mcs=5"])
    curve, levels = Curve(design, "cpe", model), [to_ebn0_db(design.link, snr_db) for snr_db in (0.5, 1, 1.5)]
    low, middle, high = (point.information for point in measure([(curve, x) for x in levels], Stop(56)))
    assert low < middle < high and middle == pytest.approx((low + high) / 2, abs=0.002)


def test_the_evm_in_fading_is_the_noise_over_the_mean_signal():
    """Unweighted, zero forcing in Rayleigh fading has an infinite mean square error."""
    design = load_design(overrides=["channel.model=tdla30", "channel.normalise=true"])
    [series] = compare(design, ["ideal"], snr_db=[20], stop=Stop(2000)).series
    assert series.points[0].evm_db == pytest.approx(-20, abs=0.15)


def test_the_information_of_bpsk_is_its_capacity():
    """Rate 1/2 needs an Es/N0 of -2.82 dB. Among 57,000 bits the mean scatters by 0.004."""
    [series] = compare(
        load_design(overrides=["link.qam=2"]), ["ideal"], snr_db=[-2.82], stop=Stop(1024)
    ).series
    assert series.points[0].information == pytest.approx(0.5, abs=0.012)


@pytest.mark.parametrize("wrong", [0, 3, 20])
def test_blocks_have_the_exact_binomial_interval(wrong):
    tally = Tally(1)
    tally.count(0, (np.arange(20) < wrong).astype(int))
    assert tally.interval() == pytest.approx(tuple(binomtest(wrong, 20).proportion_ci()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ebn0_db": [1], "snr_db": [1]}, "--snr and --ebn0"),
        ({"target_ber": 0.1, "target_bler": 0.1}, "--target-ber and --target-bler"),
        ({"target_bler": 10}, "below 1, such as 0.1"),
        ({"target_bler": 0}, "below 1, such as 0.1"),
    ],
)
def test_options_that_contradict_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        compare(DESIGN, **options)


def test_curves_that_fail_on_the_same_blocks_still_have_an_uncertain_gap():
    def curve(first_db):
        points = [counting.empty_point(Curve(DESIGN), first_db + step) for step in (0, 1)]
        for point, wrong in zip(points, (7, 2), strict=True):
            point.block_errors.count(0, (np.arange(50) < wrong).astype(int))
        return points

    gap = gap_db(curve(10.5), curve(10), 0.1, "bler")
    assert gap.value == pytest.approx(0.5) and gap.high - gap.value > 0.2

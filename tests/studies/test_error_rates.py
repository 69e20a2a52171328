from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc

from derotate.common.jobs.runner import Runner
from derotate.golden import InputError, changed, load_design, transmit
from derotate.link.qam import nearest_labels
from derotate.link.transmission import data_symbols
from derotate.studies.error_rates import (
    Curve,
    Stop,
    Tally,
    compare,
    counting,
    error_rates,
    find_target,
    gap_db,
    measure,
    required_ebn0_db,
    sweep,
)
from derotate.studies.error_rates.values import expand, parse_decibels
from derotate.studies.models import make_receiver

DESIGN = load_design()


def closed_form_ber(order, ebn0_db, channel="awgn"):
    """Cho and Yoon's sum for Gray-coded square QAM, each term averaged over the fading."""
    side, bits = max(round(order**0.5), 2), np.log2(order)
    unit_snr = 10 ** (ebn0_db / 10) * (1 if order == 2 else 1.5 * bits / (order - 1))
    total = 0
    for k in range(side.bit_length() - 1):
        i = np.arange(side - side // 2 ** (k + 1))
        weights = (-1.0) ** (i * 2**k // side) * (2**k - np.floor(i * 2**k / side + 0.5))
        snr = (2 * i + 1) ** 2 * unit_snr
        total += weights @ (erfc(np.sqrt(snr)) if channel == "awgn" else 1 - np.sqrt(snr / (1 + snr)))
    return total / side / np.log2(side)


def closed_form_ebn0_db(target):
    return brentq(lambda level: closed_form_ber(16, level) - target, 0, 20)


def counts(points):
    return [
        (p.symbols, p.errors, p.symbol_errors.errors, p.squared_error, p.bit_errors.interval())
        for p in points
    ]


def assert_rate(tally, expected):
    assert abs(tally.errors - expected * tally.trials) < 4 * tally.variance**0.5


@pytest.mark.parametrize("single", [True, False])
@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
@pytest.mark.parametrize(("order", "ebn0_db"), [(2, 5), (4, 5), (16, 9), (64, 13), (256, 17)])
def test_ideal_has_the_closed_form_ber(order, ebn0_db, channel, single):
    design = changed(DESIGN, {"link.qam": order, "channel.model": channel})
    [point] = measure([(Curve(design, "ideal"), ebn0_db)], Stop(4096), single=single)
    assert point.bits == 4096 * 56 * np.log2(order)
    assert_rate(point.bit_errors, closed_form_ber(order, ebn0_db, channel))


def test_ideal_has_the_closed_form_ser_and_evm_among_training_and_staggered_pilots():
    design = changed(DESIGN, ["link.frame_symbols=7", "link.training_symbols=2", "link.pilot_shift=3"])
    [[point]] = error_rates([Curve(design, "ideal")], [8], Stop(3000))
    assert (point.symbols, point.bits) == (429 * 7, 429 * 5 * 56 * 4)
    assert_rate(point.symbol_errors, 1 - (1 - 0.75 * erfc(np.sqrt(0.4 * 10**0.8))) ** 2)
    assert point.evm_db == pytest.approx(-8 - 10 * np.log10(4), abs=4 * 4.34 / np.sqrt(point.bits / 4))


def test_single_precision_decides_as_double_does(rng):
    double = transmit(DESIGN, 500, rng).batch(11)
    arrays = {name: getattr(double, name).astype(np.complex64) for name in ("samples", "channel", "known")}
    results = [make_receiver(DESIGN)(batch).symbols for batch in (double, replace(double, **arrays))]
    assert results[1].dtype == np.complex64
    first, second = (nearest_labels(data_symbols(DESIGN.link, symbols), 16) for symbols in results)
    assert np.count_nonzero(first != second) <= 1


def test_counts_depend_on_neither_jobs_nor_other_points_nor_rounds(monkeypatch):
    curves, stop = [Curve(DESIGN, "ideal"), Curve(DESIGN, "cpe")], Stop(errors=300, max_symbols=4500)
    expected = error_rates(curves, [8, 11, 13], stop, seed=3)
    with Runner(jobs=3) as runner:
        assert list(map(counts, error_rates(curves, [8, 11, 13], stop, seed=3, runner=runner))) == list(
            map(counts, expected)
        )
    assert counts(error_rates(curves[1:], [13], stop, seed=4)[0]) != counts(expected[1][2:])
    monkeypatch.setattr(sweep, "_ROUND_BLOCKS", 1)
    assert counts(error_rates(curves[1:], [13], stop, seed=3)[0]) == counts(expected[1][2:])


def test_a_point_stops_on_its_errors_or_its_cap_and_reports_progress():
    shown = []
    [[early, later, capped]] = error_rates(
        [Curve(DESIGN, "ideal")], [6, 11, 20], Stop(errors=300, max_symbols=5000), progress=shown.append
    )
    assert early.symbols < later.symbols < capped.symbols == 5000
    assert later.errors >= 300
    assert capped.errors == capped.bit_errors.interval()[0] == 0 < capped.bit_errors.interval()[1]
    assert shown == sorted(shown) and shown[-1] == 1


@pytest.mark.parametrize(("bad_share", "burst"), [(0.5, 1), (0.02, 40), (0.002, 40)])
def test_intervals_cover_the_rate_when_errors_come_in_bursts(rng, bad_share, burst):
    covered, widths = 0, []
    for _ in range(400):
        tally = Tally(1000)
        tally.count(0, (rng.random(2000) < bad_share) * rng.geometric(1 / burst, 2000))
        low, high = tally.interval()
        covered += low <= bad_share * burst / 1000 <= high
        widths.append((high - low) / (bad_share * burst / 1000))
    # With four bursts expected, their sizes are hardly known, and a little coverage is lost.
    assert covered >= 400 * (0.92 if bad_share > 0.01 else 0.88)
    spread = np.sqrt((2 - 1 / burst) / (2000 * bad_share))
    assert np.median(widths) < 2 * 3.92 * spread


def test_gap_intervals_match_the_scatter_between_seeds_and_gain_from_pairing():
    curves = [Curve(changed(DESIGN, ["oscillator.beta_t=0.0005"]), name) for name in ("ideal", "none")]
    gaps, crossings = [], []
    for seed in range(40):
        ideal, ours = error_rates(curves, [7.7, 8.2], Stop(512), seed=seed)
        gaps.append(gap_db(ours, ideal, 1e-2))
        crossings.append(required_ebn0_db(ideal, 1e-2))
    gaps, crossings = [gap for gap in gaps if gap], [crossing for crossing in crossings if crossing]
    margin = np.mean([gap.high - gap.value for gap in gaps])
    assert 0.7 < margin / (1.96 * np.std([gap.value for gap in gaps], ddof=1)) < 1.6
    assert margin < np.mean([crossing.high - crossing.value for crossing in crossings])
    assert np.mean([found.low <= closed_form_ebn0_db(1e-2) <= found.high for found in crossings]) > 0.85


@pytest.mark.parametrize("levels", [[9.5, 11.5], [6, 9, 12], [5.5, 7.5, 9.5, 11.5, 13.5], [10.25, 10.75]])
def test_the_interval_allows_for_interpolation(levels):
    points = [counting.empty_point(Curve(DESIGN, "ideal"), level) for level in levels]
    for point in points:  # Counts with no scatter at all.
        point.bit_errors.group_frames += 10**9
        point.bit_errors.group_errors += round(224e9 * closed_form_ber(16, point.ebn0_db))
    found = required_ebn0_db(points, 1e-3)
    assert found.low <= closed_form_ebn0_db(1e-3) <= found.high < found.low + 0.3
    assert required_ebn0_db(points, 1e-9) is required_ebn0_db(points, 0.2) is None


@pytest.mark.parametrize("start_db", [-5, 30])
def test_the_search_finds_the_target_in_few_long_points(start_db):
    ideal, floored = find_target(
        [Curve(DESIGN, "ideal"), Curve(DESIGN, "none")], 1e-3, 4096, start_db=start_db
    )
    assert len(ideal) <= 4
    found = required_ebn0_db(ideal, 1e-3)
    assert abs(found.value - closed_form_ebn0_db(1e-3)) < found.high - found.low
    assert [point.ebn0_db for point in floored] == [50]
    assert gap_db(floored, ideal, 1e-3) is None


def test_ideal_is_found_for_the_gap_when_it_was_not_asked_for():
    [series] = compare(DESIGN, ["codebook"], ebn0_db=[12, 13], stop=Stop(3000)).series
    expected = series.required_ebn0_db.value - closed_form_ebn0_db(1e-3)
    assert series.gap_db.low < expected < series.gap_db.high


def test_a_coded_link_counts_information_bits_and_gains_from_its_code():
    design = changed(DESIGN, ["link.code=conv", "channel.model=rayleigh"])
    [[point]] = error_rates([Curve(design, "ideal")], [10], Stop(1990))
    assert point.symbols == 2000
    assert 0.49 < point.bits / (2000 * 224) < 0.5
    assert point.bit_errors.interval()[1] < closed_form_ber(16, 10, "rayleigh") / 2


def test_a_receiver_s_own_bits_are_counted():
    curve = Curve(changed(DESIGN, ["link.code=conv"]), "ideal")
    zeros = np.zeros((10, counting.empty_point(curve, 0).bit_errors.per_frame), dtype=np.uint8)
    receiver = make_receiver(curve.design)
    curve = Curve(curve.design, lambda batch: replace(receiver(batch), bits=zeros))
    assert_rate(measure([(curve, 30)], Stop(200))[0].bit_errors, 0.5)


def test_ratios_are_scaled_down_only_where_ici_remains(rng):
    design = changed(DESIGN, ["link.qam=4"])
    sent, shares = transmit(design, 500, rng), []
    for name in ("ideal", "cpe"):
        batch = sent.batch(25, phase_noise=name != "ideal")
        precision = counting.llr_precision(
            design.link, batch, make_receiver(design.with_receiver(name))(batch)
        )
        shares.append(np.mean(1 / precision) - batch.noise_variance)
    assert 0 <= shares[0] < 0.01 * batch.noise_variance
    assert shares[1] == pytest.approx(design.oscillator.ici_power(design.link), rel=0.2)


def test_lists_and_ranges():
    assert parse_decibels("--ebn0", ["-2,0:0.1:0.3", "12:-2:8,10", "1:3"]) == [
        -2,
        0,
        0.1,
        0.2,
        0.3,
        12,
        10,
        8,
        1,
        2,
        3,
    ]
    assert expand("100:100:300,awgn") == ["100", "200", "300", "awgn"]
    for text in ("", "nan", "8;10", "8:14:2", "1:0:5", "5:1", "0:1e-30:50", "1:2:3:4"):
        with pytest.raises(InputError):
            parse_decibels("--ebn0", [text])

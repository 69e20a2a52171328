"""The loss on a recording is what a decoder would see, and no frame can hide it."""

from dataclasses import replace

import numpy as np
import pytest

from derotate.fixedpoint import node_table
from derotate.golden import InputError, changed, load_design, save_design, transmit
from derotate.golden.wifi import capture_batch, modulate, with_fcs
from derotate.studies import wordlength as study
from derotate.studies.against_golden import with_accepted_loss
from derotate.studies.decode import decode
from derotate.studies.recorded.score import half_width
from derotate.studies.verify import verify
from derotate.studies.wordlength.loss.conditions import yardstick
from derotate.studies.wordlength.output import tables
from derotate.studies.wordlength.tuning.searching import Candidate, Result
from derotate.studies.wordlength.tuning.space import CORDIC_BOUNDS

WIFI = load_design("wifi", {"receiver": "cpe"})
MODELS = ("golden", "fixed")
COARSE = changed(WIFI, {"formats.sample": "fxp-s8/4"})
SMALL = load_design(overrides={"receiver": "none", "link.fft_size": 16, "oscillator.beta_t": 0})


def frames(count, seed, snr_db=27, rate_mbps=54, length=200):
    """Return frames in noise, each through its own channel of four taps."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(count):
        taps = rng.normal(size=(4, 2)) @ [1, 1j] * np.exp(-np.arange(4) / 2)
        clean = np.convolve(modulate(with_fcs(rng.bytes(length)), rate_mbps), taps / np.linalg.norm(taps))
        padded = np.pad(clean * np.exp(0.02j * np.arange(len(clean))), 150)
        found.append(padded + rng.normal(size=(len(padded), 2)) @ [1, 1j] * 0.64 * 10 ** (-snr_db / 20))
    return found


def saved(path, parts):
    np.concatenate(parts).astype("<c8").tofile(path)
    return path


def ruined_frame():
    [frame] = frames(1, seed=9)
    frame[600:-150] = np.random.default_rng(9).permutation(frame[600:-150])
    return frame


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("capture") / "fading.cf32", frames(40, seed=1))


@pytest.fixture(scope="module")
def bench(capture):
    return study.Bench(WIFI, study.read_recording(capture, WIFI))


@pytest.mark.parametrize(
    ("field", "wreck"),
    [
        ("symbols", lambda symbols: symbols * 1.1),
        ("symbols", lambda symbols: symbols * np.exp(0.1j)),
        ("symbols", np.zeros_like),
        ("weights", lambda weights: np.rint(2 * weights) / 2),
        ("weights", lambda weights: np.roll(weights, 20, axis=1)),
        ("weights", np.ones_like),
        ("weights", np.zeros_like),
    ],
)
def test_the_loss_shows_a_wrecked_output(bench, field, wreck):
    stick = yardstick(bench.own)
    assert stick.shares_db(replace(stick.golden, **{field: wreck(getattr(stick.golden, field))})).sum() > 1


def test_the_weights_common_scale_costs_a_decoder_nothing(bench):
    stick = yardstick(bench.own)
    assert abs(stick.shares_db(replace(stick.golden, weights=8 * stick.golden.weights)).sum()) < 1e-3


def test_weights_count_in_a_file_of_symbols_too():
    design = changed(SMALL, {"channel.model": "rayleigh", "link.frame_symbols": 8})
    bench = study.Bench(design, transmit(design, 256, np.random.default_rng(0)).batch(20))
    assert bench.loss(design).high < 0.1 and bench.loss(changed(design, {"formats.weight": "UQ4.1"})).low > 1


@pytest.mark.parametrize(("read", "packets"), [(study.read_recording, 41), (capture_batch, 24)])
def test_one_ruined_or_weak_frame_moves_the_loss_by_no_more_than_its_share(read, packets, capture, tmp_path):
    """A plain batch has no checksums, and its short packets are joined."""
    outliers = [ruined_frame(), *frames(1, seed=8, snr_db=9, rate_mbps=6)]
    mixed = saved(tmp_path / "mixed.cf32", [*frames(40, seed=1), *outliers])
    before, after = (study.Bench(COARSE, read(path, WIFI)).loss(COARSE).value for path in (capture, mixed))
    assert before > 2 and after == pytest.approx(before, rel=2 / packets)


def test_bad_checksums_are_left_out_and_counted(tmp_path):
    good, bad = frames(3, seed=2, snr_db=35), [ruined_frame()]
    mixed, ruined = (
        study.Bench(WIFI, study.read_recording(saved(tmp_path / "a.cf32", parts), WIFI))
        for parts in (good + bad, bad)
    )
    assert mixed.measure.endswith("in 3 packets, leaving out 1 with a bad checksum")
    assert ruined.measure.endswith("none of which has a good checksum")
    with pytest.raises(InputError, match="a search needs 4 packets"):
        study.search(mixed, [0.1])


def test_checksums_count_the_frames_that_decode_loses(bench, capture):
    design = changed(WIFI, {"formats.weight": "fxp-u4/1"})
    golden, fixed = ({f.start for f in decode(capture, design, model) if f.fcs_ok} for model in MODELS)
    assert bench.loss(design, attempt=1).lost_frames == len(golden - fixed) > 0
    assert bench.loss(WIFI, attempt=1).lost_frames == 0


def test_frames_lost_against_the_score_fail_the_budget(capture):
    """The halves are blind to one loud frame that is not among those that confirm."""
    recording = study.read_recording(capture, WIFI)
    first = recording.rows()[0]
    recording.samples[first] *= 30
    recording.channel[first] *= 30
    loss = study.Bench(WIFI, recording).loss(WIFI, attempt=1)
    result = Result(0.1, Candidate(WIFI, loss, None), None, None)
    assert loss.high < 0.1 and not result.met and "good frames are lost: 1" in tables.verdict(result)


def test_a_search_keeps_the_weights_that_fresh_frames_need(bench, tmp_path):
    others = [*node_table(WIFI).keys() - {"weight"}, *CORDIC_BOUNDS]
    [result] = study.search(bench, [0.3], keep=["rounding", "drafts", *others])
    assert result.met and result.tuned.design != WIFI and "frame" in tables.verdict(result)
    fresh = saved(tmp_path / "fresh.cf32", frames(60, seed=3))
    good = [sum(f.fcs_ok for f in decode(fresh, one, "fixed")) for one in (WIFI, result.tuned.design)]
    assert good[1] >= good[0] - 1  # One frame in 60 may lie within 0.3 dB of failing.


@pytest.mark.parametrize("attempt", [0, 1])
def test_the_interval_covers_95_percent_where_packets_differ(attempt):
    """Each packet has its own level, and so its own loss."""
    design, runs, packets, symbols = changed(SMALL, {"formats.sample": "fxp-s8/4"}), 100, 16, 16
    rng, losses = np.random.default_rng(attempt), []
    for _ in range(runs):
        batch = transmit(design, packets * symbols, rng).batch(16)
        gain = 10 ** (rng.uniform(-6, 6, (packets, 1)) / 20).repeat(symbols, axis=0)
        recording = replace(batch, samples=batch.samples * gain, channel=batch.channel * gain)
        losses.append(study.Bench(design, recording).loss(design, attempt=attempt))
    truth = np.mean([loss.value for loss in losses])
    covered = np.mean([loss.low <= truth <= loss.high for loss in losses])
    assert covered >= 0.95 - 3 * (0.95 * 0.05 / runs) ** 0.5
    spread = np.std([loss.value for loss in losses])
    assert np.mean([loss.high - loss.value for loss in losses]) < 3 * spread


def test_the_interval_allows_for_a_skewed_loss():
    """Student's own covers 90 % of these."""
    runs = np.random.default_rng(0).gamma(0.25, 4, (1000, 60))
    covered = np.mean([abs(losses.mean() - 1) <= half_width(losses / 60) for losses in runs])
    assert covered >= 0.95 - 3 * (0.95 * 0.05 / len(runs)) ** 0.5
    assert half_width(np.zeros(5)) == 0 and half_width(np.ones(1)) == np.inf


def test_verify_sees_a_loss_behind_a_ruined_frame(tmp_path):
    path = saved(tmp_path / "mixed.cf32", [*frames(2, seed=1, length=20), ruined_frame()])
    told = []
    result = verify(COARSE, tmp_path, simulator="icarus", capture=path, tell=told.append)
    assert result.loss_db > 2 and [line.split(":")[0] for line in result.failures] == ["against_golden"]
    assert any("leaving out 1 with a bad checksum" in line for line in told)


def test_a_design_tuned_in_much_noise_passes_plain_verify_until_it_is_ruined(tmp_path):
    noisy = transmit(SMALL, 256, np.random.default_rng(0)).batch(4)
    [result] = study.search(study.Bench(SMALL, noisy), [0.5], keep=["rounding", *list(node_table(SMALL))[1:]])
    tuned = load_design(save_design(result.tuned.design, tmp_path / "tuned.toml"))
    passed = verify(tuned, tmp_path, simulator="icarus", symbols=10)
    assert passed.passed and passed.loss_db > 1
    ruined = changed(tuned, {"formats.symbol": "fxp-s3/0"})
    assert verify(ruined, tmp_path, simulator="icarus", symbols=10).failures[0].startswith("against_golden")
    assert with_accepted_loss(SMALL) == SMALL

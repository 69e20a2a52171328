import numpy as np
import pytest
from scipy.special import ndtr

from derotate.design.loading import changed
from derotate.link.channels import draw_channel
from derotate.studies.error_rates import Curve
from derotate.studies.reproduce import reproduce
from derotate.studies.reproduce.cpec import curves
from derotate.studies.reproduce.cpec.slips import fit_slip_rate
from derotate.studies.reproduce.cpec.sweep import Counts, pick_channels, sweep


def test_weighted_channels_keep_the_mean_and_favour_fades(rng):
    design = curves.design_for(64, "Both")
    link = changed(design, ["link.frame_symbols=1", "link.training_symbols=0"]).link
    plain = np.abs(draw_channel(design.channel, link, 20_000, rng)).min(axis=1)
    channels, weights = pick_channels(design, 1500, rng)
    picked = np.abs(channels).min(axis=1)
    margin = 4 * np.hypot((picked * weights).std() / 1500**0.5, plain.std() / 20_000**0.5)
    assert (picked * weights).mean() == pytest.approx(plain.mean(), abs=margin)
    assert np.mean(picked < 0.3) > 10 * np.mean(plain < 0.3)


def test_slips_counted_in_short_frames_predict_long_bursts():
    short = Curve(curves.design_for(64, "Both, Nw = 1"))
    counts = sweep([(short, level) for level in (4.0, 5.0, 6.0)], 600)
    rate = fit_slip_rate(counts)
    long = Curve(changed(short.design, ["link.frame_symbols=501"]))
    (seen,) = sweep([(long, 8.0)], 160, seed=1)
    low, high = (-160 * np.expm1(-500 * rate.per_symbol(8.0, deviations)) for deviations in (-2, 2))
    assert low - 2 * low**0.5 < seen.slips.sum() < high + 2 * high**0.5


def test_a_gaussian_tail_is_recovered_and_costs_a_quarter_of_a_burst(rng):
    curve, frames = Curve(curves.design_for(64, "Both")), 100_000

    def counts(spnr_db):
        chance = -np.expm1(-50 * 2 * ndtr(-1.5 * 10 ** (spnr_db / 20)))
        return Counts(curve, spnr_db, np.zeros(frames), 1.0 * (rng.random(frames) < chance))

    rate = fit_slip_rate([counts(level) for level in (6.0, 7.0, 8.0)])
    assert rate.per_symbol(11, -3) < 2 * ndtr(-1.5 * 10**0.55) < rate.per_symbol(11, 3)
    ber = rate.applied(counts(11.0), 2500).errors.mean() / 6400
    assert ber == pytest.approx(rate.per_symbol(11) * 2500 / 4, rel=1e-3)
    assert fit_slip_rate([counts(6.0), counts(20.0)]) is None


def test_figure_8_shows_the_gain_of_feedback(tmp_path, monkeypatch):
    monkeypatch.setattr(curves, "_measured", {})
    monkeypatch.setitem(curves._FRAMES, 64, (400, 400))
    (outcome,) = reproduce(["cpec-fig8"], tmp_path)
    gains = {
        c.quantity.split(", ", 1)[1].split(":")[0]: c for c in outcome.comparisons if "above" in c.quantity
    }
    assert gains["Both"].low < 6 < gains["Both"].high
    assert gains["Tuned"].measured > 8
    assert gains["CPESE"].measured < gains["Both"].measured
    assert {path.suffix for path in outcome.files} == {".png", ".csv", ".json"}

import numpy as np
import pytest

from derotate.golden import codebook_error, load_design, make_batch, trajectories, transmit
from derotate.link.qam import hard_decisions
from derotate.studies.models import make_receiver


def book(levels, segments, **keys):
    return load_design(overrides={"codebook.levels": levels, "codebook.segments": segments, **keys})


def test_the_default_codebook_steps_by_the_centroid():
    phases = trajectories(load_design())
    assert phases.shape == (27, 4) and not phases[:, 0].any() and not phases[13].any()
    assert np.unique(np.diff(phases).round(6)).tolist() == [-0.111733, 0, 0.111733]


@pytest.mark.parametrize(
    ("segments", "levels", "expected"),
    [(1, 3, 1.0), (2, 2, 0.681), (4, 3, 0.346), (5, 2, 0.380), (8, 3, 0.193)],
)
def test_the_error_matches_an_independent_simulation(segments, levels, expected, rng):
    error = codebook_error(book(levels, segments), rng)
    # Both are means of 20,000 walks, and the other is given to three places.
    assert error.simulated == pytest.approx(expected, abs=4 * 2**0.5 * error.standard_error + 5e-4)


def test_the_analytic_error_is_equation_18(rng):
    assert codebook_error(load_design(), rng, walks=10).analytic == pytest.approx(0.4045, abs=5e-5)


def literal_search(design, batch):
    """Algorithm 1 as printed: one FFT for each trajectory."""
    size, pilots = design.link.fft_size, design.link.pilot_bins
    data = np.setdiff1d(design.link.active_bins, pilots)
    segment = np.arange(size) * design.codebook.segments // size
    for samples, channel, known in zip(
        *np.broadcast_arrays(batch.samples, batch.channel, batch.known), strict=True
    ):
        candidates = []
        for phases in trajectories(design):
            spectrum = np.fft.fft(samples * np.exp(-1j * phases[segment]), norm="ortho")
            if design.codebook.metric == "paper":
                gain = np.vdot(known[pilots], spectrum[pilots] / channel[pilots]) / np.sum(
                    abs(known[pilots]) ** 2
                )
                metric = np.sum(abs(spectrum[pilots] / channel[pilots] / gain - known[pilots]) ** 2)
            else:
                gain = np.exp(1j * np.angle(np.vdot(channel[pilots] * known[pilots], spectrum[pilots])))
                metric = np.sum(abs(spectrum[pilots] / gain - channel[pilots] * known[pilots]) ** 2)
            symbols = spectrum[data] / channel[data] / gain
            if design.codebook.metric == "decisions":
                metric += np.sum(
                    abs(channel[data] * (symbols - hard_decisions(symbols, design.link.qam))) ** 2
                )
            candidates.append((metric, len(candidates), symbols))
        yield min(candidates)[1:]


@pytest.mark.parametrize("metric", ["paper", "pilots", "decisions"])
@pytest.mark.parametrize(
    ("levels", "segments", "keys"),
    [
        (3, 4, {}),
        (2, 5, {"channel.model": "rayleigh", "link.qam": 64}),
        (4, 3, {"link.fft_size": 32, "link.pilots": [-9, 3, 4, 11], "link.active": list(range(-12, 13))}),
    ],
)
def test_the_fast_search_equals_the_literal_one(metric, levels, segments, keys, rng):
    design = book(levels, segments, receiver="codebook", **keys, **{"codebook.metric": metric})
    batch = transmit(design, 30, rng).batch(14)
    reception = make_receiver(design)(batch)
    indices, symbols = zip(*literal_search(design, batch), strict=True)
    assert reception.trajectory.tolist() == list(indices)
    np.testing.assert_allclose(reception.symbols[:, design.link.frame_data_mask()[0]], symbols, atol=1e-9)


def test_a_trajectory_from_the_book_is_undone_exactly(rng):
    design = load_design(overrides={"receiver": "codebook"})
    sent = transmit(design, 27, rng)
    samples = sent.faded * np.exp(1j * (trajectories(design).repeat(16, axis=1) + 2.5))
    reception = make_receiver(design)(make_batch(design.link, samples, np.ones(64), sent.symbols[:, ::8]))
    assert reception.trajectory.tolist() == list(range(27))
    np.testing.assert_allclose(reception.common_phase, 2.5)
    np.testing.assert_allclose(reception.symbols, sent.symbols, atol=1e-12)


def test_the_codebook_command(derotate):
    result = derotate.json("codebook", "--set", "codebook.levels=2")
    assert (result["size"], np.shape(result["phases"])) == (8, (8, 4))
    assert 0.4 < result["mse_simulated"] < result["mse_analytic"]
    assert "27 trajectories" in derotate("codebook").stdout
    assert "Did you mean levels?" in derotate.refused("codebook", "--set", "codebook.level=2")
    assert "Did you mean twiddle?" in derotate.refused("codebook", "--set", "formats.twidle=fxp-s9/7")

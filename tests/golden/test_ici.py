from dataclasses import replace

import numpy as np
import pytest

from derotate.common.errors import InputError
from derotate.golden import load_design
from derotate.golden.receivers.ici import stage as ici
from derotate.golden.receivers.ici.channel import estimate_channel
from derotate.golden.receivers.ici.plan import Ends, Series
from derotate.golden.stages import make_stage
from derotate.link.ofdm import complex_noise, phasor, power, to_samples, to_subcarriers
from derotate.link.qam import evm_db
from derotate.link.transmission import transmit
from derotate.studies.models import make_receiver
from derotate.studies.reproduce.ici.paper import EVA, EVERY_NINTH, ICI_RECEIVERS, estimated, lte


def series(design, ends=Ends.INTERPOLATED):
    return Series(design.link, design.ici, ends, not design.channel.known)


def receive(design, batch):
    return make_stage(design)(batch)


def turned(sent, phase):
    """Return the noise-free batch of a transmission with a phase of our own."""
    return replace(sent.batch(10), samples=sent.faded * phasor(phase))


def drift(symbols):
    """Return a phase that climbs steadily, through several turns in a frame."""
    return 0.6 * np.arange(symbols * 1024).reshape(symbols, 1024) / 1024


def test_the_preset_is_the_papers_link():
    design = lte()
    link = design.link
    assert (len(link.active_bins), len(link.pilot_bins), link.sample_rate_hz / link.fft_size) == (
        600,
        18,
        15e3,
    )
    assert [series(design, ends).edge for ends in Ends] == [0, 70, 155]


@pytest.mark.parametrize("harmonics", [0, 1, 3])
def test_the_fit_is_equation_14(rng, harmonics):
    sent, received = complex_noise(rng, (2, 64))
    orders = np.arange(-harmonics, harmonics + 1)
    matrix = np.transpose([np.roll(sent, order) for order in orders])
    profile = np.zeros(64, dtype=complex)
    profile[orders] = np.linalg.lstsq(matrix, received)[0]
    rebuilt = to_samples(sent[None])
    fitted = ici.fit_series(to_samples(received) * rebuilt.conj(), power(rebuilt), harmonics)
    np.testing.assert_allclose(fitted[0], 64 * np.fft.ifft(profile), atol=1e-5)


def test_interpolation_goes_the_shorter_way_round_and_stops_at_a_frames_end():
    phase = np.repeat([[3.0], [-3.0], [1.0]], 8, axis=1)
    joined = ici.interpolate_tails(phase, 2, np.array([1, 1, 2]))
    np.testing.assert_allclose(joined.ravel()[6:10], 3 + (2 * np.pi - 6) * np.arange(4) / 4)
    np.testing.assert_array_equal(joined.ravel()[10:], phase.ravel()[10:])


def test_neighbours_stay_within_a_frame_and_within_a_shared_estimate():
    frames = {"link.frame_symbols": 3, "ici.channel_symbols": 2}
    assert np.array_equal(series(lte(frames)).neighbours(5), [[0, 0, 1, 3, 3], [1, 2, 2, 4, 4]])
    shared = lte(frames, estimated("separated"))
    assert np.array_equal(series(shared).neighbours(5), [[0, 0, 2, 3, 3], [1, 1, 2, 4, 4]])


def test_mending_the_tails_follows_a_drift_that_the_series_cannot(rng):
    sent, active = transmit(lte(), 12, rng), lte().link.active_bins
    batch = turned(sent, drift(12))
    petrovic, bittner, li_te = (
        evm_db(
            make_receiver(lte({"receiver": name}))(batch).symbols[1:-1, active], sent.symbols[1:-1, active]
        )
        for name in ICI_RECEIVERS
    )
    # A sawtooth of height a has a²/(2π²k²) in harmonics ±k, and the active band holds most of what is left.
    left_db = 10 * np.log10(0.6**2 / (2 * np.pi**2) * (np.pi**2 / 6 - 1 - 1 / 4 - 1 / 9))
    assert petrovic == pytest.approx(left_db, abs=0.5)
    assert li_te < bittner < petrovic - 3


@pytest.mark.parametrize("iterations", [1, 2])
def test_each_iteration_looks_one_symbol_further_ahead(rng, iterations):
    design = lte({"ici.iterations": iterations})
    batch = transmit(design, 12, rng).batch(6)
    whole = receive(design, batch).symbols
    np.testing.assert_allclose(receive(design, batch[: 2 + iterations]).symbols[:2], whole[:2], atol=1e-9)
    assert not np.allclose(receive(design, batch[: 1 + iterations]).symbols[:2], whole[:2], atol=1e-9)


def test_more_iterations_clear_a_drift_that_two_do_not(rng):
    sent, active = transmit(lte(), 12, rng), lte().link.active_bins
    batch = turned(sent, 3 * drift(12))
    two, ten = (
        evm_db(
            receive(lte({"ici.iterations": count}), batch).symbols[1:-1, active],
            sent.symbols[1:-1, active],
        )
        for count in (2, 10)
    )
    assert ten < two - 3


def test_no_iterations_is_receiver_cpe(rng):
    batch = transmit(lte(), 12, rng).batch(12)
    ours, cpe = (make_receiver(lte(keys))(batch) for keys in ({"ici.iterations": 0}, {"receiver": "cpe"}))
    np.testing.assert_array_equal(ours.symbols, cpe.symbols)


@pytest.mark.parametrize(("method", "run"), [("one-shot", 1), ("separated", 12), ("separated", 4)])
def test_the_estimate_keeps_the_common_phase_of_its_runs_first_symbol(rng, method, run):
    design = lte(EVA, EVERY_NINTH, estimated(method), {"ici.channel_symbols": run})
    sent, common = transmit(design, 24, rng), rng.uniform(-np.pi, np.pi, (24, 1))
    found = estimate_channel(series(design), replace(turned(sent, common), channel=np.zeros((1, 1024))))
    expected, pilots = sent.channel * phasor(np.repeat(common[::run], run, axis=0)), design.link.pilot_bins
    np.testing.assert_allclose(found[:, pilots], expected[:, pilots], atol=1e-9)
    # A cubic spline misses a tap at delay τ by at most 5(2πτΔf)⁴/384; over EVA's taps that is -29 dB.
    assert evm_db(found[:, design.link.active_bins], expected[:, design.link.active_bins]) < -29


def test_separation_divides_the_estimates_noise_by_the_symbols_in_a_run(rng):
    settings = {"oscillator.model": "wiener", "oscillator.beta_t": 0}
    design = lte(settings, EVERY_NINTH, estimated("separated"))
    batch = transmit(design, 240, rng).batch(30)
    at_pilots = estimate_channel(series(design), batch)[::12, design.link.pilot_bins]
    variance = at_pilots.var(axis=1, ddof=1).mean()
    assert variance == pytest.approx(batch.noise_variance / 12, rel=4 / at_pilots.size**0.5)


def test_only_petrovic_reads_the_estimator(rng):
    batch = transmit(lte(), 12, rng).batch(12)
    for name in ICI_RECEIVERS:
        least_squares, mmse = (
            receive(lte({"receiver": name, "ici.estimator": kind}), batch).symbols
            for kind in ("least-squares", "mmse")
        )
        assert np.array_equal(least_squares, mmse) == (name != "petrovic")


@pytest.mark.parametrize("name", ICI_RECEIVERS)
@pytest.mark.parametrize("known", [True, False])
def test_degenerate_input_gives_finite_symbols(rng, name, known):
    design = lte({"receiver": name, "channel.known": known})
    batch = transmit(design, 12, rng).batch(12)[:3]
    impulse = to_subcarriers(np.eye(1, 1024) * 32)
    for odd in (
        batch[:0],
        batch[:1],
        replace(batch, samples=0 * batch.samples),
        replace(batch, channel=0 * batch.channel),
        replace(batch, channel=impulse, known=impulse, known_mask=np.ones((1, 1024), dtype=bool)),
    ):
        symbols = receive(design, odd).symbols
        assert symbols.shape == odd.samples.shape
        assert np.isfinite(symbols).all()


@pytest.mark.parametrize("model", ["golden", "fixed"])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ici.interpolation_samples": 33}, "ici.interpolation_samples = 33 .* at most 32"),
        ({"receiver": "bittner", "ici.shift_samples": 40}, "ici.shift_samples = 40"),
        ({"link.fft_size": 16, "ici.harmonics": 8}, "ici.harmonics = 8 .* at most 7"),
        ({"channel.known": False, "link.pilot_shift": 3}, "link.pilot_shift to 0"),
    ],
)
def test_keys_that_do_not_fit_the_link_are_refused(rng, model, settings, message):
    design = load_design("best-match", {"receiver": "li-te"} | settings)
    with pytest.raises(InputError, match=message):
        make_receiver(design, model)(transmit(design, 2, rng).batch(12))

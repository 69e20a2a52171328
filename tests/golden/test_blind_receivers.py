from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from derotate.golden import InputError, load_design, make_batch, transmit
from derotate.golden.receivers.blind.ascent import believed_subcarriers
from derotate.golden.receivers.blind.plan import axis_variance, cpe_std, grid_slopes, reliability, reward
from derotate.link.ofdm import power, to_subcarriers
from derotate.link.qam import hard_decisions
from derotate.studies.error_rates import Curve, Stop, error_rates
from derotate.studies.models import make_receiver

PILOTS = {"link.pilots": list(range(0, 64, 8))}
ASCENT = {"blind.search": "ascent"}


def blind(*settings, **keys):
    return load_design("blind-cpe", {key: value for part in (*settings, keys) for key, value in part.items()})


def turned(design, rng, degrees):
    """Return a transmission and its noise-free batch under a constant rotation."""
    sent = transmit(design, 20, rng)
    return sent, replace(sent.batch(200), samples=sent.faded * np.exp(1j * np.radians(degrees)))


@pytest.mark.parametrize("margin", [0.5, 2.9, 3.5, 20.0])
@pytest.mark.parametrize("magnitude", [10**0.5, 98**0.5])
def test_reliability_is_the_integral_of_the_papers_approximation(magnitude, margin):
    std = np.radians(6)
    inside, edge = 1 - 2 * norm.sf(margin), 0.5 - norm.sf(2 * margin)

    def integral(reach, last):
        corners = np.arcsin(reach / magnitude * np.array([max(0, 1 - 3 / margin), 1]))
        return quad(
            lambda angle: np.interp(angle, corners, [inside**2, last]) * norm.pdf(angle, scale=std),
            *(0, corners[1]),
            points=corners[:1],
        )[0]

    expected = integral(1, edge * inside) + integral(2**0.5, edge**2)
    assert reliability(np.array(magnitude), np.array(margin), std) == pytest.approx(expected, abs=1e-7)


def test_ascent_follows_eq_11_toggle_by_toggle(rng):
    design = blind(ASCENT, {"oscillator.std_deg": 6})
    batch = transmit(design, 30, rng).batch(20)
    symbols, weights = to_subcarriers(batch.samples) / batch.channel, power(batch.channel)
    decided, variance = hard_decisions(symbols, 64), axis_variance(design)
    believed = believed_subcarriers(design, symbols, decided, weights, batch.known_mask, 64)
    assert 0 < believed.mean() < 1
    for z, d, w, found in zip(symbols, decided, weights, believed, strict=True):
        rewards = reward(design, 64, power(d), w)

        def likelihood(chosen, z=z, d=d, w=w, rewards=rewards):
            prior = variance / cpe_std(design) ** 2
            angle = (w * z * d.conj())[chosen].sum().imag / (prior + (w * power(d))[chosen].sum())
            return (rewards - w * power(z - (1 + 1j * angle) * d))[chosen].sum() - prior * angle**2

        visits = sorted(range(64), key=lambda k, d=d, w=w: (round(abs(d[k]), 6), -w[k]))
        chosen = visits[:8]
        for subcarrier in visits[8:]:
            if likelihood([*chosen, subcarrier]) >= likelihood(chosen):
                chosen.append(subcarrier)
        assert sorted(chosen) == np.flatnonzero(found).tolist()


@pytest.mark.parametrize("receiver", ["cpe-map", "dd-ml", "dd-map"])
def test_small_rotations_give_eq_4_and_5(rng, receiver):
    design = blind(PILOTS, {"blind.design_ebn0_db": 5}, receiver=receiver)
    sent, batch = turned(design, rng, 0.5)
    energy = (power(sent.channel * sent.symbols) * (sent.known_mask | (receiver != "cpe-map"))).sum(axis=1)
    prior = 0 if receiver == "dd-ml" else axis_variance(design) / cpe_std(design) ** 2
    expected = np.radians(0.5) * energy / (energy + prior)
    assert make_receiver(design)(batch).common_phase == pytest.approx(expected, rel=np.radians(0.5) ** 2)


@pytest.mark.parametrize("degrees", [-12, 10])
@pytest.mark.parametrize("settings", [{}, ASCENT, PILOTS, {"link.qam": 256}], ids=str)
def test_searches_undo_a_rotation_that_defeats_plain_decisions(rng, settings, degrees):
    design = blind(settings)
    sent, batch = turned(design, rng, degrees)
    for receiver, is_right in (("blind", True), ("dd-map", False)):
        symbols = make_receiver(design.with_receiver(receiver))(batch).symbols
        decided = hard_decisions(symbols, design.link.qam)
        assert np.isclose(decided, sent.symbols)[~sent.known_mask.repeat(20, axis=0)].all() == is_right


@pytest.mark.parametrize(("std_deg", "search"), [(3, "ascent"), (3, "grid"), (6, "grid")])
def test_ber_is_within_a_tenth_of_the_true_cpe_reference(std_deg, search):
    design = blind({"oscillator.std_deg": std_deg, "blind.search": search})
    curves = [Curve(design, receiver) for receiver in ("true-cpe", "blind", "dd-map")]
    reference, ours, plain = error_rates(curves, np.array([30, 50]) - 10 * np.log10(6), Stop(8000))
    assert all(point.ber < 1.1 * best.ber for point, best in zip(ours, reference, strict=True))
    assert plain[-1].ber > 1.1 * reference[-1].ber


def test_the_grid_removes_the_coded_floor():
    design = blind({"oscillator.std_deg": 6, "link.code": "ldpc"})
    [plain], [grid] = error_rates([Curve(design, "dd-map"), Curve(design)], [30], Stop(3000))
    assert plain.bit_errors.bad_frames > 20 and grid.errors == 0


def test_blind_starts_the_refinement_with_no_pilots():
    design = blind({"oscillator.std_deg": 6})
    [start], [refined] = error_rates([Curve(design), Curve(design, "refined")], [42], Stop(2000))
    assert refined.bit_errors.interval()[1] < start.bit_errors.interval()[0]


@pytest.mark.parametrize("model", ["golden", "fixed"])
@pytest.mark.parametrize("search", ["grid", "ascent"])
def test_a_share_is_received_whatever_other_users_send(rng, search, model):
    sent, batch = turned(blind({"channel.model": "awgn"}), rng, 9)
    user = blind({"link.active": list(range(8, 32)), "blind.search": search, "blind.trusted": 2})
    symbols = make_receiver(user, model)(make_batch(user.link, batch.samples, np.ones(64), [])).symbols
    assert np.allclose(hard_decisions(symbols, 64)[:, 8:32], sent.symbols[:, 8:32])
    assert not symbols[:, 32:].any()


@pytest.mark.parametrize("model", ["golden", "fixed"])
@pytest.mark.parametrize("settings", [{}, ASCENT, {"blind.phases": 1}, {"receiver": "dd-ml"}], ids=str)
def test_no_symbols_no_signal_and_no_phase_noise(model, settings):
    design = blind(settings, {"oscillator.std_deg": 0})
    receive = make_receiver(design, model)
    for count, channel in ((0, 1), (1, 0), (2, 1)):
        result = receive(make_batch(design.link, np.zeros((count, 64)), np.full(64, channel), []))
        assert result.symbols.shape == (count, 64) and not result.symbols.any()
        assert np.abs(result.common_phase).max(initial=0) < 2 * np.pi / 2**12


@pytest.mark.parametrize("qam", [4, 16, 64, 256])
def test_a_wide_grid_stays_fine_enough_and_short_of_the_quarter_turn_ambiguity(qam):
    phases = np.arctan(grid_slopes(blind({"link.qam": qam, "oscillator.std_deg": 60})))
    assert phases[-1] < np.pi / 4 and np.diff(phases).max() < 1 / (qam**0.5 - 1)


def test_refusals_say_what_to_do():
    with pytest.raises(InputError, match=r"blind\.phases = 8: must be odd"):
        blind({"blind.phases": 8})
    with pytest.raises(InputError, match=r"link\.pilots is empty"):
        make_receiver(blind(receiver="cpe-map"))
    design = blind(receiver="true-cpe")
    with pytest.raises(InputError, match="only a simulation"):
        make_receiver(design)(make_batch(design.link, np.ones(64), np.ones(64), []))

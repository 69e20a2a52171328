import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

from derotate.golden import InputError, changed, load_design, trajectories, transmit
from derotate.golden.blocks.decisions import decided_symbols
from derotate.golden.receivers.codebook import stage as codebook
from derotate.golden.receivers.joint import stage as joint
from derotate.golden.receivers.joint.channel import from_modes, pilot_ratios, project
from derotate.golden.receivers.joint.plan import (
    ChannelWarning,
    frame_filter,
)
from derotate.golden.stages import make_stage
from derotate.link.ofdm import power, to_subcarriers


def receive(design, batch):
    return make_stage(design)(batch)


FORMS = ["best", "paper"]
LINK = {"receiver": "joint", "link.code": "conv", "link.pilot_shift": 3, "channel.model": "rayleigh"}


def design_with(**keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return load_design("best-match", {**LINK, "channel.known": False, **keys})


def printed_pass(design, batch, known, doppler):
    """Steps 4 to 20 for one frame, with eq. 19 to 30 written out on the subcarriers."""
    powers = np.exp(-np.arange(10) / 3)
    taps = np.exp(-2j * np.pi * np.outer(np.arange(64), np.arange(10)) / 64)
    across = taps * powers / powers.sum() @ taps.conj().T
    history, results = [], []
    for m, (samples, sent) in enumerate(zip(batch.samples, known, strict=True)):
        own, past = np.flatnonzero(sent), history[-2:]
        times = np.concatenate([np.full(len(b), t) for t, b, _ in [*past, (m, own, None)]])
        bins = np.concatenate([*(b for _, b, _ in past), own])
        among = j0(2 * np.pi * doppler * (times[:, None] - times)) * across[np.ix_(bins, bins)]
        towards = j0(2 * np.pi * doppler * (m - times)) * across[:, bins]
        mmse = towards @ np.linalg.inv(among + batch.noise_variance * np.eye(len(bins)))
        tried = []
        for k, phases in enumerate(trajectories(design)):
            spectrum = to_subcarriers(samples * np.exp(-1j * phases.repeat(16)))
            ratios = spectrum[own] / sent[own]
            equalised = spectrum / (mmse @ np.concatenate([*(r for *_, r in past), ratios]))
            equalised /= np.vdot(sent, equalised) / np.vdot(sent, sent)
            tried.append((power(equalised - sent)[own].sum(), k, ratios, equalised))
        *_, ratios, equalised = min(tried, key=lambda entry: entry[0])
        history.append((m, own, ratios))
        results.append(equalised)
    return np.array(results)


@pytest.mark.parametrize("assumed", [None, 0.05])
def test_paper_form_is_the_printed_algorithm(rng, assumed):
    design = design_with(
        joint__form="paper", joint__iterations=0, link__frame_symbols=6, channel__doppler=0.02
    )
    design = changed(design, {"assumed.doppler": assumed}) if assumed else design
    batch = transmit(design, 6, rng).batch(16)
    first = receive(design, batch)
    np.testing.assert_allclose(
        first.symbols, printed_pass(design, batch, batch.known, assumed or 0.02), atol=1e-6
    )
    decided = decided_symbols(design.link, batch, first.symbols, first.weights)
    second = receive(changed(design, {"joint.iterations": 1}), batch)
    np.testing.assert_allclose(
        second.symbols, printed_pass(design, batch, decided, assumed or 0.02), atol=1e-6
    )


def test_paper_form_with_a_known_channel_is_algorithm_1(rng):
    design = design_with(
        joint__form="paper", joint__iterations=0, channel__known=True, codebook__metric="paper"
    )
    batch = transmit(design, 60, rng).batch(16)[:53]
    np.testing.assert_allclose(receive(design, batch).symbols, codebook.receive(design, batch).symbols)


@pytest.mark.parametrize("doppler", [0.0, 0.03])
def test_frame_estimate_reaches_the_mmse_bound(rng, doppler):
    design = design_with(channel__doppler=doppler)
    sent = transmit(design, 400 * 20, rng)
    batch = sent.batch(10, phase_noise=False)
    projected = project(design, pilot_ratios(design.link, to_subcarriers(batch.samples), batch.known))
    estimate = from_modes(design, frame_filter(design, batch.noise_variance, False)(projected))
    errors = power(estimate - sent.channel).reshape(400, -1).mean(axis=1)

    powers = np.exp(-np.arange(10) / 3)
    across = np.fft.fft(powers / powers.sum(), 64)
    times, bins = np.indices((20, 64)).reshape(2, -1, 1)
    pilots = design.link.frame_known_mask().ravel()
    towards = j0(2 * np.pi * doppler * (times - times[pilots].T)) * across[bins - bins[pilots].T]
    gain = towards @ np.linalg.inv(towards[pilots] + batch.noise_variance * np.eye(160))
    bound = 1 - (gain * towards.conj()).sum(axis=1).real.mean()
    assert errors.mean() == pytest.approx(bound, abs=5 * errors.std() / 20)


def test_best_form_nears_the_noise_and_beats_the_printed_one(rng):
    design = design_with()
    sent = transmit(design, 60 * 20, rng, single=True)
    batch = sent.batch(15)
    blind = replace(batch, channel=np.full_like(batch.channel, np.nan), true_phase=None)

    def median_error(keys):
        reception = receive(changed(design, keys), blind)
        return np.median(power(reception.symbols - sent.symbols) * power(sent.channel)) / np.log(2)

    best, unaided = median_error({}), median_error({"joint.iterations": 0})
    assert best < unaided < median_error({"joint.form": "paper", "joint.iterations": 0})
    assert best < median_error({"joint.form": "paper"})
    # CPE correction with a known channel would leave all of the ICI.
    assert best < batch.noise_variance + design.oscillator.ici_power(design.link) / 3


def test_pilots_of_any_amplitude_give_the_channel(rng):
    design = design_with(joint__iterations=0, oscillator__beta_t=0.0, refine__design_ebn0_db=60)
    sent = transmit(design, 40, rng)
    boosted = sent.symbols * (1 + sent.known_mask)
    samples = np.fft.ifft(boosted * sent.channel, norm="ortho")
    reception = receive(design, replace(sent.batch(60), samples=samples, known=boosted * sent.known_mask))
    np.testing.assert_allclose(reception.weights, power(sent.channel), atol=0.05)


@pytest.mark.parametrize("form", FORMS)
def test_assumed_linewidth_is_what_the_receiver_is_designed_for(rng, form):
    design = design_with(joint__form=form)
    batch = transmit(design, 20, rng).batch(15)
    results = [
        receive(changed(design, keys), batch).symbols
        for keys in ({"assumed.beta_t": 0.04}, {"oscillator.beta_t": 0.04}, {})
    ]
    np.testing.assert_array_equal(results[0], results[1])
    assert not np.allclose(results[0], results[2])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link.code": "none", "joint.iterations": 1}, "needs a decoder"),
        ({"link.pilots": [], "codebook.known": "any"}, r"link\.pilots is empty"),
        ({"link.frame_symbols": 5000}, "at most 200 symbols"),
        ({"link.frame_symbols": 30}, "whole frames of 30 symbols, and 20 are left over"),
    ],
)
def test_what_cannot_work_is_refused(rng, form, keys, message):
    design = design_with(joint__form=form)
    with pytest.raises(InputError, match=message):
        receive(changed(design, keys), transmit(design, 20, rng).batch(15))


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"link.pilot_shift": 0}, "stagger them with link.pilot_shift = 3"),
        ({"link.pilot_shift": 8}, "link.pilot_shift"),
        ({"joint.form": "paper", "joint.symbols": 1}, "raise joint.symbols"),
        ({"link.code": "none"}, "raise link.frame_symbols"),
    ],
)
def test_too_few_pilots_are_warned_about(keys, remedy):
    with pytest.warns(ChannelWarning, match=f"10 taps from pilots on 8 subcarriers.*{remedy}"):
        joint.checked_iterations(changed(design_with(), keys))


@pytest.mark.parametrize("keys", [{}, {"link.pilot_shift": 0, "link.training_symbols": 1}])
def test_enough_pilots_give_no_warning(keys):
    with warnings.catch_warnings(action="error"):
        assert joint.checked_iterations(changed(design_with(), keys)) == 2

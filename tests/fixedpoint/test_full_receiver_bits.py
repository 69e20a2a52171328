"""The full receiver, in golden and bit-true."""

from dataclasses import replace

import numpy as np
import pytest

from derotate.fixedpoint import FixedReceiver
from derotate.golden import InputError, changed, load_design, transmit
from derotate.link.codes import frame_code
from derotate.link.layout import Layout, Use
from derotate.link.ofdm import power
from derotate.link.qam import bit_llrs, labels_to_bits
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.ht import HT_RATES
from derotate.link.transmission import data_symbols, to_ebn0_db
from derotate.studies.models import make_receiver

MODELS = pytest.mark.parametrize("model", ["golden", "fixed"])
SMALL_NR = {"nr.grid_blocks": 16, "nr.mcs": 16, "channel.model": "tdl-a", "channel.delay_spread_ns": 10.0}
# The preset's own formats are narrow enough to show in the error.
WIDE_WIFI = load_design("wifi-radio").model_copy(update={"formats": {}})


def error_db(design, sent, batch, model, symbols=slice(None)):
    """The error that the decoder sees, over the data elements, against the noise."""
    error = power((make_receiver(design, model)(batch).symbols - sent.symbols) * sent.channel)
    by_frame = error.reshape(-1, *design.link.grid.roles.shape)[:, symbols]
    return 10 * np.log10(by_frame[:, design.link.grid.data_mask[symbols]].mean() / batch.noise_variance)


def drawn(design, frames, snr_db, rng):
    sent = transmit(design, frames * design.link.frame_length, rng)
    batch = sent.batch(to_ebn0_db(design.link, snr_db))
    return sent, replace(batch, channel=np.zeros((1, design.link.fft_size)), true_phase=None)


def data_bits(link, soft):
    frames = soft.reshape(-1, link.grid.roles.size, soft.shape[-1])
    return frames[:, np.flatnonzero(link.grid.data_mask)]


def test_the_first_training_goes_first_and_empty_symbols_are_left_out():
    grid = load_design("nr-fr2").link.grid
    layout = Layout.of([grid, grid], passes=2, retrains=False)
    assert layout.rows.tolist() == [2, 1, *range(3, 14), 16, 15, *range(17, 28)]
    assert np.flatnonzero(layout.uses).tolist() == np.flatnonzero(layout.first).tolist() == [0, 13]
    assert Layout.of([grid], passes=2, retrains=True).rows[np.array([0, 10])].tolist() == [2, 11]
    assert np.flatnonzero(Layout.of([grid], passes=2, retrains=True).uses).tolist() == [0, 10]


def test_an_ht_frame_averages_its_legacy_training_and_trains_again():
    layout = Layout.of([Header(HT_RATES[7], 20).grid], passes=2, retrains=False)
    assert layout.rows.tolist() == [2, 3, 4, 5, 6, 8, 9]
    assert layout.uses.tolist() == [Use.REPLACE, Use.AVERAGE, 0, 0, 0, Use.REPLACE, 0]


@MODELS
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"nr.cdm_groups": 2},
        {"nr.ptrs_l": 2},
        {"nr.first_block": 1, "nr.blocks": 6},
        {"refine.start": "codebook"},
    ],
    ids=["preset", "boosted", "sparse-ptrs", "one-sided", "search"],
)
def test_an_nr_slot_decodes_from_its_soft_bits(keys, model, rng):
    design = load_design("nr-fr2", SMALL_NR | keys)
    sent, batch = drawn(design, 2, 30, rng)
    soft = data_bits(design.link, make_receiver(design, model)(batch).soft_bits)
    assert (frame_code(design.link).decode(soft.reshape(2, -1)) == sent.bits).all()


def test_a_narrow_ratio_turns_no_bit_over_where_the_noise_is_low(rng):
    design = changed(WIDE_WIFI, {"formats.ratio": "fxp-s10/3", "oscillator.beta_t": 0})
    sent, batch = drawn(design, 2, 60, rng)
    soft = data_bits(design.link, make_receiver(design, "fixed")(batch).soft_bits)
    assert soft.size and (soft * (1 - 2.0 * labels_to_bits(sent.labels, 6)) >= 0).mean() > 0.999


def test_bit_true_is_as_good_as_golden_and_both_beat_the_common_phase(rng):
    design = load_design("nr-fr2", SMALL_NR)
    sent, batch = drawn(design, 6, 30, rng)
    golden, fixed = (error_db(design, sent, batch, model) for model in ("golden", "fixed"))
    assert 0 < golden < error_db(design.with_receiver("cpe"), sent, batch, "golden") - 3
    assert fixed == pytest.approx(golden, abs=0.1)


@MODELS
@pytest.mark.parametrize("ppm", [-40, 40])
def test_a_long_frame_survives_a_clock_offset(ppm, model, rng):
    """After 400 symbols the outer subcarriers have turned by more than half a turn."""
    still = load_design("wifi-radio", {"link.frame_symbols": 400, "link.qam_per_symbol": False})
    errors = []
    for design in (still, changed(still, {"channel.clock_offset_ppm": ppm})):
        sent, batch = drawn(design, 3, 28, np.random.default_rng(5))
        errors.append(error_db(design, sent, batch, model, slice(200, None)))
    assert errors[1] < errors[0] + 0.3
    untracked = changed(design, {"assumed.clock_offset_ppm": 0})
    assert error_db(untracked, sent, batch, model, slice(200, None)) > errors[0] + 15


@MODELS
@pytest.mark.parametrize("gain_db", [-12, -3.5, 12])
def test_neither_level_nor_dc_matters(gain_db, model, rng):
    design, gain = WIDE_WIFI, 10 ** (gain_db / 20)
    sent, batch = drawn(design, 20, 26, rng)
    shifted = replace(batch, samples=(batch.samples + 0.6 - 0.7j) * gain)
    assert error_db(design, sent, shifted, model) == pytest.approx(
        error_db(design, sent, batch, model), abs=0.1
    )
    reception = make_receiver(design, model)(shifted)
    data = np.tile(design.link.grid.data_mask, (20, 1))
    assert reception.weights[data].mean() == pytest.approx(gain**2, rel=0.1)
    assert reception.overflow is None or not reception.overflow.any()


@MODELS
def test_the_tracker_mends_the_estimate_and_does_no_harm_when_decisions_fail(model, rng):
    design = load_design(
        "nr-fr2",
        SMALL_NR | {"tx_oscillator.model": "none", "oscillator.model": "wiener", "oscillator.beta_t": 1e-9},
    )
    for snr_db, gain_db in ((32, 0.15), (12, -0.1)):
        sent, batch = drawn(design, 10, snr_db, rng)
        plain, tracked = (
            error_db(d, sent, batch, model, slice(7, None)) for d in (design.with_receiver("cpe"), design)
        )
        assert tracked < plain - gain_db


@MODELS
def test_a_frame_depends_on_no_other(model, rng):
    design = load_design("wifi-radio")
    _, batch = drawn(design, 3, 24, rng)
    receiver = make_receiver(design, model)
    np.testing.assert_allclose(receiver(batch).soft_bits[22:44], receiver(batch[22:44]).soft_bits, atol=1e-3)


@MODELS
def test_only_symbols_with_a_pass_report_noise(model, rng):
    design = load_design("wifi-radio")
    _, batch = drawn(design, 2, 30, rng)
    grid = design.link.grid
    refined = np.tile(grid.data_mask.any(axis=1) & (True if grid.urgent is None else ~grid.urgent), 2)
    reported = make_receiver(design, model)(batch).noise_variance
    assert not refined.all()
    np.testing.assert_array_equal(reported > 0, refined)


@pytest.mark.parametrize("order", [2, 4, 16, 64])
def test_bit_true_soft_bits_are_max_log_ratios(order, rng):
    design = WIDE_WIFI
    sent, batch = drawn(changed(design, {"link.qam": order}), 4, 3 * order.bit_length(), rng)
    result = make_receiver(design, "fixed")(replace(batch, qam=np.full(len(batch), order)))
    link, bits = design.link, order.bit_length() - 1
    precision = result.weights / np.maximum(result.noise_variance, 1e-9)[:, None]
    exact = bit_llrs(data_symbols(link, result.symbols), order, data_symbols(link, precision)).clip(-16, 16)
    soft = data_bits(link, result.soft_bits)
    # The scale is kept to an eighth of an octave. Of the slopes 1 to 4, only the first two are followed.
    least = np.abs(exact) * (0.8 if order < 64 else 0.8 * 2 / 4) - 0.5
    assert (least <= soft[..., :bits] * np.sign(exact)).all()
    assert (np.abs(soft[..., :bits]) <= 1.2 * np.abs(exact) + 0.5).all()
    assert np.isclose(soft[..., :bits], exact, rtol=0.2, atol=0.5).mean() > 0.98
    assert not soft[..., bits:].any()
    assert ((soft[..., :bits] < 0) == labels_to_bits(sent.labels, bits)).mean() > 0.9


@MODELS
def test_silence_gives_no_information_and_part_of_a_frame_is_refused(model, rng):
    design = load_design("wifi-radio")
    _, batch = drawn(design, 1, 20, rng)
    receiver = make_receiver(design, model)
    assert not receiver(replace(batch, samples=0 * batch.samples)).soft_bits.any()
    with pytest.raises(InputError, match="whole frames of 22 symbols, and 5 are left over"):
        receiver(batch[:5])


def test_the_strength_register_makes_up_most_of_a_wrong_oscillator(rng):
    """The oscillator is 12 dB worse than the design's, which is eight steps."""
    built = changed(WIDE_WIFI, {"oscillator.beta_t": 0.02 / 16, "link.qam": 16})
    real = changed(built, {"oscillator.beta_t": 0.02})
    sent, batch = drawn(real, 30, 22, rng)

    def error(design, strength):
        model = FixedReceiver(design)
        symbols = model.run(replace(model.quantise(batch), strength=strength)).symbols.to_float()
        wrong = power(((symbols[0] + 1j * symbols[1]).T - sent.symbols) * sent.channel)
        return 10 * np.log10(wrong[np.tile(design.link.grid.data_mask, (30, 1))].mean())

    matched = error(real, 0)
    assert abs(error(built, 8) - matched) < (error(built, 0) - matched) / 2

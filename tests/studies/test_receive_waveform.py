"""`receive` on waveforms and on the standards' symbols, and its soft bits."""

import re
import warnings

import numpy as np
import pytest
from scipy.io import savemat

from derotate.golden import InputError, changed, load_design, transmit
from derotate.golden.wifi import modulate, with_fcs
from derotate.link.codes import frame_code
from derotate.link.qam import labels_to_bits
from derotate.link.standards.wifi.coding import decode_soft_bits
from derotate.link.standards.wifi.legacy import RATES
from derotate.link.waveform import flat_channel
from derotate.link.waveform_fit import waveform_misfit, wrong_keys
from derotate.studies.receive import receive_file, receive_parts

NR = load_design("nr-fr2", {"nr.grid_blocks": 16, "nr.mcs": 16, "nr.slot": 7})
WIDE = load_design("wifi7", {"wifi.bandwidth_mhz": 20, "wifi.mcs": 7})


def soft_bits(design, folder, model="golden", source="in.npz", **arrays):
    if arrays:
        np.savez_compressed(folder / source, **arrays)
    parts = list(receive_parts(design, folder / source, model=model, soft_bits=folder / "soft.npy"))
    return np.load(folder / "soft.npy"), parts[0]


FORMS = {
    "waveform": lambda sent: {"waveform": sent.waveform(32) * 900},
    "waveform and channel": lambda sent: {
        "waveform": sent.waveform(32) * 1e-3,
        "channel": sent.channel * flat_channel(sent.link).conj(),
    },
    "waveform and the windows' channel": lambda sent: {
        "waveform": sent.waveform(32),
        "channel": sent.channel,
    },
    "samples": lambda sent: {"samples": sent.batch(25).samples * 50},
    "samples and channel": lambda sent: {"samples": sent.batch(25).samples, "channel": sent.channel},
    "samples, channel and pilots": lambda sent: {
        "samples": sent.batch(25).samples,
        "channel": sent.channel,
        "pilots": sent.symbols[:, sent.link.pilot_bins],
    },
}


@pytest.mark.parametrize("model", ["golden", "fixed"])
@pytest.mark.parametrize("design", [NR, WIDE], ids=["nr", "wifi"])
@pytest.mark.parametrize("form", FORMS)
def test_a_standards_soft_bits_are_its_channel_bits(form, design, model, tmp_path, rng):
    sent, code = transmit(design, 28, rng), frame_code(design.link)
    soft, first = soft_bits(design, tmp_path, model, **FORMS[form](sent))
    assert ((soft < 0) == code.channel_bits(sent.bits).ravel()).mean() > 0.97
    assert (code.decode_soft_bits(soft.reshape(2, -1)).bits == sent.bits).all()
    assert first.pilot_evm_db < -20 if "channel" in form else first.pilot_evm_db is None


@pytest.mark.parametrize("preset", ["best-match", "wifi", "lte", "cpec", "blind-cpe"])
def test_the_other_links_give_their_labels_from_the_lowest_frequency_up(preset, tmp_path, rng):
    design = load_design(
        preset, {"oscillator.model": "wiener", "oscillator.beta_t": 1e-5, "channel.known": True}
    )
    link, sent = design.link, transmit(design, 12, rng)
    rows = np.arange(len(sent.symbols))
    arrays = {"pilots": sent.symbols[rows[:, None], link.frame_pilot_bins()[rows % link.frame_length]]}
    soft, _ = soft_bits(design, tmp_path, waveform=sent.waveform(45) * 70, channel=sent.channel, **arrays)
    data = np.resize(link.grid.data_mask, sent.symbols.shape)
    labels = np.zeros(data.shape, dtype=int)
    labels[data] = sent.labels.ravel()
    ascending = np.fft.fftshift(labels, 1)[np.fft.fftshift(data, 1)]
    assert ((soft < 0) == labels_to_bits(ascending, link.bits_per_symbol).ravel()).mean() > 0.995


def test_an_802_11_frame_gives_its_data_fields_soft_bits(tmp_path, rng):
    psdu = with_fcs(rng.bytes(80))
    modulate(psdu, 36).astype("<c8").tofile(tmp_path / "in.cf32")
    soft, _ = soft_bits(load_design("wifi-radio"), tmp_path, "fixed", "in.cf32")
    assert decode_soft_bits(soft[None], RATES[36], len(psdu))[0] == [psdu]


def test_a_long_waveform_comes_in_parts_from_any_kind_of_file(tmp_path, rng):
    design = NR.with_receiver("cpe")
    waveform = transmit(design, 14 * 40, rng).waveform(30)
    np.save(tmp_path / "in.npy", waveform)
    savemat(tmp_path / "in.mat", {"waveform": waveform, "other": np.ones(3)})
    whole = receive_file(design, tmp_path / "in.npy", tmp_path / "out.npy")
    assert whole.symbols.shape == (560, 256) and (np.load(tmp_path / "out.npy") == whole.symbols).all()
    parts = [part.symbols for part in receive_parts(design, tmp_path / "in.mat")]
    assert len(parts) == 2 and (np.vstack(parts) == whole.symbols).all()


@pytest.mark.parametrize("form", ["waveform", "samples", "samples and channel"])
def test_references_that_do_not_fit_are_warned_of(form, tmp_path, rng):
    with pytest.warns(UserWarning, match="nr.n_id = 1, not 2"):
        _, first = soft_bits(changed(NR, {"nr.n_id": 2}), tmp_path, **FORMS[form](transmit(NR, 14, rng)))
    assert "nr.n_id" in first.misfit


@pytest.mark.parametrize(
    ("design", "spoil", "message"),
    [
        (NR, lambda x: {"waveform": x[:-1]}, "not whole slots: .* make 1, and 3851 are left"),
        (NR, lambda x: {"waveform": x.real}, "a recording is a complex vector"),
        (NR, lambda x: {"waveform": np.r_[x[:-1], np.nan]}, "sample 7687 is NaN"),
        (NR, lambda x: {"waveform": x, "channel": np.zeros(256)}, "channel is zero"),
        (NR, lambda x: {"waveform": x, "channel": np.ones((9, 256))}, "has 9 rows, and the waveform 28"),
        (NR, lambda x: {"signal": x}, "is named waveform"),
        (load_design(), lambda x: {"waveform": x}, "needs channel and pilots"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*do not fit")
def test_a_bad_waveform_leaves_the_old_output(design, spoil, message, tmp_path, rng):
    np.save(tmp_path / "soft.npy", [7])
    with pytest.raises(InputError, match=message):
        soft_bits(design, tmp_path, **spoil(transmit(NR, 28, rng).waveform(30)))
    assert np.load(tmp_path / "soft.npy") == [7] and len(list(tmp_path.iterdir())) == 2


def test_another_transmitters_wifi_7_waveform_gives_its_coded_bits(reference_data, tmp_path):
    design = changed(WIDE, {"wifi.mcs": 11, "wifi.data_symbols": 7, "channel.known": False})
    soft, first = soft_bits(design, tmp_path, source=reference_data / "wifi" / "eht_training.npz")
    # That sender pads its last symbol after the code.
    assert ((soft[:14640] < 0) == np.load(reference_data / "wifi" / "eht_training_coded.npy").ravel()).all()
    assert first.misfit is None


QUIET = {"oscillator.offset_db": -60, "tx_oscillator.offset_db": -60}
STILL = changed(NR, {"channel.model": "awgn", "nr.first_block": 2, "nr.blocks": 12, "nr.mcs": 13})


@pytest.mark.parametrize(
    ("sent", "given", "words"),
    [
        ({}, {"blocks": 14}, "set nr.first_block = 2 and nr.blocks = 12"),
        ({}, {"blocks": 10}, "Unless another user .* nr.first_block = 2 and nr.blocks = 12"),
        ({}, {"first_block": 0}, "set nr.first_block = 2 and nr.blocks = 12"),
        ({"blocks": 6}, {"first_block": 9}, "blocks 2 to 7 do"),
        ({"cdm_groups": 2}, {"cdm_groups": 1}, "set nr.cdm_groups = 2"),
        ({}, {"cdm_groups": 2}, "set nr.cdm_groups = 1"),
        ({"symbols": 12}, {"symbols": 13}, "set nr.first_symbol = 1 and nr.symbols = 12"),
        ({}, {"symbols": 12}, "set nr.first_symbol = 1 and nr.symbols = 13"),
        ({"ptrs_k": 0}, {"first_symbol": 2, "symbols": 12}, "set nr.first_symbol = 1 and nr.symbols = 13"),
        ({}, {"ptrs_k": 4}, "set nr.ptrs_k = 2"),
        ({"ptrs_k": 0}, {"ptrs_k": 2}, "set nr.ptrs_k = 0"),
        ({}, {"ptrs_l": 2}, "set nr.ptrs_l = 1"),
        ({"ptrs_l": 2}, {"ptrs_l": 1}, "set nr.ptrs_l = 2"),
        ({"reference_block": 2}, {"reference_block": 0}, "set nr.reference_block = 2"),
    ],
)
def test_a_wrong_allocation_is_named(sent, given, words, tmp_path, rng):
    design = changed(STILL, {"nr": sent})
    with pytest.warns(UserWarning, match=words):
        soft_bits(changed(design, {"nr": given}), tmp_path, waveform=transmit(design, 14, rng).waveform(28))


@pytest.mark.filterwarnings("error")
def test_a_neighbour_with_the_same_sequence_and_channel_is_no_mistake(tmp_path, rng):
    ours = changed(STILL, QUIET | {"nr.mcs": 5})
    theirs = changed(ours, {"nr.first_block": 14, "nr.blocks": 2, "nr.rnti": 9})
    waveform = sum(transmit(design, 14, rng).waveform(30) for design in (ours, theirs))
    assert soft_bits(ours, tmp_path, waveform=waveform)[1].misfit is None


def test_silence_and_an_impulse_response_are_warned_of(tmp_path, rng):
    waveform = transmit(STILL, 42, rng).waveform(25)
    slot, noise = np.arange(len(waveform)) * 3 // len(waveform), rng.normal(0, 0.05, len(waveform))
    for arrays, words in (
        ({"waveform": 0 * waveform}, "only zeros|no references in slots 1, 2"),
        ({"waveform": np.where(slot == 0, noise, waveform)}, "the next slot fits, .* it is silent"),
        ({"waveform": np.where(slot == 2, noise, waveform)}, "no references in slot 2,"),
        ({"waveform": waveform, "channel": np.eye(256)[0] + np.eye(256)[2] / 3}, "zero on 142 of the 144"),
    ):
        with pytest.warns(UserWarning, match=words):
            soft_bits(STILL, tmp_path, **arrays)


def test_the_advised_start_gives_every_slot(tmp_path, rng):
    echo = {"model": "taps", "delays_ns": [0, 70], "powers_db": [-6, 0], "fading": False}
    sent = transmit(changed(STILL, {"channel": echo}), 28, rng)
    np.save(tmp_path / "in.npy", np.pad(sent.waveform(30), (500, 0)))
    with pytest.raises(InputError, match="not whole"), pytest.warns(UserWarning, match="Use --start 502"):
        list(receive_parts(STILL, tmp_path / "in.npy"))
    list(receive_parts(STILL, tmp_path / "in.npy", soft_bits=tmp_path / "soft.npy", start=502))
    soft = np.load(tmp_path / "soft.npy").reshape(2, -1)
    assert (frame_code(STILL.link).decode_soft_bits(soft).bits == sent.bits).all()


@pytest.mark.parametrize(("ptrs_k", "named"), [(2, False), (0, True)])
def test_a_small_cfo_is_named_only_where_it_spoils_the_result(ptrs_k, named, tmp_path, rng):
    keys = {"version": 1, "nr.mcs": 19, "nr.numerology": 1, "nr.ptrs_k": ptrs_k, "link.carrier_hz": 3.5e9}
    design = changed(STILL, keys | QUIET | {"channel.frequency_offset_hz": 350.0})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        misfit = soft_bits(design, tmp_path, waveform=transmit(design, 14, rng).waveform(30))[1].misfit
    assert re.search(r"offset of about \+3\d\d Hz", misfit) if named else misfit is None


def test_the_first_of_two_frames_that_are_alike_is_the_one_that_is_timed(rng):
    for _ in range(8):
        waveform = transmit(changed(WIDE, {"channel.model": "awgn"}), 28, rng).waveform(25)
        assert waveform_misfit(WIDE.link, 0, waveform) is None
        assert "starts 900 samples later" in waveform_misfit(WIDE.link, 0, np.pad(waveform, (900, 0)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("receiver", ["refined", "cpe", "joint"])
def test_a_long_frame_is_judged_by_its_first_symbols(receiver, tmp_path, rng):
    design = changed(
        WIDE, {"wifi.data_symbols": 20, "receiver": receiver, "refine.adaptive": receiver != "joint"}
    )
    assert soft_bits(design, tmp_path, waveform=transmit(design, 21, rng).waveform(25))[1].misfit is None


@pytest.mark.parametrize("symbol", [0, 13])
def test_another_users_symbol_within_the_keys_is_known_by_its_lack_of_ptrs(symbol, rng):
    link = changed(NR, {"nr.first_symbol": 0, "nr.symbols": 14}).link
    noise = rng.choice([1, -1, 1j, -1j], link.grid.roles.shape)
    spectra = link.grid.values + noise * link.grid.data_mask
    assert wrong_keys(link, 0, spectra) is None
    spectra[symbol] = noise[symbol]
    assert f"set nr.first_symbol = {int(not symbol)} and nr.symbols = 13" in wrong_keys(link, 0, spectra)

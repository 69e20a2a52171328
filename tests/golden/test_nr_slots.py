"""NR waveforms decoded slot by slot, and what is said when they do not fit the design."""

import hashlib
import json
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from typer.testing import CliRunner

from derotate.golden import InputError, changed, load_design, save_design, transmit
from derotate.golden.nr.slots import decode_slots
from derotate.golden.recordings import Recording, open_recording
from derotate.link.batch import Reception
from derotate.link.ofdm import complex_noise, phasor
from derotate.link.plain_equaliser import with_equaliser
from derotate.link.waveform_fit import waveform_misfit
from derotate.scripts.main import app
from derotate.studies.decode import decode

SMALL = load_design("nr-fr2", {"nr.grid_blocks": 16, "nr.mcs": 10, "nr.n_id": 40})
VECTOR_KEYS = {
    "mu": "numerology", "grid_rbs": "grid_blocks", "first_rb": "first_block", "rbs": "blocks", "slot": "slot",
    "start": "first_symbol", "length": "symbols", "l0": "dmrs_first", "additional": "dmrs_additional",
    "cdm_groups": "cdm_groups", "k_ptrs": "ptrs_k", "l_ptrs": "ptrs_l", "re_offset": "ptrs_offset",
    "rnti": "rnti", "n_id": "n_id", "n_scid": "n_scid", "table": "mcs_table", "mcs": "mcs",
    "overhead": "overhead",
}  # fmt: skip


def in_memory(samples, repeats=1, rate_hz=None):
    return Recording((), lambda: ((samples.astype(complex), 0.0) for _ in range(repeats)), rate_hz)


def blocks_of(sent):
    return [np.packbits(bits).tobytes() for bits in sent.bits]


@pytest.mark.parametrize(("name", "snr_db"), [("fr2_256qam", 27), ("small_16qam", 10), ("small_1024qam", 36)])
def test_the_vectors_made_elsewhere_decode_bit_true(name, snr_db, reference_data, tmp_path, rng):
    path = reference_data / "nr" / f"{name}.npz"
    vector = np.load(path)
    keys = {f"nr.{ours}": int(vector[theirs]) for theirs, ours in VECTOR_KEYS.items()}
    design = load_design("nr-fr2", keys | {"link.carrier_hz": float(vector["carrier_hz"])})
    noisy = vector["waveform"] + 10 ** (-snr_db / 20) * complex_noise(rng, vector["waveform"].shape)
    np.save(tmp_path / "quiet.npy", noisy * 1e-6)
    np.rint(noisy.view(float) * 3000).astype("<i2").tofile(tmp_path / "counts.ci16")
    for source in (path, tmp_path / "quiet.npy", tmp_path / "counts.ci16"):
        (slot,) = decode(source, design, "fixed")
        assert slot.fcs_ok and slot.psdu == np.packbits(vector["block"]).tobytes()


def test_matlabs_slot_decodes_bit_true(reference_data):
    keys = {"numerology": 0, "grid_blocks": 25, "slot": 4, "first_symbol": 2, "symbols": 12, "ptrs_k": 0}
    keys |= {"dmrs_additional": 2, "cdm_groups": 2, "mcs_table": 1, "mcs": 1, "overhead": 0}
    design = load_design("nr-fr2", {"nr": keys, "link.carrier_hz": 0})
    (slot,) = decode(reference_data / "nr" / "matlab_slot.cf32", design, "fixed")
    assert (slot.fcs_ok, slot.length, slot.sha256[:16]) == (True, 106, "618e3b0e9fce0489")


def test_slots_run_on_from_the_start_across_the_radio_frames_end(rng):
    design = changed(SMALL, {"nr.slot": 78, "channel.frequency_offset_hz": 2000.0})
    sent = transmit(design, 14 * 4, rng)
    with pytest.warns(UserWarning, match="last 500 samples are not a whole slot"):
        slots = list(decode(in_memory(np.pad(sent.waveform(30), (77, 500))), design, start=77))
    assert [slot.psdu for slot in slots] == blocks_of(sent)
    assert [(slot.slot, slot.start) for slot in slots] == [(78, 77), (79, 3913), (0, 7749), (1, 11601)]
    assert np.mean([slot.frequency_offset_hz for slot in slots]) == pytest.approx(2000, abs=500)


@pytest.mark.parametrize("ratio", [2, 1.25, 0.76])
def test_another_sample_rate_is_resampled(ratio, tmp_path, rng):
    sent = transmit(SMALL, 28, rng)
    waveform = sent.waveform(30)
    np.save(tmp_path / "x.npy", signal.resample(waveform, round(len(waveform) * ratio)))
    slots = list(decode(open_recording(tmp_path / "x.npy", sample_rate_hz=30.72e6 * ratio), SMALL))
    assert [slot.psdu for slot in slots] == blocks_of(sent)
    assert slots[1].start == round(3852 * ratio)


def test_a_rate_that_does_not_hold_the_carrier_is_refused():
    with pytest.raises(InputError, match=r"needs 23\.04e6 to"):
        list(decode(in_memory(np.ones(9000), rate_hz=23e6), SMALL))


# Made apart from the product: further keys, the block's SHA-256, and the CFO in hertz.
CASES = {
    "three_quarter_rate": ({}, "9a8359c57872dc28", 0),
    "offset_reads_zero": ({}, "6a957c3b4d4c6bf8", 400),
    "offset_350hz": ({}, "57448d4dc46c0b0b", 350),
    "offset_1100hz": ({}, "57448d4dc46c0b0b", 1100),
    "dc_leak": ({}, "84d058258b7260c2", 0),
    "late_start": ({}, "744a92ad41195f2e", 0),
    "dmrs_from_coreset": ({"nr.reference_block": 2}, "857a6865e36f84de", 0),
    "redundancy_2": ({"nr.redundancy": [2]}, "0ca89d713a4c6a0c", 0),
    "reserved_elements": ({"nr.reserved": [{"symbols": [9], "subcarriers": [0]}]}, "27e9103c825eafc6", 0),
    "neighbour": ({}, "0875a782840406cc", 0),
    "two_layers": ({"link.antennas": 2, "nr.layers": 2}, "353e72131e568aef", 0),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", ["golden", "fixed"])
@pytest.mark.parametrize("name", CASES)
def test_slots_as_real_radios_record_them_decode(name, model):
    (keys, sha256, cfo_hz), stem = CASES[name], Path(__file__).with_name("nr_cases") / name
    path = stem.with_suffix(".npy" if "link.antennas" in keys else ".cf32")
    recording = open_recording(path, sample_rate_hz=23.04e6 if name == "three_quarter_rate" else None)
    (slot,) = decode(recording, load_design(stem.with_suffix(".toml"), keys), model)
    assert slot.fcs_ok and slot.sha256.startswith(sha256)
    assert slot.frequency_offset_hz == pytest.approx(cfo_hz, abs=10)


QUIET = {"nr.numerology": 1, "link.carrier_hz": 3.5e9, "nr.ptrs_k": 0, "nr.mcs": 16}
QUIET |= {"oscillator.offset_db": -20, "tx_oscillator.model": "none", "channel.doppler_hz": 10}


@pytest.mark.filterwarnings("ignore:.*does not fit")
@pytest.mark.parametrize(("extra_samples", "dmrs_additional"), [(22, 1), (-22, 1), (6, 0)])
def test_cfo_and_sfo_are_followed_through_a_long_recording_with_a_gap(extra_samples, dmrs_additional, rng):
    design = changed(SMALL, QUIET | {"nr.dmrs_additional": dmrs_additional}).with_receiver("cpe")
    sent, silent = transmit(design, 14 * 60, rng), range(20, 30)
    clean = sent.waveform()
    clean[silent.start * 3840 : silent.stop * 3840] = 0
    # 22 samples are 95 ppm, and more than a prefix in all. The CFO drifts from 0.2 to 0.26 subcarriers.
    waveform = signal.resample(clean, len(clean) + extra_samples)
    cfo_hz = np.linspace(6000, 7800, len(waveform))
    waveform = waveform * phasor(2 * np.pi * cfo_hz.cumsum() / 7.68e6) + 0.02 * complex_noise(
        rng, cfo_hz.shape
    )
    slots = list(decode(in_memory(waveform), design))
    assert [slot.fcs_ok for slot in slots] == [n not in silent for n in range(60)]
    assert slots[-1].psdu == blocks_of(sent)[-1]
    assert slots[-1].start == pytest.approx(59 * 3840 + extra_samples, abs=3)
    assert slots[-1].frequency_offset_hz == pytest.approx(7785, abs=100)


def test_a_faded_subcarrier_does_not_set_the_evm(rng):
    notch = {"channel.model": "taps", "channel.delays_ns": [0, 260], "channel.powers_db": [0, 0]}
    design = changed(SMALL, QUIET | notch | {"channel.fading": False, "channel.doppler_hz": 0, "nr.mcs": 4})
    (slot,) = decode(in_memory(transmit(design, 14, rng).waveform(25)), design.with_receiver("cpe"))
    # The SNR, less up to 3 dB for the channel's estimate.
    assert slot.fcs_ok and -26 < slot.evm_db < -22


def test_a_single_block_shows_its_cfo(rng):
    design = changed(SMALL, QUIET | {"nr.blocks": 1, "nr.mcs": 2, "channel.frequency_offset_hz": 3000.0})
    slots = list(decode(in_memory(transmit(design, 14 * 6, rng).waveform(35)), design))
    assert all(slot.fcs_ok for slot in slots) and slots[-1].frequency_offset_hz == pytest.approx(
        3000, abs=300
    )


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_a_slot_that_fails_alone_is_combined_with_the_earlier_ones_of_its_round(model, rng):
    reserved = [{"symbols": ["4..7"], "blocks": ["3..6"], "slots": [1, 4], "period": 5}]
    keys = {"nr.redundancy": [0, 2, 3, 1], "nr.reserved": reserved, "channel.model": "awgn"}
    design = changed(SMALL, keys)
    sent = transmit(design, 14 * 8, rng)
    # 2.6 bits in a point need 7 dB by capacity, and half of that 1.6 dB.
    slots = list(decode(in_memory(sent.waveform(6.5)), design, model))
    assert [(x.redundancy_version, x.fcs_ok) for x in slots] == [
        (0, False),
        (2, True),
        (3, True),
        (1, True),
    ] * 2
    assert [x.psdu == block for x, block in zip(slots, blocks_of(sent), strict=True)] == [
        x.fcs_ok for x in slots
    ]
    slots = list(decode(in_memory(sent.waveform(30)), design, model))
    assert all(x.fcs_ok for x in slots) and [x.combined for x in slots[:4]] == [False, True, False, True]


@pytest.mark.parametrize("name", ["grid", "equalised"])
def test_resource_elements_decode_and_have_no_cfo(name, tmp_path, rng):
    design = changed(SMALL, {"nr.redundancy": [0, 3]})
    sent = transmit(design, 28, rng)
    elements = sent.symbols[:, np.arange(-96, 96)] + 0.03 * complex_noise(rng, (28, 192))
    np.savez(tmp_path / "x.npz", **{name: elements})
    save_design(design, tmp_path / "x.toml")
    result = CliRunner().invoke(app, ["decode", f"{tmp_path}/x.npz", f"--design={tmp_path}/x.toml", "--json"])
    keys = ("start", "fcs_ok", "redundancy_version", "frequency_offset_hz", "sha256")
    digest = hashlib.sha256(blocks_of(sent)[0]).hexdigest()
    found = [[slot[key] for key in keys] for slot in json.loads(result.stdout)["frames"]]
    assert found == [[0, True, 0, None, digest], [14, True, 3, None, digest]]
    with pytest.raises(InputError, match="with an NR design alone"):
        list(decode(tmp_path / "x.npz"))


def test_two_layers_decode_after_a_plain_equaliser():
    stem = Path(__file__).with_name("nr_cases") / "two_layers"
    link = load_design(stem.with_suffix(".toml"), {"link.antennas": 2, "nr.layers": 2}).link

    def plain(batch):
        given = with_equaliser(link, batch)
        return Reception(given.equalised, given.weights, np.zeros(len(batch), int), np.zeros(len(batch)))

    blocks = open_recording(stem.with_suffix(".npy")).blocks(link.sample_rate_hz, antennas=2)
    (slot,) = decode_slots(link, plain, blocks, name="", start_of=int, trial_receiver=plain)
    assert slot.fcs_ok and slot.sha256.startswith("353e72131e568aef")


MISTAKES = {
    "nr.n_id = 40, not 41": ({"nr.n_id": 41}, None),
    "nr.n_scid = 0, not 1": ({"nr.n_scid": 1}, None),
    "set nr.slot = 0, not 3": ({"nr.slot": 3}, None),
    r"symbols \[2, 11\], and the keys put it in \[3, 11\]": ({"nr.dmrs_first": 3}, None),
    r"symbols \[2, 11\], and the keys put it in \[2\]": ({"nr.dmrs_additional": 0}, None),
    "nr.numerology = 3 would explain it": ({"nr.numerology": 5}, None),
    "and check nr.numerology": ({"nr.numerology": 1}, None),
    "do not follow from link.carrier_hz = 2.8e": ({"link.carrier_hz": 28e9}, None),
    "the PT-RS does not": ({"nr.ptrs_offset": 2}, None),
    "More than one key": ({"nr.n_id": 41, "nr.slot": 3}, None),
    "CRC fails. Check the keys": ({"nr.mcs": 11}, None),
    "starts 700 samples later": ({}, lambda x: np.pad(x, (700, 0))),
    "starts 20 samples earlier": ({}, lambda x: x[20:]),
    "starts 1500 samples earlier": ({}, lambda x: x[1500:]),
    "sample rate is 2 times": ({}, lambda x: signal.resample(x, 2 * len(x))),
    "sample rate is 1.25 times": ({}, lambda x: signal.resample(x, round(1.25 * len(x)))),
    "conjugated": ({}, np.conj),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_is_named(cause, rng):
    keys, spoil = MISTAKES[cause]
    waveform = transmit(changed(SMALL, {"channel.model": "awgn"}), 42, rng).waveform(30)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pytest.warns(UserWarning, match=cause):
            next(decode(in_memory(spoil(waveform) if spoil else waveform), changed(SMALL, keys)))


@pytest.mark.parametrize("keys", [{}, {"nr.ptrs_k": 0}, {"nr.ptrs_l": 4, "nr.blocks": 3}])
def test_noise_and_fading_are_no_mistake(keys, rng):
    design = changed(SMALL, keys | {"channel.frequency_offset_hz": 1500.0})
    for snr_db in (-20, *np.linspace(3, 40, 20)):
        assert waveform_misfit(design.link, 0, transmit(design, 28, rng).waveform(snr_db)) is None


def test_what_holds_no_slot_is_refused_and_silence_fails_its_crc(tmp_path):
    with pytest.raises(InputError, match="not whole slots: its 900 samples make 0"):
        list(decode(in_memory(np.ones(900)), SMALL))
    with pytest.raises(InputError, match="has only 900 samples"):
        list(decode(in_memory(np.ones(900)), SMALL, start=900))
    with pytest.raises(InputError, match=r"are for 802\.11"):
        list(decode(in_memory(np.ones(900)), SMALL, pcap=tmp_path / "x.pcap"))
    assert [slot.fcs_ok for slot in decode(in_memory(np.zeros(3852)), SMALL, "fixed")] == [False]


def test_memory_does_not_grow_with_the_waveform(rng):
    design, peaks = changed(SMALL, {"nr.numerology": 1, "nr.blocks": 2}).with_receiver("cpe"), []
    radio_frame = transmit(design, 14 * 20, rng).waveform(40)
    for repeats in (4, 12):
        tracemalloc.start()
        assert sum(1 for _ in decode(in_memory(radio_frame, repeats), design)) == 20 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Keeping the extra samples would add 10 MB.
    assert peaks[1] < peaks[0] + 3e6


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_noise_beside_a_narrow_allocation_does_not_wreck_the_refinement(model, rng):
    design = changed(SMALL, {"nr.blocks": 3, "nr.mcs": 5, "channel.model": "awgn"})
    assert all(
        slot.fcs_ok for slot in decode(in_memory(transmit(design, 140, rng).waveform(10)), design, model)
    )

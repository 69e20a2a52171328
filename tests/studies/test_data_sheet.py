"""Every receiver's core, with its `initial` blocks deleted, under a bench that has only its data sheet."""

import numpy as np
import pytest
from sheet_bench import Sheet

from derotate.design.receivers import BUILT_IN
from derotate.golden import load_design
from derotate.studies.handoff import generate
from derotate.studies.handoff.facts import sheet_facts

LINK = {"link.fft_size": 16, "link.active": [*range(-6, 0), *range(1, 7)], "link.pilots": [-5, -2, 2, 5]}
LINK |= {"link.frame_symbols": 3, "codebook.segments": 2, "refine.passes": 1}
KEYS = {
    "codebook": {"link.pilot_shift": 1, "codebook.segments": 3},
    "refined": {"refine.start": "cpe", "link.qam_per_symbol": True},
    "adaptive": {"receiver": "refined", "refine.start": "cpe", "refine.adaptive": True},
    "blind": {"link.pilots": [], "blind.phases": 3},
    "cpec": {"link.training_symbols": 1, "link.pilots": []},
}
INPUTS = ("channel", "known", "known_flag", "constellation")
TURNS = np.array([[0.0], [0.012], [-0.012]])
TRAJECTORY = 2


@pytest.mark.parametrize("receiver", [*(spec.name for spec in BUILT_IN if spec.rtl), "adaptive"])
def test_the_sheet_is_enough_to_write_a_bench(receiver, rng, tmp_path, without_start_values):
    design = load_design(overrides=LINK | {"receiver": receiver} | KEYS.get(receiver, {}))
    files = generate(design, tmp_path / "rx", top="rx", symbols=1)
    sheet = Sheet(files.data_sheet.read_text())

    sent, code = sheet.points(rng)
    channel = np.broadcast_to(
        rng.uniform(0.7, 1.3, sheet.size) * np.exp(6j * rng.random(sheet.size)), sent.shape
    )
    assert 'norm="ortho"' in sheet.text
    assert "anticlockwise give a positive" in sheet.text or "takes θ as zero" in sheet.text
    frame = {
        "sample": np.exp(2j * np.pi * TURNS + 1j * sheet.walk(TRAJECTORY))
        * np.fft.ifft(channel * sent, norm="ortho"),
        "channel": channel,
        "known": sent * sheet.known,
        "known_flag": sheet.known & ~np.isin(np.arange(sheet.size), sheet.fixed),
        "constellation": np.full(sent.shape, code),
    }
    # One frame as the sheet asks for it, and then one for each input with that input wrong.
    wrong = {
        "channel": 1j * channel,
        "known": 1j * frame["known"],
        "known_flag": ~sheet.known,
        "constellation": 0 * sent,
    }
    frames = [frame, *(frame | {name: wrong[name]} for name in INPUTS)]
    frames += [frame | {"known_flag": sheet.data, "known": sent * turn} for turn in (1, 1j)]
    values = {name: np.concatenate([each[name] for each in frames]) for name in frame}
    seen = sheet.simulate(tmp_path, without_start_values(files.verilog[0].read_text()), values)

    beats = np.arange(len(frames) * sheet.frame)[:, None] * sheet.period + np.arange(sheet.size)
    assert np.array_equal(seen.pop("clock"), sheet.latency + beats)
    assert sheet.zero == {name for name in ("trajectory", "common_phase") if not seen[name].any()}
    first, *others = np.stack(list(seen.values()), axis=-1).reshape(len(frames), -1)
    unmoved = {name for name, outputs in zip(INPUTS, others, strict=False) if np.array_equal(outputs, first)}
    if not np.array_equal(
        *others[-2:]
    ):  # With no pilots, only flagged subcarriers show that `known` is read.
        unmoved.discard("known")
    assert unmoved == sheet.ignored | ({"channel"} if "finds H from" in sheet.text else set())

    got = {name: value[: sheet.frame] for name, value in seen.items()}
    removed = 0 * TURNS if "common_phase" in sheet.zero else TURNS
    # A sixth of the phase, and a tenth of 16-QAM's spacing: a wrong sign, scale or place gives far more.
    assert np.abs(got["common_phase"] - removed).max() < 0.002
    expected = sent * np.exp(2j * np.pi * (TURNS - removed))
    assert np.abs(got["symbol_re"] + 1j * got["symbol_im"] - expected).max() < 0.063
    assert not sheet.walk(TRAJECTORY).any() or (got["trajectory"] == TRAJECTORY).all()
    active = np.isin(np.arange(sheet.size), sheet.active)
    assert np.allclose(got["weight"], active * np.abs(channel) ** 2, rtol=0.05)
    assert ("noise" in got) == ("measures each symbol's noise" in sheet.text) == (receiver == "adaptive")
    assert not got["overflow"].any() and not got["framing_error"].any()


@pytest.mark.parametrize(
    ("keys", "tuned"),
    [
        ({"receiver": "cpe"}, []),
        ({"receiver": "cpec"}, []),
        ({"receiver": "codebook"}, ["assumed.beta_t"]),
        ({"receiver": "blind"}, ["assumed.beta_t", "blind.design_ebn0_db", "blind.cpe_std_deg"]),
        ({"refine.passes": 0, "refine.start": "cpe"}, []),
        ({"refine.adaptive": True}, ["assumed.beta_t"]),
        ({}, ["assumed.beta_t", "refine.design_ebn0_db"]),
    ],
)
def test_the_sheet_knows_what_a_core_is_tuned_for(keys, tuned):
    facts = sheet_facts(load_design(overrides=LINK | keys))
    assert facts["tuned"] == tuned
    assert facts["refine_snr_db"] == {16: pytest.approx(11 + 10 * np.log10(4))}


def test_the_hand_off_s_bench_times_a_core_that_looks_ahead(tmp_path, shell):
    """A whole slot waits longer than the stated latency. Icarus is slow, so it stops at the first status."""
    keys = ["nr.grid_blocks=6", "nr.mcs=4", "hardware.clock_hz=15.36e6", "hardware.input=grid"]
    files = generate(load_design("nr-fr2", [*keys, "refine.passes=0"]), tmp_path, top="rx", symbols=1)
    counted = "status_received = status_received + 1;"
    files.bench.write_text(files.bench.read_text().replace(counted, '$display("TIMED"); $finish;'))
    printed = shell("iverilog -o bench rx_tb.v rx.v && vvp bench", tmp_path).stdout
    assert "TIMED" in printed and "FAILED" not in printed, printed
    assert "takes 72 subcarriers of every symbol, from -36 up to 35" in files.data_sheet.read_text()
    assert "#define RX_LOWEST_INPUT (-36)" in (tmp_path / "rx.h").read_text()

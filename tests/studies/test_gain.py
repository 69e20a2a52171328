import math

import numpy as np
import pytest

from derotate.golden import load_design
from derotate.golden.wifi import modulate, with_fcs
from derotate.link.ofdm import complex_noise
from derotate.studies.against_golden import generated_stimulus, scorer
from derotate.studies.decode import decode
from derotate.studies.models import make_receiver
from derotate.studies.verify.capture import radio_capture
from derotate.studies.verify.gain import gain_over_common_phase


def gain(preset, keys, symbols=20, ebn0_db=None, core_evm_db=None):
    """Golden stands in for the RTL."""
    design = load_design(preset, keys)
    batch, sent = generated_stimulus(design, symbols, ebn0_db, np.random.default_rng(0))
    golden = make_receiver(design)(batch)
    score = scorer(design, batch, sent, golden)
    return gain_over_common_phase(design, batch, score, core_evm_db or score(golden)[0])


def test_without_noise_the_baseline_is_the_ici_of_theory():
    """The ICI is 2π·βT/6, and 8 pilots add up to 1/16 of it. 2,000 symbols measure it within 0.3 dB."""
    found = gain("best-match", {}, symbols=2000, ebn0_db=100)
    assert found.evm_db == pytest.approx(10 * math.log10(2 * math.pi * 0.01 / 6 * (1 + 1 / 16)), abs=0.4)
    assert found.gain_db > 0 and f"gains {found.gain_db:.2f} dB" in str(found)


def test_a_loss_is_called_one():
    found = gain("best-match", {}, core_evm_db=-3.0)
    assert found.gain_db == found.evm_db + 3 < 0 and f"loses {-found.gain_db:.2f} dB" in str(found)


def test_a_radio_cores_baseline_estimates_its_channel():
    same_draws = {"channel.timing_spread": 0.5}  # It gives the stream core's link a true waveform too.
    estimated, given = (
        gain("wifi-radio", same_draws | {"channel.known": known, "hardware.core": "stream"}, 440)
        for known in (False, True)
    )
    assert gain("wifi-radio", same_draws, 440).evm_db == estimated.evm_db > given.evm_db


def test_a_radio_cores_capture_is_scored_against_the_decoded_bits(tmp_path, rng):
    """At 19 dB a tenth of 64-QAM's decisions are wrong, and they would take about a dB off the EVM."""
    design, path = load_design("wifi-radio"), tmp_path / "frame.npy"
    air = np.pad(modulate(with_fcs(rng.bytes(1000)), 48), 200)
    np.save(path, air + 10 ** (-19 / 20) * complex_noise(rng, air.shape))
    [frame] = decode(path, design)
    batch, score = radio_capture(path, design, None, 100, print)
    assert frame.fcs_ok and score(make_receiver(design)(batch))[0] == pytest.approx(frame.evm_db, abs=0.2)


@pytest.mark.parametrize(
    ("preset", "keys"),
    [
        *(("best-match", {"receiver": name}) for name in ("cpe", "none", "ideal")),
        ("best-match", {"refine.start": "cpe", "refine.passes": 0}),
        ("blind-cpe", {}),
        ("blind-cpe", {"codebook.known": "any"}),
        ("cpec", {}),
        ("cpec", {"channel.known": False}),
        ("cpec", {"channel.known": False, "link.pilots": [8, 24]}),  # `cpe` would need whole frames.
    ],
)
def test_there_is_none_without_a_fair_baseline(preset, keys):
    assert gain(preset, keys) is None


def test_there_is_none_if_the_simulator_gave_too_little():
    assert gain("best-match", {}, core_evm_db=math.nan) is None

"""HARQ in `ber`: what is sent again, and the throughput that is left."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from derotate.golden import InputError, changed, load_design, transmit
from derotate.link.codes import encode_frames
from derotate.link.qam import labels_to_bits
from derotate.scripts.main import app
from derotate.studies.error_rates import Stop, compare
from derotate.studies.error_rates.counting import draw_block
from derotate.studies.error_rates.harq import decode_with_harq
from derotate.studies.models import make_receiver

KEYS = {"nr.grid_blocks": 6, "nr.mcs": 10, "nr.redundancy": [0, 2, 3, 1], "channel.model": "awgn"}
HARQ = load_design("nr-fr2", KEYS)


def test_throughput_falls_in_steps_and_stays_below_capacity():
    levels = [-10, 1.7, 5.5, 12]
    (series,) = compare(HARQ, ["ideal"], snr_db=levels, stop=Stop(14 * 24)).series
    throughputs = [point.throughput for point in series.points]
    # A block that needs three transmissions is delivered twice or three times in eight slots.
    assert throughputs[::2] == [0, 0.5] and 2 / 8 <= throughputs[1] <= 3 / 8 and throughputs[3] == 1
    for snr_db, throughput in zip(levels, throughputs, strict=True):
        assert throughput * 4 * 658 / 1024 <= np.log2(1 + 10 ** (snr_db / 10))
    assert series.target_throughput == 0.7


def test_a_block_is_sent_again_only_if_it_failed_and_at_most_as_often_as_there_are_versions(rng):
    design = changed(HARQ, {"nr.reserved": [{"symbols": [5], "blocks": [1, 2], "slots": [1, 6]}]})
    sent = transmit(design, 14 * 8, rng)
    clean = 1 - 2.0 * labels_to_bits(encode_frames(design.link, sent.bits), 4)

    def acknowledged(heard):
        llrs = (clean * np.array(heard)[:, None, None]).reshape(14 * 8, -1, 4)
        return decode_with_harq(sent, llrs)[1].astype(int).tolist()

    assert acknowledged([1] * 8) == [1] * 8
    # Version 2 alone is not enough at this rate, so the block that was lost in slot 1 waits for version 3.
    assert acknowledged([1, 0, 1, 1, 1, 1, 1, 1]) == [1, 0, 0, 1, 1, 1, 1, 1]
    assert acknowledged([1, 0, 0, 0, 0, 1, 1, 1]) == [1, 0, 0, 0, 0, 1, 1, 1]


def test_every_slot_of_the_reserved_period_is_simulated():
    reserved = [{"symbols": ["3..10"], "slots": [100], "period": 160}]
    design = load_design("nr-fr2", {"nr.grid_blocks": 6, "nr.reserved": reserved})
    sent = draw_block(design, 0, 2, 36)
    assert np.flatnonzero(~sent.symbols.reshape(36, 14, -1)[:, 5].any(axis=1)).tolist() == [100 - 2 * 36]


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_slots_with_different_reserved_elements_all_decode(model):
    reserved = [{"symbols": ["4..7"], "blocks": [1], "slots": [0], "period": 3}]
    design = changed(HARQ, {"nr.redundancy": [0], "nr.reserved": reserved})
    (series,) = compare(design, models=[model], snr_db=[20], stop=Stop(14 * 6)).series
    assert series.points[0].throughput == 1 and series.points[0].information > 0.999


def test_what_cannot_be_done_with_harq_is_refused(rng):
    for target in ({"target_throughput": 70}, {"target_throughput": 0.7, "target_bler": 0.1}):
        with pytest.raises(InputError, match="--target-throughput"):
            compare(HARQ, **target)
    design = changed(
        HARQ, {"receiver": "joint", "refine.adaptive": False, "nr.first_symbol": 2, "nr.symbols": 12}
    )
    with pytest.raises(InputError, match="same coding in every slot"):
        make_receiver(design, "golden")(transmit(design, 56, rng).batch(20))


def test_the_command_finds_the_target_and_plots_throughput(tmp_path):
    settings = [f"--set={key}={value}" for key, value in KEYS.items()]
    options = ["--receiver=ideal", "--target-throughput=0.4", "--symbols=224", "--jobs=1", "--json"]
    result = CliRunner().invoke(app, ["ber", "nr-fr2", *settings, *options, f"--out={tmp_path}"])
    report = json.loads(result.stdout)
    (gap,), throughputs = report["gaps"], [point["throughput"] for point in report["points"]]
    assert gap["target_throughput"] == 0.4 and min(throughputs) < 0.4 < max(throughputs)
    # Two transmissions carry 1.29 bits in a point, for which capacity asks 1.6 dB.
    assert 1.6 < gap["snr_db"] < 4 and (tmp_path / "ber.png").exists()

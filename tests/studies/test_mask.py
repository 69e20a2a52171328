import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from derotate.golden import InputError, changed, load_design
from derotate.scripts.main import app
from derotate.studies.error_rates import Stop, compare
from derotate.studies.mask import mask, wording
from derotate.studies.mask.spectrum import Spectrum
from derotate.studies.oscillator import with_oscillator

KEYS = ["link.fft_size=16", "link.cyclic_prefix=4", "link.pilots=[0,4,8,12]", "refine.start=cpe"]
SMALL = load_design(overrides=KEYS)
QUICK = {"target_ber": 0.02, "symbols": 1024}


def test_the_command_s_mask_is_read_back_and_takes_the_budget(tmp_path):
    line = f"mask --max-loss-db 1.5 --target-ber 0.02 --symbols 1024 --jobs 1 --json --out {tmp_path}".split()
    done = CliRunner().invoke(app, [*line, *(f"--set={key}" for key in KEYS)], catch_exceptions=False)
    cpe, refined = json.loads(done.stdout)["margins"]
    assert (cpe["receiver"], refined["receiver"]) == ("cpe", "refined")
    assert cpe["margin_high_db"] < refined["margin_low_db"]
    for one in (cpe, refined):
        at_mask = with_oscillator(SMALL, one["table"])
        raised = changed(SMALL, {"oscillator.offset_db": one["margin_db"]})
        assert at_mask.oscillator.ici_power(SMALL.link) == pytest.approx(
            raised.oscillator.ici_power(SMALL.link), rel=0.01
        )
        [series] = compare(
            raised, [one["receiver"]], ["fixed"], stop=Stop(8000), target_ber=0.02, seed=7
        ).series
        assert series.gap_db.value == pytest.approx(1.5, abs=2 * (series.gap_db.high - series.gap_db.value))
    # A free-running oscillator's ICI comes from offsets near the subcarrier spacing.
    most, slowest = max(cpe["decades"], key=lambda each: each["saving_db"]), cpe["decades"][0]
    assert most["low_hz"] < SMALL.link.sample_rate_hz / 16 < 10 * most["high_hz"]
    assert abs(slowest["saving_db"]) < most["saving_db"] / 10
    page = (tmp_path / "mask.html").read_text()
    assert page.count('<img src="data:image/svg') == 2 and not re.search("<script|https?:", page)


def test_the_margin_is_the_least_over_the_range_and_none_below_the_floor():
    design = changed(SMALL, {"link.qam_per_symbol": True})
    [margin] = mask(design, 3, ["cpe"], over={"link.qam": [4, 16]}, **QUICK).margins
    qpsk, qam16 = (one.margin.value for one in margin.conditions)
    assert margin.margin_db == qam16 < qpsk - 3
    hopeless = mask(design, 0.05, ["cpe"], **QUICK)  # The noise on four pilots costs more than this.
    assert hopeless.margins[0].margin_db is None and "no oscillator" in wording.verdict(hopeless)[0]


@pytest.mark.parametrize("model", ["wiener", "ar1", "charge-pump", "tgn"])
def test_a_table_stands_for_any_model(model):
    design = load_design(overrides={"oscillator": {"model": model, "offset_db": -3}})
    link, oscillator, lags = design.link, design.oscillator, np.array([1, 8, 64])
    table = Spectrum.of(oscillator, link)
    assert table.structure(link, lags) == pytest.approx(oscillator.structure(link, lags), rel=0.03)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (SMALL, {"receivers": ["ideal"]}, "no mask"),
        (SMALL, {"receivers": ["true-cpe"]}, "no fixed model"),
        (SMALL, {"over": {"oscillator.beta_t": [0.1]}}, "what mask varies"),
        (SMALL, {"over": {"refine.passes": [1, 2]}}, "with --set"),
        (changed(SMALL, ["oscillator.beta_t=0"]), {}, "no phase noise to raise"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(tmp_path, design, options, message):
    with pytest.raises(InputError, match=message):
        mask(design, 1, out=tmp_path / "spec", **options)
    assert not list(tmp_path.iterdir())

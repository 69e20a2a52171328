import numpy as np
import pytest

from derotate.golden import InputError, changed, load_design, transmit
from derotate.link.ofdm import power
from derotate.studies.models import make_receiver

FLAT = ["receiver=de-ici", "channel.model=awgn", "channel.known=true", "nr.mcs_table=1", "nr.mcs=22"]


def test_the_residual_error_is_that_of_an_independent_model():
    """Both are means over about 300 symbols, which scatter by about 0.15 dB."""
    design = load_design("nr-fr2", FLAT)
    grid, sent = design.link.grid, transmit(design, 28 * 14, np.random.default_rng(0), single=True)
    batch, data = sent.batch(100), np.tile(grid.data_mask & ~grid.trains[:, None], (28, 1))
    for taps, expected_db in {1: 24.7, 3: 26.7, 5: 28.6, 7: 29.8, 11: 31.1}.items():
        symbols = make_receiver(changed(design, {"baselines.taps": taps}))(batch).symbols
        assert -10 * np.log10(power(symbols - sent.symbols)[data].mean()) == pytest.approx(
            expected_db, abs=0.5
        )


def test_one_tap_is_the_common_phase(rng):
    design = load_design("best-match", ["channel.model=rayleigh", "baselines.taps=1"])
    batch = transmit(design, 20, rng).batch(10)
    ours, theirs = (make_receiver(design.with_receiver(name))(batch) for name in ("de-ici", "cpe"))
    np.testing.assert_allclose(ours.symbols, theirs.symbols, atol=1e-6)
    np.testing.assert_allclose(ours.common_phase, theirs.common_phase, atol=1e-6)


@pytest.mark.parametrize(
    ("key", "model", "message"),
    [
        ("baselines.taps=4", "golden", "odd number"),
        ("baselines.taps=35", "golden", "35 taps .* 33 pilots"),
        ("nr.ptrs_l=2", "golden", "have 0 pilots"),
        ("baselines.taps=5", "fixed", "no fixed model"),
    ],
)
def test_what_cannot_be_fitted_is_refused(key, model, message):
    with pytest.raises(InputError, match=message):
        make_receiver(load_design("nr-fr2", [*FLAT, key]), model)

import numpy as np
import pytest

from derotate.fixedpoint import node_table
from derotate.golden import load_design, transmit
from derotate.golden.wifi import capture_batch
from derotate.studies.wordlength import Recorded, estimate_loss_db

MULTIPLIED = (
    "channel",
    "known",
    "twiddle",
    "spectrum",
    "reciprocal",
    "inverse",
    "segment_twiddle",
    "segment",
)


@pytest.mark.parametrize(("qam", "channel"), [(16, "awgn"), (64, "awgn"), (64, "rayleigh")])
def test_the_defaults_lose_little_evm_with_little_noise(qam, channel):
    design = load_design(overrides={"link.qam": qam, "channel.model": channel})
    batch = transmit(design, 2048, np.random.default_rng(7), single=True).batch(25.0)
    assert estimate_loss_db(design, [Recorded.of(design, batch)]) < 0.1


def test_the_defaults_lose_little_evm_on_real_captures(reference_data):
    wifi, paths = load_design("wifi"), sorted((reference_data / "wifi").glob("conducted_*.ci16"))
    assert estimate_loss_db(wifi, [Recorded.of(wifi, capture_batch(path, wifi)) for path in paths]) < 0.1


@pytest.mark.parametrize(
    "overrides", [{}, {"link.qam": 256}, {"codebook.known": "any"}, {"codebook.segments": 2}]
)
@pytest.mark.parametrize("preset", ["best-match", "wifi"])
def test_operands_fit_one_multiplier_with_its_pre_adder(preset, overrides):
    width = {name: node.format.width for name, node in node_table(load_design(preset, overrides)).items()}
    assert max(width.get(name, 0) for name in (*MULTIPLIED, "gram", "lane_coefficient", "decision")) <= 17
    # These grow by two bits in the butterflies before a twiddle product.
    assert max(width[name] for name in ("sample", "rotated", "fft", "rebuilt", "ifft")) <= 15

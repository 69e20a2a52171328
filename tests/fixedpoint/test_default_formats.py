import numpy as np
import pytest

from derotate.fixedpoint import node_table
from derotate.golden import changed, load_design, save_design, transmit
from derotate.golden.wifi import capture_batch
from derotate.link.transmission import data_symbols
from derotate.studies.models import make_receiver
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


@pytest.mark.parametrize(("channel", "margin_db"), [("awgn", 3), ("rayleigh", 10)])
@pytest.mark.parametrize(("qam", "ebn0_db"), [(1024, 22.5), (4096, 27.5)])
@pytest.mark.parametrize(
    "keys", [{"receiver": "cpe"}, {"receiver": "codebook"}, {}, {"refine.adaptive": True}]
)
def test_the_defaults_follow_dense_constellations(keys, qam, ebn0_db, channel, margin_db):
    link = {"link.qam": qam, "channel.model": channel, "oscillator.beta_t": 0.08 / qam}
    design = load_design(overrides=keys | link)
    sent = transmit(design, 1024, np.random.default_rng(7), single=True)
    batch = sent.batch(ebn0_db + margin_db)
    fixed, golden = (
        np.mean(
            data_symbols(
                design.link, abs((make_receiver(design, model)(batch).symbols - sent.symbols) * sent.channel)
            )
            ** 2
        )
        for model in ("fixed", "golden")
    )
    assert 10 * np.log10(fixed / golden) < 0.1


def test_cordic_iterations_follow_the_constellation_unless_they_are_set(tmp_path):
    def iterations(design):
        return design.cordic.rotate_iterations, design.cordic.vector_iterations

    dense = changed(load_design(), {"link.qam": 4096})
    assert iterations(dense) == (13, 13) and dense == load_design(overrides=["link.qam=4096"])
    assert iterations(load_design(save_design(dense, tmp_path / "dense.toml"), ["link.qam=256"])) == (10, 10)
    chosen = changed(dense, {"cordic.vector_iterations": 10})
    assert iterations(changed(chosen, {"link.qam": 1024})) == (12, 10)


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

from dataclasses import replace

import numpy as np
import pytest

from derotate.common.errors import InputError
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.stages import node_names
from derotate.golden import load_design
from derotate.link.qam import evm_db
from derotate.link.transmission import transmit
from derotate.studies.error_rates import Curve, Stop, error_rates, gap_db
from derotate.studies.models import make_receiver

VARIANTS = {
    "paper": ([], 17),
    "uncorrected": (["cpec.cpese=false", "cpec.fbcf=false"], 17),
    "cpese": (["cpec.fbcf=false", "oscillator.spnr_db=20"], 17),
    "fbcf": (["cpec.cpese=false"], 17),
    "tuned": (["link.fft_size=256", "cpec={window=1,gain=1.6,leak=0.5,threshold=-1}"], 17),
    "averaged training": (["link.fft_size=128", "link.training_symbols=3", "cpec.window=3"], 17),
    "bpsk": (["link.qam=2"], 17),
    "16-qam with pilots": (["link.qam=16", "link.pilots=[3,9]", "oscillator.spnr_db=24"], 20),
    "64-qam": (["link.qam=64", "oscillator.spnr_db=30"], 22),
    "256-qam": (["link.qam=256", "oscillator.spnr_db=36"], 27),
    "given channel": (["link.training_symbols=0"], 17),
    "refined": (["receiver=refined", "refine.start=cpec"], 17),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_evm_is_within_a_tenth_of_a_db_and_every_node_is_used(variant, rng):
    settings, ebn0_db = VARIANTS[variant]
    design = load_design("cpec", settings)
    sent = transmit(design, 20 * 51, rng, single=True)
    batch, symbols = sent.batch(ebn0_db)[:-49], sent.symbols[:-49]
    cast = {"angle"}  # It is also a port's format.
    model = FixedReceiver(design, lambda name, *_: cast.add(name))
    golden, fixed = make_receiver(design)(batch), model(batch)
    assert evm_db(fixed.symbols, symbols) == pytest.approx(evm_db(golden.symbols, symbols), abs=0.1)
    assert not fixed.overflow.any()
    assert cast == {name for name, node in model.nodes.items() if node.kind not in ("table", "mantissa")}
    assert design.receiver != "cpec" or set(model.nodes) <= set(node_names())


def test_loss_in_ebn0_is_below_a_tenth_of_a_db():
    curves = [Curve(load_design("cpec"), model=model) for model in ("fixed", "golden")]
    loss = gap_db(*error_rates(curves, [10, 12, 14], Stop(6000)), 1e-3)
    assert -0.1 < loss.low < loss.high < 0.1


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_refinement_improves_on_cpec(model, rng):
    settings = ["link.training_symbols=0", "link.fft_size=256", "oscillator.spnr_db=20", "refine.start=cpec"]
    design = load_design("cpec", settings)
    sent = transmit(design, 102, rng)
    alone, refined = (
        evm_db(make_receiver(design.with_receiver(name), model)(sent.batch(35)).symbols, sent.symbols)
        for name in ("cpec", "refined")
    )
    assert refined < alone - 3


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_output_depends_on_neither_later_symbols_nor_earlier_frames(model, rng):
    design = load_design("cpec", ["link.training_symbols=2", "link.frame_symbols=7"])
    batch, receive = transmit(design, 21, rng).batch(17), make_receiver(design, model)
    whole = receive(batch).symbols
    for part in (slice(0, 1), slice(0, 10), slice(7, 15)):
        np.testing.assert_allclose(receive(batch[part]).symbols, whole[part], atol=1e-12)


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_silence_gives_zeros(model, rng):
    design = load_design("cpec")
    batch = transmit(design, 5, rng).batch(17)
    reception = make_receiver(design, model)(replace(batch, samples=np.zeros_like(batch.samples)))
    assert not reception.symbols.any()
    assert not reception.weights.any()
    assert np.isfinite(reception.common_phase).all()


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_training_of_any_amplitude_is_divided_out(model, rng):
    design = load_design("cpec")
    sent = transmit(design, 51, rng)
    batch, boost = sent.batch(200, phase_noise=False), rng.uniform(0.7, 1.4, 64)
    batch.known[0] *= boost
    batch.samples[0] = np.fft.ifft(batch.known[0] * batch.channel[0], norm="ortho")
    assert evm_db(make_receiver(design, model)(batch).symbols[1:], sent.symbols[1:]) < -45


def test_an_oversized_slicer_is_refused(rng):
    design = load_design("cpec", ["link.qam=16", "formats.cpec_ring=fxp-u12/10"])
    with pytest.raises(InputError, match="17 bits together"):
        FixedReceiver(design)(transmit(design, 1, rng).batch(17))

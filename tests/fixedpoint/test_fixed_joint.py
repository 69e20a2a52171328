from dataclasses import replace

import numpy as np
import pytest

from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.receivers.joint.channel import scaled_table, transform
from derotate.fixedpoint.stages import node_names
from derotate.golden import changed, load_design, transmit
from derotate.golden.stages import make_stage
from derotate.link.ofdm import power


def receive(design, batch):
    return make_stage(design)(batch)


LINK = {"receiver": "joint", "link.code": "conv", "link.pilot_shift": 3, "channel.model": "rayleigh"}
UNKNOWN = LINK | {"channel.known": False}
VARIANTS = {
    "known channel": LINK,
    "unknown channel": UNKNOWN,
    "no feedback": UNKNOWN | {"joint.iterations": 0},
    "no refinement": UNKNOWN | {"joint.passes": 0},
    "Doppler": UNKNOWN | {"channel.doppler": 0.03},
    "uncoded": UNKNOWN | {"link.code": "none", "link.frame_symbols": 10},
    "odd power of two, guard bands": UNKNOWN | {"link.fft_size": 128, "link.active": list(range(-40, 40))},
    "one trajectory": UNKNOWN | {"codebook.levels": 1},
    "one segment": UNKNOWN | {"codebook.segments": 1},
    "training": UNKNOWN | {"link.training_symbols": 1},
    "flat channel": UNKNOWN | {"channel.model": "awgn", "link.pilot_shift": 0},
}
forms = pytest.mark.parametrize("form", ["best", "paper"])


@forms
@pytest.mark.parametrize("keys", VARIANTS.values(), ids=VARIANTS)
def test_fixed_follows_golden_through_its_own_nodes(rng, form, keys):
    design = load_design("best-match", keys | {"joint.form": form})
    batch = transmit(design, 3 * design.link.frame_length, rng).batch(16)
    cast = set()
    receiver = FixedReceiver(design, lambda name, *_: cast.add(name))
    fixed, golden = receiver(batch), receive(design, batch)
    # A near tie can fall either way, and the printed form carries its winner into the next two estimates.
    alike = np.convolve(fixed.trajectory != golden.trajectory, np.ones(3))[:-2] == 0
    assert alike.mean() > 0.25
    active = design.link.active_bins
    difference = (power(fixed.symbols - golden.symbols) * golden.weights)[alike][:, active]
    assert np.median(difference) < 0.01 * batch.noise_variance  # Which costs under 0.05 dB.
    assert np.median(np.abs(fixed.weights - golden.weights)[:, active]) < 0.02
    tables = {name for name, node in receiver.nodes.items() if node.kind in ("table", "mantissa")}
    assert cast == receiver.nodes.keys() - tables
    assert receiver.nodes.keys() <= set(node_names())


@forms
def test_frames_are_independent_and_the_true_channel_is_not_read(rng, form):
    design = load_design("best-match", UNKNOWN | {"joint.form": form})
    batch, receiver = transmit(design, 60, rng).batch(14), FixedReceiver(design)
    together, alone = receiver(batch), receiver(replace(batch, channel=0 * batch.channel)[20:40])
    np.testing.assert_array_equal(together.symbols[20:40], alone.symbols)
    np.testing.assert_array_equal(together.weights[20:40], alone.weights)


@forms
def test_an_overflow_in_the_estimator_flags_its_own_frame(rng, form):
    keys = {"joint.form": form, "channel.model": "awgn", "formats.amplitude": "fxp-s15/10"}
    design = load_design("best-match", UNKNOWN | keys)
    batch = transmit(design, 60, rng).batch(20)
    loud = replace(batch, samples=batch.samples * np.repeat([1, 2.2, 1], 20)[:, None])
    flags = FixedReceiver(design)(loud).overflow.reshape(3, 20)
    assert flags.any(axis=1).tolist() == [False, True, False]
    roomy = FixedReceiver(changed(design, {"formats.amplitude": "fxp-s17/10"}))(loud)
    assert roomy.overflow.sum() < flags.sum()


@forms
@pytest.mark.parametrize("known", [True, False])
def test_silence_gives_silence(rng, form, known):
    design = load_design("best-match", LINK | {"joint.form": form, "channel.known": known})
    batch = transmit(design, 20, rng).batch(10)
    silent = replace(batch, samples=0 * batch.samples, channel=0 * batch.channel)
    assert not FixedReceiver(design)(silent).symbols.any()
    assert not receive(design, silent).symbols.any()


@forms
def test_with_nothing_known_the_symbols_pass_through(rng, form):
    keys = {"receiver": "joint", "link.pilots": [], "codebook.known": "any", "oscillator.beta_t": 0.0}
    design = load_design("best-match", keys | {"joint.form": form})
    sent = transmit(design, 4, rng)
    for reception in (FixedReceiver(design)(sent.batch(60)), receive(design, sent.batch(60))):
        np.testing.assert_allclose(reception.symbols, sent.symbols, atol=0.03)


@pytest.mark.parametrize("scale", [1e-4, 1.0, 300.0])
def test_a_scaled_table_keeps_its_precision_and_multiplies_exactly(rng, scale):
    matrix = scale * rng.standard_normal((3, 5, 2)).view(complex)[..., 0]
    table = scaled_table(matrix, Format(16, 14))
    np.testing.assert_allclose(table.to_complex()[..., 0], matrix, atol=2**-14 * np.abs(matrix).max())
    values = Fixed(rng.integers(-2048, 2048, (2, 5, 4, 7), dtype=np.int32), 9, 12)
    expected = np.tensordot(table.to_complex()[..., 0], values.to_complex(), 1)
    np.testing.assert_array_equal(transform(table, values).to_complex(), expected)

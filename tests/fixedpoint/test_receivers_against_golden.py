import numpy as np
import pytest

from derotate.cocotb_tests.stimulus.scenarios import cycled, extreme_inputs
from derotate.design.receivers import BUILT_IN
from derotate.fixedpoint import FixedReceiver, node_table
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.stages import node_names
from derotate.golden import InputError, load_design, make_batch, transmit
from derotate.studies.models import make_receiver

BIT_TRUE = [spec.name for spec in BUILT_IN if spec.fixed]
FAMILY = {"dd-ml": "blind", "dd-map": "blind", "petrovic": "ici", "bittner": "ici", "li-te": "ici"}
HOME = {
    "blind": ("blind-cpe", {}),
    "cpec": ("cpec", {}),
    "ici": ("lte", {}),
    "joint": ("best-match", {"link.code": "conv"}),
}


def evm_db(design, model, sent, ebn0_db):
    error = make_receiver(design, model)(sent.batch(ebn0_db)).symbols - sent.symbols
    return 10 * np.log10(np.mean(abs(error * sent.channel) ** 2))


@pytest.mark.parametrize("ebn0_db", [12, 25])
@pytest.mark.parametrize("qam", [16, 64])
@pytest.mark.parametrize(
    "keys",
    [
        {"receiver": "cpe"},
        {"receiver": "codebook"},
        {"receiver": "codebook", "codebook.metric": "decisions"},
        {"receiver": "refined"},
        {"refine.decisions": "hard", "link.fft_size": 128, "codebook.segments": 5},
        {"channel.model": "rayleigh", "codebook.known": "any"},
    ],
    ids=str,
)
def test_the_default_formats_cost_at_most_a_tenth_of_a_db(keys, qam, ebn0_db, rng):
    design = load_design(overrides=keys | {"link.qam": qam})
    sent = transmit(design, 1500, rng)
    assert abs(evm_db(design, "fixed", sent, ebn0_db) - evm_db(design, "golden", sent, ebn0_db)) <= 0.1


def test_a_narrow_node_shows(rng):
    design = load_design(overrides={"formats.fft": "fxp-s6/2"})
    sent = transmit(design, 100, rng)
    assert evm_db(design, "fixed", sent, 12) > evm_db(design, "golden", sent, 12) + 1


def test_a_result_does_not_depend_on_the_rest_of_the_batch(rng):
    design = load_design(overrides={"channel.model": "rayleigh"})
    receiver, batch = FixedReceiver(design), transmit(design, 2049, rng).batch(12)
    whole, last = receiver(batch), receiver(batch[2047:])
    for name in ("symbols", "weights", "trajectory", "common_phase", "overflow"):
        np.testing.assert_array_equal(getattr(whole, name)[2047:], getattr(last, name))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", ["golden", "fixed"])
@pytest.mark.parametrize("receiver", ["none", "cpe", "codebook", "refined"])
@pytest.mark.parametrize(
    "keys",
    [
        {"oscillator.beta_t": 0},
        {"codebook.levels": 1},
        {"codebook.segments": 1},
        {"codebook.metric": "decisions"},
    ],
    ids=str,
)
def test_degenerate_input(keys, receiver, model, rng):
    design = load_design(overrides=keys | {"receiver": receiver})
    receive, sent = make_receiver(design, model), transmit(design, 3, rng)
    channel = np.ones(64)
    channel[[5, 8]] = 0
    samples = np.fft.ifft(sent.symbols * channel, norm="ortho") * [[1], [0], [1]]
    batch = make_batch(design.link, samples, channel, sent.symbols[:, ::8])
    result = receive(batch)
    assert not result.symbols[1].any() and not result.symbols[:, 5].any() and result.weights[0, 5] == 0
    np.testing.assert_allclose(result.symbols[2], sent.symbols[2] * channel, atol=0.08)
    np.testing.assert_allclose(receive(batch[:1]).symbols, result.symbols[:1], atol=1e-12)
    assert receive(batch[:0]).symbols.shape == (0, 64)


def test_a_loud_input_raises_the_flag(rng):
    design = load_design()
    sent = transmit(design, 2, rng)
    batch = make_batch(design.link, sent.faded * [[1], [50]], np.ones(64), sent.symbols[:, ::8])
    assert FixedReceiver(design)(batch).overflow.tolist() == [False, True]


@pytest.mark.parametrize("receiver", BIT_TRUE)
def test_no_value_exceeds_its_stated_width(receiver, rng, monkeypatch):
    """Storage and the refusal of inexact formats both rest on these widths."""

    def checked(self, raw, fraction, width):
        assert not raw.size or -(1 << width - 1) <= raw.min() <= raw.max() < 1 << width - 1
        vars(self).update(raw=raw, fraction=fraction, width=width)

    preset, keys = HOME.get(FAMILY.get(receiver, receiver), ("best-match", {}))
    design = load_design("best-match" if receiver == "cpe-map" else preset, keys).with_receiver(receiver)
    model = FixedReceiver(design)
    inputs = extreme_inputs(model, model.quantise(transmit(design, 20, rng).batch(15)), rng)
    inputs = cycled(inputs, -(-len(inputs) // design.link.frame_length) * design.link.frame_length)
    monkeypatch.setattr(Fixed, "__init__", checked)
    monkeypatch.setattr(
        Fixed, "empty", classmethod(lambda cls, shape, *rest: cls(np.zeros(shape, np.int64), *rest))
    )
    assert model.run(inputs).overflow.any()
    assert set(node_table(design)) <= set(node_names())


def test_a_missing_model_names_the_ones_there_are():
    with pytest.raises(InputError, match="receiver li-te has no rtl model; it has: golden, fixed"):
        make_receiver(load_design("lte"), "rtl")

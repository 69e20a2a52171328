from dataclasses import replace

import numpy as np
import pytest

from derotate.golden import InputError, load_design, make_batch, transmit
from derotate.studies.models import make_receiver


def test_a_users_training_symbol_gives_the_equaliser(rng):
    design = load_design("cpec")
    sent = transmit(design, 1, rng)
    simulated = sent.batch(20)
    wrong_channel, no_pilots = np.ones(64), np.empty(0)
    own = make_batch(design.link, simulated.samples, wrong_channel, no_pilots, training=sent.symbols[0])
    receiver = make_receiver(design)
    np.testing.assert_allclose(receiver(own).symbols, receiver(simulated).symbols)


def test_training_needs_a_link_that_has_some():
    with pytest.raises(InputError, match="training_symbols is 0"):
        make_batch(load_design().link, np.ones((1, 64)), np.ones(64), np.ones(8), training=np.ones(64))


@pytest.mark.parametrize(
    ("receiver", "model"),
    [("joint", "golden"), ("joint", "fixed"), ("power-series", "golden"), ("petrovic", "golden")],
)
def test_a_channel_estimator_refuses_training_that_it_was_not_given(rng, receiver, model):
    keys = {"receiver": receiver, "channel.known": False, "link.training_symbols": 1}
    design = load_design(overrides=keys)
    sent, receive = transmit(design, 2, rng), make_receiver(design, model)
    simulated = replace(sent.batch(25), noise_variance=None)
    arrays = simulated.samples, np.ones(64), sent.symbols[:, ::8]
    own = make_batch(design.link, *arrays, training=sent.symbols[0])
    np.testing.assert_allclose(receive(own).symbols, receive(simulated).symbols)
    with pytest.raises(InputError, match="Pass it as `training`"):
        receive(make_batch(design.link, *arrays))

import numpy as np
import pytest

from derotate.golden import load_design, transmit
from derotate.link.grid import Grid, Role
from derotate.link.qam import bit_llrs, bits_to_labels, constellation, labels_to_bits, nearest_labels


def test_the_link_keys_give_their_grid():
    keys = {"fft_size": 16, "cyclic_prefix": 4, "active": [1, 2, 3, -1], "pilots": [-1], "pilot_shift": 1}
    grid = load_design(overrides={"link": keys | {"frame_symbols": 3, "training_symbols": 1}}).link.grid
    assert grid.roles[:, [0, 1, 2, 3, 15]].tolist() == [[0, 3, 3, 3, 2], [0, 2, 1, 1, 1], [0, 1, 2, 1, 1]]
    assert (grid.preamble_symbols, grid.pilot_count, grid.varies, grid.fixed_pilots) == (1, 1, True, None)
    assert (grid.starts.tolist(), grid.samples) == ([4, 24, 44], 60)


def test_training_among_data_is_no_preamble():
    grid = Grid(np.array([[Role.TRAINING, Role.DATA], [Role.EMPTY, Role.DATA]]), np.array([3, 1]))
    assert (grid.preamble_symbols, grid.trains.tolist(), grid.starts.tolist()) == (0, [True, False], [3, 6])


@pytest.mark.parametrize("order", [256, 1024, 4096])
def test_every_label_of_a_large_constellation_comes_back(order, rng):
    labels, width = np.arange(order), order.bit_length() - 1
    assert (nearest_labels(constellation(order), order) == labels).all()
    assert (bits_to_labels(labels_to_bits(labels, width)) == labels).all()
    assert ((bit_llrs(constellation(order), order, 1.0) < 0) == labels_to_bits(labels, width)).all()
    assert len(np.unique(transmit(load_design(overrides={"link.qam": order}), 1500, rng).labels)) == order

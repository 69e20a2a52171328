"""Which symbols train the equaliser, and which subcarriers may steer the loop."""

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.common.errors import InputError
from derotate.link.keys import Link


def check_link(link: Link, estimates: bool) -> None:
    if estimates and not link.grid.preamble_symbols:
        raise InputError(
            "receiver cpec has nothing to equalise with: channel.known is false and link.training_symbols "
            "is 0. Add a training symbol, or set channel.known to true."
        )


def candidates(link: Link) -> BoolArray:
    """Return the subcarriers that carry data, among which the strong ones are chosen."""
    return link.active_mask & ~link.grid.fixed_mask


def latest_training(link: Link, symbols: int) -> tuple[IntArray, IntArray]:
    """Return which symbols are training, and for each symbol the index of the latest one among them."""
    training = np.arange(symbols) % link.frame_length < link.grid.preamble_symbols
    return np.flatnonzero(training), np.cumsum(training) - 1

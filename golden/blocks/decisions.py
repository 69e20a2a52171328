"""From a receiver's output back to the symbols that were most likely sent."""

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.link.batch import Batch
from derotate.link.decoding import decoded_symbols
from derotate.link.keys import Link


def decided_symbols(link: Link, batch: Batch, symbols: ComplexArray, weights: FloatArray) -> ComplexArray:
    """Return the decoder's symbols, or with no code the nearest points, with the known ones put back."""
    if link.code == "none":
        decided = batch.nearest_points(link, symbols) * link.active_mask
    else:
        decided = decoded_symbols(link, symbols, weights)
    return np.where(batch.known_mask, batch.known, decided)

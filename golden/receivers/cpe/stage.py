"""Receivers `ideal`, `none` and `cpe`: equalisation, with at most one common phase for each symbol."""

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.design.schema import Design
from derotate.link.batch import Batch, Reception
from derotate.link.ofdm import inverse_channel, phasor, power, to_subcarriers


def common_phase(spectrum: ComplexArray, reference: ComplexArray) -> FloatArray:
    """Return arg Σ Y·conj(R), the likeliest common phase; R is H·S where S is known and zero elsewhere."""
    return np.angle((spectrum * reference.conj()).sum(axis=-1))


def receive(design: Design, batch: Batch) -> Reception:
    spectrum = to_subcarriers(batch.samples)
    phase = np.zeros(len(batch))
    if design.receiver == "cpe":
        known = batch.known if design.searches_marked else batch.pilots_only(design.link).known
        phase = common_phase(spectrum, batch.channel * known)
        spectrum *= phasor(-phase)[:, None]
    symbols = spectrum * inverse_channel(batch.channel)
    return Reception(symbols, power(batch.channel), np.zeros(len(batch), dtype=int), phase)

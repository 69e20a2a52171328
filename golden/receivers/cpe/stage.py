"""Receivers `ideal`, `none` and `cpe`: equalisation, with at most one common phase for each symbol."""

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.design.schema import Design
from derotate.golden.blocks.equaliser import common_phase
from derotate.link.batch import Batch, Reception
from derotate.link.ofdm import inverse_channel, phasor, power, to_subcarriers


def receive(design: Design, batch: Batch, corrects: bool = True) -> Reception:
    spectrum = to_subcarriers(batch.samples)
    phase: FloatArray = np.zeros(len(batch))
    if corrects:
        known = batch.known if design.searches_marked else batch.pilots_only(design.link).known
        phase = common_phase(spectrum, batch.channel * known)
        spectrum *= phasor(-phase)[:, None]
    symbols = spectrum * inverse_channel(batch.channel)
    return Reception(symbols, power(batch.channel), np.zeros(len(batch), dtype=int), phase)

"""Receivers `ideal`, `none` and `cpe`: equalisation, with at most one common phase for each symbol."""

from functools import partial

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.golden.blocks.equaliser import common_phase
from derotate.link.batch import Batch, Receiver, Reception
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


def build(context: BuildContext[Receiver]) -> Receiver:
    return partial(receive, context.design)


def build_uncorrected(context: BuildContext[Receiver]) -> Receiver:
    return partial(receive, context.design, corrects=False)

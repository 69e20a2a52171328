"""Receiver `joint`: phase noise, an unknown channel and decoder feedback together.

Form `paper` is Algorithm 2 as printed, in `paper.py`. Form `best` is this module: it estimates the channel
once for the whole frame, and tracks the phase sample by sample against the decoder's output.
"""

from dataclasses import replace
from functools import partial

from derotate.common.arrays import ComplexArray
from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.golden.blocks.decisions import decided_symbols
from derotate.golden.blocks.equaliser import common_phase
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.chain.stage import stream
from derotate.golden.receivers.joint import paper
from derotate.golden.receivers.joint.channel import aligned, from_modes, pilot_ratios, project
from derotate.golden.receivers.joint.plan import (
    ALIGNMENTS,
    check_frames,
    check_training,
    checked_iterations,
    estimator_noise,
    frame_filter,
    refinement,
    start_of,
)
from derotate.golden.receivers.refine import stage as refine
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.ofdm import phasor, power, to_subcarriers


def receive(design: Design, start: Receiver, batch: Batch) -> Reception:
    rounds = checked_iterations(design)
    check_frames(design, len(batch), batch.qam, decodes=rounds > 0)
    if not design.channel.known:
        check_training(design, batch.known_mask)
    if design.joint.form == "paper":
        return paper.receive(design, batch, rounds)
    stage = refinement(design)
    if not design.channel.known:
        batch = replace(batch, channel=_channel_from_pilots(design, batch))
    first = stream(Chain.stream(stage), start, batch)
    symbols = first.symbols
    for _ in range(rounds):
        decided = decided_symbols(design.link, batch, symbols, power(batch.channel))
        symbols = refine.track(stage, batch, decided)
        if not design.channel.known:
            # Y/S would amplify the noise on inner points. H + conj(S)·(Y - H·S) has the same mean.
            observed = batch.channel * (1 + decided.conj() * (symbols - decided))
            amplitudes = frame_filter(design, estimator_noise(design), True)(project(design, observed))
            batch = replace(batch, channel=from_modes(design, amplitudes))
            symbols = refine.track(stage, batch, decided)
    return replace(first, symbols=symbols, weights=power(batch.channel))


def _channel_from_pilots(design: Design, batch: Batch) -> ComplexArray:
    noise_variance = estimator_noise(design)
    estimate = frame_filter(design, noise_variance, False)
    projected = project(design, pilot_ratios(design.link, to_subcarriers(batch.samples), batch.known))
    amplitudes = estimate(aligned(design, projected, noise_variance))
    for _ in range(ALIGNMENTS):
        amplitudes = estimate(projected * phasor(-common_phase(projected, amplitudes))[:, None])
    return from_modes(design, amplitudes)


def build(context: BuildContext[Receiver]) -> Receiver:
    return partial(receive, context.design, context.stage(start_of(context.design)))

"""Receiver `joint`: phase noise, an unknown channel and decoder feedback together.

Form `paper` is Algorithm 2 as printed, in `joint_paper`. Form `best` is this module: it estimates the channel
once for the whole frame, and tracks the phase sample by sample against the decoder's output.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.golden.receivers.cpe.stage import common_phase
from derotate.golden.receivers.joint import paper as joint_paper
from derotate.golden.receivers.joint.channel import (
    aligned,
    check_estimable,
    check_training,
    frame_filter,
    pilot_ratios,
    project,
    synthesise,
)
from derotate.golden.receivers.joint.feedback import check_frames, decided_symbols
from derotate.golden.receivers.refine import stage as refine
from derotate.link.batch import Batch, Reception
from derotate.link.ofdm import phasor, power, to_subcarriers

ALIGNMENTS = 4
"""Rounds of fitting the common phases to the pilots' channel estimate, and the estimate to them."""

_DEFAULT_ITERATIONS = 2
# A coded link makes its errors at about this many times an uncoded one's noise, so it smooths for longer.
_CODED_NOISE_RATIO = 4.0


def receive(design: Design, batch: Batch) -> Reception:
    rounds = checked_iterations(design)
    check_frames(design, len(batch), batch.qam, decodes=rounds > 0)
    if not design.channel.known:
        check_training(design, batch.known_mask)
    if design.joint.form == "paper":
        return joint_paper.receive(design, batch, rounds)
    stage = refinement(design)
    if not design.channel.known:
        batch = replace(batch, channel=_channel_from_pilots(design, batch))
    first = refine.receive(stage, batch)
    symbols = first.symbols
    for _ in range(rounds):
        decided = decided_symbols(design.link, batch, symbols, power(batch.channel))
        symbols = refine.track(stage, batch, decided)
        if not design.channel.known:
            # Y/S would amplify the noise on inner points. H + conj(S)·(Y - H·S) has the same mean.
            observed = batch.channel * (1 + decided.conj() * (symbols - decided))
            amplitudes = frame_filter(design, estimator_noise(design), True)(project(design, observed))
            batch = replace(batch, channel=synthesise(design, amplitudes))
            symbols = refine.track(stage, batch, decided)
    return replace(first, symbols=symbols, weights=power(batch.channel))


def checked_iterations(design: Design) -> int:
    """Return the rounds of decoder feedback, after refusing or warning of what cannot work."""
    link, joint = design.link, design.joint
    if joint.iterations and link.code == "none":
        raise InputError(
            f"joint.iterations = {joint.iterations} needs a decoder to feed back, and link.code is 'none'. "
            "Set link.code to 'conv' or 'ldpc', or joint.iterations to 0."
        )
    rounds = _DEFAULT_ITERATIONS * (link.code != "none") if joint.iterations is None else joint.iterations
    if not design.channel.known:
        span = joint.symbols if joint.form == "paper" else link.frame_length
        check_estimable(design, span, "raise joint.symbols")
    if joint.form == "paper":
        joint_paper.check_codebook(design)
    return rounds


@lru_cache(maxsize=64)
def refinement(design: Design) -> Design:
    """Return the design of the `refined` receiver inside form `best`."""
    link, settings = design.link, design.refine
    start = "codebook" if settings.start == "joint" else settings.start
    changes: dict[str, object] = {"passes": design.joint.passes, "start": start}
    if link.code != "none" and settings.design_ebn0_db is None:
        variance = refine.decision_variance(design, link.qam) * _CODED_NOISE_RATIO
        level = {"design_ebn0_db": -10 * float(np.log10(variance * link.bits_per_symbol))}
        changes["window"] = refine.window(
            design.model_copy(update={"refine": settings.model_copy(update=level)})
        )
        # In fading it is a weak channel that lowers the SNR, and soft decisions allow for that themselves.
        changes |= level if design.channel.model == "awgn" else {}
    channel = design.channel.model_copy(update={"known": True})
    return design.model_copy(
        update={"receiver": "refined", "channel": channel, "refine": settings.model_copy(update=changes)}
    )


def estimator_noise(design: Design) -> float:
    """Return the noise and ICI that form `best` designs its channel estimator for."""
    return refine.decision_variance(refinement(design), design.link.qam)


def _channel_from_pilots(design: Design, batch: Batch) -> ComplexArray:
    noise_variance = estimator_noise(design)
    estimate = frame_filter(design, noise_variance, False)
    projected = project(design, pilot_ratios(design.link, to_subcarriers(batch.samples), batch.known))
    amplitudes = estimate(aligned(design, projected, noise_variance))
    for _ in range(ALIGNMENTS):
        amplitudes = estimate(projected * phasor(-common_phase(projected, amplitudes))[:, None])
    return synthesise(design, amplitudes)

"""Error rates against the signal to phase-noise ratio (SPNR), with faded channels drawn more often.

At the paper's SNR, one channel in a thousand makes nine tenths of the error floor, so a plain simulation
either misses the floor or is swamped by it. Here each frame's channel is picked from a larger pool, the bad
ones more often, and its errors are weighted by how much more often: the rates stay unbiased.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.common.jobs.runner import Progress, Runner
from derotate.design.loading import changed
from derotate.design.schema import Design
from derotate.link.channels import draw_channel
from derotate.link.ofdm import phasor, power, to_samples, wrapped
from derotate.link.oscillators.mask import Mask
from derotate.link.transmission import Transmission, noise_variance, transmit
from derotate.studies.error_rates import Curve, Point, Tally
from derotate.studies.error_rates.counting import frame_errors
from derotate.studies.models import make_receiver

EBN0_DB = 20 - 10 * float(np.log10(2))
"""The paper's SNR of 20 dB, in QPSK."""
NO_PHASE_NOISE = 200.0
"""The SPNR at which the floor is measured."""

_BLOCK_SAMPLES = 1 << 18
# The receiver steps through a frame's symbols, so only many frames at once are quick.
_FEWEST_FRAMES = 8
_POOL_PER_FRAME = 50
# A tally counts whole errors, so weighted ones are counted in these parts.
_PARTS = 1024

Trial = tuple[Curve, float]


@dataclass(frozen=True)
class Counts:
    """What one curve did at one SPNR, frame by frame."""

    curve: Curve
    spnr_db: float
    errors: FloatArray
    """Weighted bit errors."""
    slips: FloatArray
    """One where the frame ended in the wrong quadrant, and zero elsewhere."""

    @property
    def frame_bits(self) -> int:
        link = self.curve.design.link
        return int(link.frame_data_mask().sum()) * link.bits_per_symbol

    def point(self, floor: "Counts | None" = None) -> Point:
        """Return the errors, or those above a floor on the same draws, with the SPNR in place of Eb/N0."""
        tally = Tally(self.frame_bits * _PARTS)
        errors = self.errors if floor is None else self.errors - floor.errors
        tally.count(0, np.rint(errors * _PARTS * (errors.sum() > 0)).astype(np.int64))
        return Point(self.curve, self.spnr_db, tally, tally)


def sweep(
    trials: Sequence[Trial],
    frames: int,
    *,
    seed: int = 0,
    runner: Runner | None = None,
    progress: Progress | None = None,
) -> list[Counts]:
    """Return the counts for pairs of curve and SPNR in dB. The curves share their link, channel and mask."""
    link = trials[0][0].design.link
    block = max(_BLOCK_SAMPLES // (link.frame_length * link.fft_size), _FEWEST_FRAMES)
    tasks = [(tuple(trials), min(block, frames - first), (seed, first)) for first in range(0, frames, block)]
    blocks = np.concatenate((runner or Runner()).map(count_block, tasks, progress), axis=-1)
    return [Counts(*trial, *counts) for trial, counts in zip(trials, blocks, strict=True)]


def count_block(task: tuple[tuple[Trial, ...], int, tuple[int, int]]) -> FloatArray:
    """Return the weighted errors and the slips of one block of frames, (trials, 2, frames)."""
    trials, frames, seed = task
    design = trials[0][0].design
    link, mask = design.link, design.oscillator
    assert isinstance(mask, Mask)
    sent, weights = _transmit(design, frames, np.random.default_rng(seed))
    means = sent.phase.mean(axis=1).reshape(frames, -1)
    counts = np.zeros((len(trials), 2, frames))
    for spnr_db in {level for _, level in trials}:
        scale = (10 ** (-spnr_db / 10) / mask.variance(link)) ** 0.5
        phase = sent.phase * scale
        batch = replace(sent, phase=phase, rotated=sent.faded * phasor(phase)).batch(EBN0_DB)
        for index in (index for index, (_, level) in enumerate(trials) if level == spnr_db):
            curve = trials[index][0]
            reception = make_receiver(curve.design, curve.model)(batch)
            errors = frame_errors(sent, batch, reception).bits
            missed = reception.common_phase.reshape(frames, -1)[:, -1] - scale * (means[:, -1] - means[:, 0])
            counts[index] = errors * weights, np.abs(wrapped(missed)) > np.pi / 4
    return counts


def _transmit(design: Design, frames: int, rng: np.random.Generator) -> tuple[Transmission, FloatArray]:
    link = design.link
    flat = transmit(
        changed(design, {"channel": {"model": "awgn", "directional": False}}),
        frames * link.frame_length,
        rng,
        single=True,
    )
    channels, weights = pick_channels(design, frames, rng)
    channel = np.repeat(channels.astype(np.complex64), link.frame_length, axis=0)
    return replace(flat, channel=channel, faded=to_samples(flat.symbols * channel)), weights


def pick_channels(design: Design, frames: int, rng: np.random.Generator) -> tuple[ComplexArray, FloatArray]:
    """Return a channel for each frame, and the weight that undoes the preference for bad ones."""
    one_symbol = design.link.model_copy(update={"frame_symbols": 1, "training_symbols": 0})
    pool = draw_channel(design.channel, one_symbol, frames * _POOL_PER_FRAME, rng)
    # Roughly the error rate with some ICI. The constant leaves about half of the picks to ordinary channels.
    preference = np.exp(-power(pool) / (8 * noise_variance(design.link, EBN0_DB))).mean(axis=1) + 3e-4
    chosen = rng.choice(len(pool), frames, p=preference / preference.sum())
    return pool[chosen], preference.mean() / preference[chosen]

"""A design, resolved once into the components of its receiver. Each of the three models builds this plan.

    samples ─ AGC, FFT ─┬─ estimator ─ equaliser ─┬─ start ─ passes ─ demapper ─ soft bits
                   grid ┘                equalised ┘

A stream core is the start and the passes alone, with a channel that is given.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.golden.receivers.estimator.plan import (
    Estimator,
    Tracker,
    correction_smoother,
    sfo_gains,
    smoother,
)
from derotate.golden.receivers.refine.plan import Refinement
from derotate.link.batch import Batch
from derotate.link.grid import Grid
from derotate.link.keys import Channel, Link
from derotate.link.layout import Layout
from derotate.link.qam import spacing
from derotate.link.transmission import noise_variance

MOST_SHIFT = 3
"""The AGC moves the level by at most this many octaves of amplitude, either way."""
NOISE_MEMORY = 3
"""The octaves of symbols over which the demapper averages the noise, where our subcarriers may be few."""

# Where a code works, the noise on an axis is about this part of the levels' spacing.
_USUAL_NOISE = 0.3
_SHORT_SYMBOL = 128
_LONGEST_MEMORY = 5


@dataclass(frozen=True)
class FrontEnd:
    input: Literal["samples", "grid", "equalised"]
    antennas: int
    """Those at the input. After an equaliser there is a layer in the place of each."""
    agc: bool
    """Whether it sets the gain. An estimator that looks ahead does so itself, from our own subcarriers."""
    isolates: bool
    """Whether the passes work on our own subcarriers, transformed back, in place of the antenna's samples."""


@dataclass(frozen=True)
class Chain:
    link: Link
    front_end: FrontEnd | None
    """None in a stream core, which has no demapper either."""
    estimator: Estimator | None
    """None where the channel is given, or was equalised before the input."""
    start: str | None
    """The receiver whose symbols the first pass decides on. None is the full receiver's own common phase."""
    refinement: Refinement
    tracker: Tracker | None

    @staticmethod
    def of(design: Design) -> "Chain":
        if design.is_whole:
            return _full(design)
        if design.receiver == "refined":
            return Chain.stream(Refinement.of(design))
        return replace(Chain.stream(_without_passes(Refinement.of(design))), start=design.receiver)

    @staticmethod
    def stream(refinement: Refinement) -> "Chain":
        """Return the start and the passes alone."""
        return Chain(refinement.link, None, None, refinement.settings.start, refinement, None)

    @property
    def passes(self) -> int:
        return self.refinement.settings.passes

    @property
    def demaps(self) -> bool:
        """Whether this is the full receiver, which takes whole frames and gives soft bits."""
        return self.front_end is not None

    @property
    def takes_channel(self) -> bool:
        return self.estimator is None and not self.takes_equalised

    @property
    def takes_equalised(self) -> bool:
        return self.front_end is not None and self.front_end.input == "equalised"

    @property
    def combines(self) -> bool:
        """Whether an equaliser joins several antennas."""
        return self.link.antennas > 1 and not self.takes_equalised

    @property
    def makes_layers(self) -> bool:
        """Whether each layer's channel is the root of an equaliser's weight."""
        return self.combines or self.takes_equalised

    @property
    def levels_late(self) -> bool:
        """Whether the spectrum is at the input's level, beside other users', until ours is picked out."""
        front = self.front_end
        return front is not None and front.isolates and not (front.agc or self.takes_equalised)

    @property
    def removes_dc(self) -> bool:
        """Whether each window's mean is taken out before the FFT, where DC is an empty subcarrier."""
        return self.front_end is not None and self.front_end.input == "samples" and not self.levels_late

    @property
    def turns_held(self) -> bool:
        """Whether a CORDIC puts a slope on each layer's channel: its delay, or what the SFO loop finds."""
        return self.estimator is not None and (not self.combines or bool(sfo_gains(self.estimator).any()))

    @property
    def restarts_at_training(self) -> bool:
        """Whether training replaces the estimate, and so what was tracked of it."""
        return self.estimator is not None and not self.look_ahead

    @property
    def mixes(self) -> bool:
        """Whether a symbol may hold both training and data."""
        return self.estimator is None or self.estimator.waits

    @property
    def uses_samples(self) -> bool:
        """Whether anything after the equaliser works in the time domain."""
        return self.start is not None or self.passes > 0

    @property
    def look_ahead(self) -> int:
        return self.estimator.look_ahead if self.estimator else 0

    @property
    def remembers(self) -> int:
        """The symbols of earlier frames on which a symbol's result may depend."""
        return self.refinement.history - 1 if self.refinement.adapts and not self.demaps else 0

    def layout_of(self, grids: Sequence[Grid]) -> Layout:
        retrains = self.estimator is not None and self.estimator.retrains
        return Layout.of(grids, self.passes, retrains, trained=not self.takes_equalised)

    def layout(self, batch: Batch) -> Layout:
        """Return the layout of a batch's frames. Without grids of its own, they are the link's, unturned."""
        frames, spare = divmod(len(batch), self.link.frame_length)
        if batch.grids is None and spare:
            raise InputError(
                f"the full receiver works on whole frames of {self.link.frame_length} symbols, and {spare} "
                "are left over. Pass whole frames."
            )
        if self.takes_equalised and batch.equalised is None:
            raise InputError(
                "with hardware.input = 'equalised' the receiver takes an equaliser's symbols and weights, "
                "and the batch has none."
            )
        layout = self.layout_of(batch.grids or [self.link.grid] * frames)
        return layout if batch.grids else replace(layout, turns=0 * layout.turns)


def usual_noise(order: int) -> float:
    """Return the noise that scales the soft bits of a symbol for which no pass has measured it."""
    return float(2 * (_USUAL_NOISE * spacing(order)) ** 2)


def usual_level(link: Link) -> float:
    """Return the mean of |re| + |im| that the AGC aims at: that of a channel of unit power."""
    return float(2 * np.sqrt(link.active_mask.mean() / np.pi))


@lru_cache(maxsize=64)
def _full(design: Design) -> Chain:
    link, keys, refinement = design.link, design.estimator, Refinement.of(design)
    # The reference receiver is always given the channel, and what the antennas received.
    is_reference = not design.sees_phase_noise
    source = "samples" if is_reference else design.hardware.input
    adaptive = design.version > 1 or link.antennas > 1 if keys.adaptive is None else keys.adaptive
    if link.antennas > 1 and not adaptive:
        raise InputError("several antennas need the adaptive estimator. Leave estimator.adaptive out.")
    estimator = Estimator(link, _assumed_channel(design), _training_noise(refinement), adaptive)
    estimates = not (design.channel.known or is_reference or source == "equalised")
    isolates = source != "samples" or link.antennas > 1 or bool(estimator.look_ahead)
    front_end = FrontEnd(
        source,
        link.layers if source == "equalised" else link.antennas,
        estimates and not estimator.look_ahead,
        isolates,
    )

    # Passes that do not adapt run as a receiver of their own, which is then the start.
    refines = design.adapts or (design.receiver == "refined" and not design.refine.passes)
    start = design.refine.start if refines else design.receiver
    # After a preamble, codes work where decisions do, and a symbol's large error is ICI that must be undone.
    refinement = replace(refinement, isolated=isolates, guarded=adaptive and estimator.waits)
    refinement = refinement if design.adapts else _without_passes(refinement)
    tracks = keys.tracker and refinement.adapts and (estimates or source == "equalised")
    return Chain(
        link,
        front_end,
        estimator if estimates else None,
        None if start == "cpe" else start,
        refinement,
        _tracker(estimator, refinement.settings.passes, estimates) if tracks else None,
    )


def _tracker(estimator: Estimator, passes: int, estimates: bool) -> Tracker:
    link = estimator.link
    lag = 2 if link.fft_size <= _SHORT_SYMBOL and not estimator.look_ahead else 0
    memory = int(np.clip(-np.log2(max(8 * estimator.channel.doppler, 1e-9)), 1, _LONGEST_MEMORY))
    if not estimator.adaptive:
        return Tracker(0, lag, memory, 0.3, correction_smoother(estimator), False)
    follows = max(passes - 2, 0)
    if not estimator.look_ahead:
        assumed = replace(estimator, adaptive=estimates)
        return Tracker(follows, lag, memory, 0.6, correction_smoother(assumed), False)
    # What interpolation leaves changes along the frame, so it is soon forgotten.
    if estimates and link.antennas == 1:
        return Tracker(follows, lag, 2, 0.15, smoother(estimator), True)
    # After an equaliser the channel is |H|, which has corners and cannot be smoothed.
    return Tracker(follows, lag, 2, 0.2, correction_smoother(replace(estimator, adaptive=estimates)), False)


def _assumed_channel(design: Design) -> Channel:
    sfo_ppm = design.assumed.clock_offset_ppm
    keys = {"doppler": design.assumed_doppler, "doppler_hz": 0.0}
    return design.channel.model_copy(update=keys | ({} if sfo_ppm is None else {"clock_offset_ppm": sfo_ppm}))


def _training_noise(refinement: Refinement) -> float:
    """Return the ICI, and the noise at which the link's code works: about 3 dB short of capacity."""
    bits = 1 / noise_variance(refinement.link, 0.0)
    return float(2 ** (-1 - bits) + refinement.oscillator.ici_power(refinement.link))


def _without_passes(refinement: Refinement) -> Refinement:
    return replace(refinement, settings=refinement.settings.model_copy(update={"passes": 0}))
